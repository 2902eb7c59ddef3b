import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_survey, estimate_table
from tests.estimation.designs import (
    estimate,
    pick,
    slow_variance,
    small_design,
    small_responses,
    small_segments,
    weighted_table,
)

DATA = weighted_table(rows=20).assign(answered=lambda table: (table.index % 5 > 0).astype(int))
SEX = pd.DataFrame({"sex": ["F", "M"], "total": [7000.0, 5000.0]})
AGE = pd.DataFrame({"age": ["09", "10", "11"], "total": [3000.0, 4000.0, 5000.0]})
NONRESPONSE = {"responded": "answered", "classes": ["stratum"]}


def adjusted(base, margins, nonresponse=True):
    """The weights by the textbook's steps."""
    weights = base.copy()
    if nonresponse:
        responding = weights * DATA["answered"]
        weights = (
            responding
            * weights.groupby(DATA["stratum"]).transform("sum")
            / responding.groupby(DATA["stratum"]).transform("sum")
        )
    for _ in range(1 if len(margins) == 1 else 15):
        for table in margins:
            key = DATA[table.columns[0]]
            targets = key.map(dict(zip(sorted(key.unique()), table["total"], strict=True)))
            weights = weights * targets / weights.groupby(key).transform("sum")
    return weights


def named(margins):
    return {"controls": {f"{table.columns[0]}.csv": table for table in margins}}


@pytest.mark.parametrize("margins", [[], [SEX], [SEX, AGE]])
def test_weights_follow_the_textbook(margins):
    result = estimate(DATA, named(margins), totals=["y"], nonresponse=NONRESPONSE)
    expected = adjusted(DATA["w"], margins)[DATA["answered"] == 1]
    np.testing.assert_allclose(result.analysis["weight"], expected, rtol=1e-10)
    assert pick(result.estimates)["n"] == len(expected)


@pytest.mark.parametrize(("margins", "nonresponse"), [([], True), ([SEX], False), ([SEX], True)])
def test_linearisation_is_the_derivative_of_the_whole_weighting(margins, nonresponse):
    def mean(base):
        return np.average(DATA["y"], weights=adjusted(base, margins, nonresponse) * (DATA["age"] == 10))

    slopes = pd.Series(
        {
            unit: (mean(DATA["w"] * (1 + step)) - mean(DATA["w"] * (1 - step))) / 2e-5
            for unit, rows in DATA.groupby(["stratum", "psu"]).groups.items()
            for step in [1e-5 * DATA.index.isin(rows)]
        }
    )
    expected = sum(slow_variance(part, [1] * 3) for _, part in slopes.groupby(level=0))
    result = estimate(
        DATA, named(margins), means=["y"], by=["age"], nonresponse=NONRESPONSE if nonresponse else None
    )
    assert pick(result.estimates, age="10")["se"] ** 2 == pytest.approx(expected, rel=1e-6)


def test_raking_leaves_the_residuals_of_a_regression():
    indicators, root = (
        pd.get_dummies(DATA[["sex", "age"]].astype(str)).to_numpy(float),
        np.sqrt(DATA["w"].to_numpy()),
    )
    residuals = DATA["y"] - indicators @ np.linalg.lstsq(indicators * root[:, None], DATA["y"] * root)[0]
    units = (adjusted(DATA["w"], [SEX, AGE], False) * residuals).groupby([DATA["stratum"], DATA["psu"]]).sum()
    result = estimate(DATA.assign(one=1), named([SEX, AGE]), totals=["y", "one"], by=["sex"])
    total = pick(result.estimates, variable="y")
    assert total["se"] ** 2 == pytest.approx(
        sum(slow_variance(part, [1] * 3) for _, part in units.groupby(level=0))
    )
    women = pick(result.estimates, variable="one", sex="F")
    assert (women["estimate"], women["se"]) == pytest.approx((7000, 0), abs=1e-6)
    assert women["se_with_replacement"] > 100


def test_each_year_is_adjusted_to_its_own_controls_before_pooling():
    yearly = pd.concat(
        [SEX.assign(year=2020), SEX.assign(year=2021, total=[9000.0, 1000.0]), SEX.assign(year=2030)]
    )
    result = estimate(
        DATA,
        {"year": "year"} | named([yearly]),
        totals=["y"],
        nonresponse=NONRESPONSE,
        windows=[2021, "2020-2021"],
    )
    totals = result.analysis.groupby(["window", "year", "sex"])["weight"].sum()
    np.testing.assert_allclose(totals, [3500, 2500, 4500, 500, 9000, 1000])
    alone = estimate(
        DATA.query("year == 2021"), {"year": "year"} | named([yearly]), totals=["y"], nonresponse=NONRESPONSE
    )
    assert pick(result.estimates, window="2021")["se"] == pytest.approx(pick(alone.estimates)["se"])


@pytest.mark.parametrize(
    ("data", "margins", "message"),
    [
        (DATA.query("age != 10"), [AGE], r"age\.csv: 1 post-stratum is empty, with no respondent:\n  age=10"),
        (DATA, [AGE.iloc[1:]], "no positive control total, in:\n  age=9"),
        (DATA, [AGE.assign(total=[0, 1, 2])], "no positive control total, in:\n  age=9"),
        (DATA, [AGE.assign(total=[-1, 1, 2])], "total of 0 or more"),
        (DATA, [pd.concat([SEX, SEX.iloc[:1]])], "more than once:\n  sex=F"),
        (DATA, [SEX.rename(columns={"sex": "sexe"})], 'Did you mean "sex"'),
        (DATA, [SEX, AGE.assign(total=1)], "same population"),
        (DATA.assign(sex=DATA["sex"].mask(DATA.index == 3)), [SEX], r"post-stratum of sex\.csv.*\n  row 3"),
        (
            DATA.assign(sex=np.where(DATA["age"] == 9, "F", "M")),
            [SEX, AGE],
            "does not reach the control totals",
        ),
    ],
)
def test_controls_that_cannot_be_met_are_named(data, margins, message):
    with pytest.raises(InputError, match=message):
        estimate(data, named(margins), totals=["y"])


def test_a_class_without_respondents_is_named():
    with pytest.raises(InputError, match="no respondent:\n  stratum=2"):
        estimate(DATA.assign(answered=(DATA["stratum"] != "2")), totals=["y"], nonresponse=NONRESPONSE)


def replicated(method, **options):
    return {"variance": "replicates", "replicates": {"method": method} | options}


def test_the_jackknife_repeats_the_adjustments_in_each_replicate():
    result = estimate(
        DATA, named([SEX, AGE]), means=["y"], nonresponse=NONRESPONSE, **replicated("jackknife")
    )
    means = []
    for place, (stratum, psu) in enumerate(DATA.groupby(["stratum", "psu"]).groups, 1):
        base = DATA["w"] * np.where(DATA["stratum"] == stratum, 1.5 * (DATA["psu"] != psu), 1)
        weights = adjusted(base, [SEX, AGE])
        np.testing.assert_allclose(
            result.analysis[f"replicate_{place:03d}"], weights[DATA["answered"] == 1], rtol=1e-9
        )
        means.append(np.average(DATA["y"], weights=weights))
    row = pick(result.estimates)
    assert row["se"] ** 2 == pytest.approx(2 / 3 * np.sum((np.array(means) - row["estimate"]) ** 2))


@pytest.mark.parametrize(
    ("psus", "settings", "tolerance"),
    [
        (3, replicated("jackknife"), 1e-10),
        (2, replicated("fay", rho=0.5), 1e-10),
        (2, replicated("fay", rho=0, center="mean"), 1e-10),
        (3, replicated("bootstrap", count=2000), 0.05),
    ],
)
@pytest.mark.parametrize("population", [None, "N"])
def test_replicates_give_the_linearised_variance_of_a_total(psus, settings, tolerance, population):
    data = weighted_table(strata=11, psus=psus, rows=4).assign(N=5)
    expected = estimate(data, {"population": population}, totals=["y"], by=["sex"]).estimates
    result = estimate(data, {"population": population}, totals=["y"], by=["sex"], **settings)
    np.testing.assert_allclose(result.estimates["se"], expected["se"], rtol=tolerance)

    weights = result.analysis[result.replication["replicate"]]
    deviations = weights.T @ result.analysis["y"] - result.estimates["estimate"][0]
    assert result.replication["coefficient"].to_numpy() @ deviations**2 == pytest.approx(
        result.estimates["se"][0] ** 2
    )
    assert (weights >= 0).all(axis=None)


@pytest.mark.parametrize("method", ["jackknife", "fay"])
def test_replicates_of_a_drawn_sample_cover_certainty_psus(method):
    layout = {"A-1": ("A", 9, 2, "A-1"), "A-2": ("A", 1, 1, "A-2"), "B-1": ("B", 5, 2, "B-1")}
    _, sample, strata = small_design(layout=layout)
    segments = small_segments(sample, 2)
    settings = EstimationSettings(totals=["y"], window=3, **replicated(method))
    estimates = estimate_survey(
        small_responses(segments), sample, strata, settings, segments=segments
    ).estimates
    np.testing.assert_allclose(estimates["se"], estimates["se_with_replacement"])


def test_the_bootstrap_follows_its_seed_and_not_the_order_of_rows():
    def weights(data, seed):
        analysis = estimate(data, {"psu": None, "seed": seed}, **replicated("bootstrap", count=3)).analysis
        return analysis.sort_values("y").filter(like="replicate").to_numpy()

    np.testing.assert_array_equal(weights(DATA, 1), weights(DATA.iloc[::-1], 1))
    assert not np.array_equal(weights(DATA, 1), weights(DATA, 2))


def test_a_ratio_that_some_replicates_lack_says_so():
    data = DATA.assign(place=(DATA["stratum"] == "0") & (DATA["psu"] < 2))
    row = pick(
        estimate(data, means=["y"], by=["place"], **replicated("bootstrap", count=50)).estimates, place="1"
    )
    assert row["se"] > 0 and "replicates without a denominator" in row["remark"]


def test_replicates_that_cannot_be_made_are_refused():
    with pytest.raises(InputError, match=r"two variance units in each stratum.*\n  0: 3"):
        estimate(DATA, **replicated("fay"))
    rare = DATA.assign(sex=np.where(DATA.index < 5, "F", "M"))
    with pytest.raises(InputError, match="empty in some replicates:\n  sex=F"):
        estimate(rare, named([SEX]), **replicated("jackknife"))
    with pytest.raises(InputError, match="too many to hold"):
        estimate(DATA, **replicated("bootstrap", count=10_000_000))


@pytest.mark.parametrize(
    ("weights", "warned"), [([np.nan, 10], True), ([0, 0], True), ([0, 10], False), ([10, 10], False)]
)
def test_nonrespondents_with_no_weight_to_pass_on_are_warned_of(weights, warned):
    data = pd.DataFrame({"w": [10, 10, 10, *weights], "r": [1, 1, 1, 0, 0], "y": [1, 2, 3, None, None]})
    notes = estimate_table(
        data, EstimationSettings(totals=["y"], nonresponse={"responded": "r"}), weight="w"
    ).notes
    assert any(note.level == "warning" and "nonrespondent" in note.message for note in notes) == warned

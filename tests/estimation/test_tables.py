"""Counts, contrasts, the Rao-Scott test and standardisation. golden/tables.R made the data and figures."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st
from scipy import stats

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_survey, estimate_table
from psuwalk.estimation.step4_estimates import breakdowns
from psuwalk.sampling.association import rao_scott_test
from psuwalk.schemas.tables.estimation import AssociationsTable, ContrastsTable
from tests.estimation.designs import estimate, pick, small_design, small_responses, small_segments, validated

GOLDEN = Path(__file__).parent / "golden"
DATA = pd.read_csv(GOLDEN / "respondents.csv")
SURVEY = pd.read_csv(GOLDEN / "tables.csv").set_index(["design", "what"])
PEOPLE = pd.DataFrame(
    {"year": [2021, 2021, 2022, 2022], "sex": list("FMFM"), "total": [7000, 6000, 7200, 6300]}
)
STANDARD = {"column": "age", "population": {"young": 53, "middle": 30, "old": 17}}
ASKED = {
    "counts": ["health"],
    "proportions": ["health"],
    "means": ["income"],
    "ratios": {"rate": {"numerator": "visits", "denominator": "months"}},
    "by": ["sex", "area", ["sex", "area"]],
    "contrasts": ["sex", "area"],
    "standard": STANDARD,
}


def checked(result):
    ContrastsTable.validate(result.contrasts)
    AssociationsTable.validate(result.associations)
    return validated(result)


def on_design(design, **asked):
    settings, columns = asked, {"year": "year"}
    if "corrected" in design:
        columns["population"] = "population"
    if "jackknife" in design:
        settings |= {"variance": "replicates", "replicates": {"method": "jackknife"}}
    if "calibrated_insured" in design:
        settings["subpopulation"], columns["controls"] = {"insured": 1}, {"people": PEOPLE}
    columns |= {"weight": "w", "stratum": "stratum", "psu": "psu"}
    return estimate_table(DATA, EstimationSettings(**settings), **columns)


@cache
def tables(design):
    return on_design(design, **ASKED)


def one(table, **conditions):
    wanted = {"window": "2021-2022", "group": "all"} | conditions
    (place,) = np.flatnonzero((table[list(wanted)].to_numpy() == list(wanted.values())).all(axis=1))
    return table.iloc[place]


@pytest.fixture(params=SURVEY.index.unique("design"))
def design(request):
    return request.param


def agrees(design, what, row):
    return row[["estimate", "se"]].tolist() == pytest.approx(SURVEY.loc[design, what].tolist(), rel=1e-8)


def test_counts_and_shares_agree_with_r(design):
    rows = tables(design).estimates
    assert agrees(design, "count poor", one(rows, statistic="count", level="poor"))
    assert agrees(design, "count of all", one(rows, statistic="count", level=""))
    rural = one(rows, statistic="count", level="poor", group="area=rural")
    assert agrees(design, "count poor in rural", rural)
    limits = [SURVEY.at[(design, f"count poor in rural, {end}"), "estimate"] for end in ("low", "high")]
    assert [rural["ci_low"], rural["ci_high"]] == pytest.approx(limits, rel=1e-8)
    share = one(rows, statistic="proportion", level="poor", group="area=rural")
    assert agrees(design, "share poor in rural", share)


def test_differences_between_groups_agree_with_r(design):
    rows = tables(design).contrasts
    for what, conditions in {
        "count poor, city less rural": {"statistic": "count", "level": "poor", "second": "rural"},
        "share poor, rural less town": {"statistic": "proportion", "level": "poor", "first": "rural"},
        "mean income, F less M": {"statistic": "mean", "by": "sex"},
        "mean income, F less M in town": {"statistic": "mean", "group": "area=town"},
        "standardised income, F less M": {"statistic": "standardised_mean", "by": "sex"},
    }.items():
        assert agrees(design, what, one(rows, **conditions)), what
    row, t = (
        one(rows, statistic="mean", by="sex"),
        SURVEY.at[(design, "mean income, F less M, t"), "estimate"],
    )
    assert [row["t"], row["df"], row["p_value"]] == pytest.approx([t, 10, 2 * stats.t.sf(abs(t), 10)])


def test_the_change_in_a_difference_between_groups_agrees_with_r(design):
    asked = {"means": ["income"], "by": ["sex"], "contrasts": ["sex"], "differences": [["2022", "2021"]]}
    rows = on_design(design, **asked, windows=["2022"]).contrasts
    assert agrees(design, "mean income, F less M, 2022 less 2021", one(rows, window="2022 minus 2021"))


def test_the_rao_scott_test_agrees_with_r(design):
    rows = tables(design).associations
    for what, conditions in {
        "health by area": {"by": "area"},
        "health by sex": {"by": "sex"},
        "health by sex in city": {"group": "area=city"},
    }.items():
        # R counts the rank of calibrated replicates as their degrees of freedom: 14, where the design has 10.
        ranked = design == "jackknife_calibrated_insured"
        for name in ["f", "df_numerator"] + ["df_denominator", "p_value"] * (not ranked):
            expected = SURVEY.at[(design, f"{what}, {name}"), "estimate"]
            assert one(rows, **conditions)[name] == pytest.approx(expected, rel=1e-8), (what, name)


@trials(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(2, 5), st.integers(2, 5), st.floats(0.3, 9), st.integers(0, 99))
def test_with_one_design_effect_in_all_cells_the_test_is_pearsons_divided_by_it(rows, columns, effect, seed):
    counts = np.random.default_rng(seed).integers(1, 60, (rows, columns))
    shares, n = counts.ravel() / counts.sum(), counts.sum()
    covariance = effect * (np.diag(shares) - np.outer(shares, shares)) / n
    found = rao_scott_test(counts / n, covariance, n, 12)
    pearson, _, df, _ = stats.chi2_contingency(counts, correction=False)
    expected = [pearson / effect / df, effect, df, 12 * df]
    assert [found.f, found.design_effect, found.df_numerator, found.df_denominator] == pytest.approx(expected)


def test_standardised_estimates_agree_with_r(design):
    rows = tables(design).estimates
    for what, conditions in {
        "standardised income in rural": {"statistic": "standardised_mean", "group": "area=rural"},
        "standardised share poor": {"statistic": "standardised_proportion", "level": "poor"},
        "standardised rate": {"statistic": "standardised_ratio"},
    }.items():
        assert agrees(design, what, one(rows, **conditions)), what


def test_asking_for_more_leaves_the_other_rows_as_they_were():
    before = estimate(
        DATA, {"year": "year"}, means=["income"], proportions=["health"], by=ASKED["by"]
    ).estimates
    after = tables("with_replacement").estimates.query("window == '2021-2022'")
    after = after[after["statistic"].isin(["mean", "proportion"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(before, after)


def test_batches_and_the_order_of_rows_change_nothing(monkeypatch):
    asked = {
        "counts": ["insured"],
        "quantiles": {"income": 0.5},
        "by": [["sex", "area"]],
        "contrasts": ["sex"],
    }
    whole = estimate(DATA, **asked)
    monkeypatch.setattr(breakdowns, "CELL_TOTALS_AT_ONCE", 1)
    batched = estimate(DATA.sample(frac=1, random_state=1), **asked)
    for name in ("estimates", "contrasts", "associations"):
        pd.testing.assert_frame_equal(getattr(whole, name), getattr(batched, name))


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"variance": "with_replacement"},
        {"variance": "replicates", "replicates": {"method": "bootstrap", "count": 20}},
    ],
)
def test_in_a_drawn_sample_a_contrast_of_totals_is_the_total_of_a_signed_answer(method):
    _, sample, strata = small_design(years=[2015, 2016])
    segments = small_segments(sample)
    rows = small_responses(segments, each=6).merge(sample[["year", "unit_id", "stratum"]])
    domain = rows.pop("stratum").str[0]
    rows["done"] = (np.arange(len(rows)) % 7 > 0).astype(int)
    rows["by_sex"] = rows["y"] * np.where(rows["sex"] == "F", 1, -1)
    rows["by_domain"] = rows["y"] * ((domain == "A").astype(int) - (domain == "C"))
    settings = EstimationSettings(
        totals=["y", "by_sex", "by_domain"],
        by=["sex"],
        contrasts=["sex", "domain"],
        nonresponse={"responded": "done"},
        **method,
    )
    controls = {"people": pd.DataFrame({"sex": ["F", "M"], "total": [9000, 8000]})}
    found = checked(estimate_survey(rows, sample, strata, settings, segments=segments, controls=controls))
    for signed, where, pair in (
        ("by_sex", "all", {"by": "sex"}),
        ("by_sex", "A", {"by": "sex"}),
        ("by_domain", "all", {"first": "A", "second": "C"}),
    ):
        contrast = pick(found.contrasts, variable="y", group="all", domain=where, **pair)
        total = pick(found.estimates, variable=signed, domain=where)
        assert contrast[["estimate", "se"]].tolist() == pytest.approx(total[["estimate", "se"]].tolist())


def test_groups_in_separate_strata_add_their_variances_and_equal_degrees_of_freedom():
    found = estimate(DATA, means=["income"], by=["stratum"], contrasts=["stratum"])
    third, fifth = (pick(found.estimates, group=f"stratum={each}") for each in (3, 5))
    row = pick(found.contrasts, first="3", second="5")
    assert (row["se"], row["df"]) == (pytest.approx(np.hypot(third["se"], fifth["se"])), 6)


def test_a_group_without_a_standard_error_leaves_its_differences_untested():
    data = DATA.assign(place=np.where(DATA["psu"] == 1, "one", "rest"))
    row = pick(estimate(data, means=["income"], by=["place"], contrasts=["place"]).contrasts)
    assert row[["se", "ci_low", "p_value"]].isna().all()
    assert row["remark"] == "no interval: inside one sampled PSU or variance unit"


def test_a_difference_is_suppressed_with_either_of_its_estimates():
    found = checked(tables("corrected"))
    shares = found.estimates.query("window == '2021-2022' and statistic == 'proportion'")
    hidden = shares.query("sex == 'all'").set_index(["area", "level"])["suppress"]
    pairs = found.contrasts.query("window == '2021-2022' and statistic == 'proportion'")
    pairs = pairs.query("by == 'area' and group == 'all'")
    expected = [hidden[row.first, row.level] or hidden[row.second, row.level] for row in pairs.itertuples()]
    assert pairs["suppress"].tolist() == expected
    assert len(set(expected)) == 2


def test_tables_with_one_value_or_empty_cells_say_so():
    data = DATA.assign(
        same="x", health=DATA["health"].mask((DATA["sex"] == "F") & (DATA["health"] == "poor"))
    )
    rows = checked(estimate(data, counts=["same", "health"], by=["sex"], contrasts=["sex"])).associations
    assert rows["remark"].tolist() == [
        "no test: the answers or the groups have only one value",
        "the table has empty cells",
    ]
    assert rows["review"].tolist() == rows["p_value"].notna().tolist() == [False, True]


def cases(count, weights=1.0, psus=40):
    """1,200 respondents, of whom the first so many are cases. They are dealt to the PSUs in turn."""
    row = np.arange(1200)
    data = pd.DataFrame({"stratum": 1, "psu": row % psus, "w": 1.0, "case": (row < count) * 1, "years": 0.5})
    data.loc[: count - 1, "w"] = weights
    return data


@pytest.mark.parametrize(
    ("data", "suppress", "review"),
    [
        (cases(10), False, False),
        (cases(9), True, False),
        (cases(0), True, False),
        (cases(12, np.resize([1.0, 4.0], 12)), True, False),  # Kish's effective size is 8.8.
        (cases(100).assign(psu=np.arange(1200) // 30), True, False),  # All the cases lie in four PSUs.
        (cases(100, psus=8), False, True),
    ],
)
def test_counts_and_rates_follow_the_nchs_standard(data, suppress, review):
    rate = {"rate": {"numerator": "case", "denominator": "years", "per": 1000}}
    settings = EstimationSettings(totals=["case"], counts=["case"], ratios=rate)
    rows = estimate_table(data, settings, weight="w", psu="psu").estimates
    rows = rows[(rows["statistic"] != "count") | (rows["level"] == "1")]
    assert (set(rows["suppress"]), set(rows["review"])) == ({suppress}, {review})
    assert (rows["ci_low"] >= 0).all()


def test_only_what_cannot_be_negative_is_cut_off_at_zero():
    data = cases(2).assign(
        gain=lambda rows: rows["case"] - (rows.index == 5) / 2, year=np.arange(1200) // 600
    )
    rows = estimate(data, {"year": "year"}, totals=["case", "gain"], differences=[["1", "0"]]).estimates
    count, gain, change, _ = (row for _, row in rows.iterrows())
    assert (count["ci_low"], count["ci_high"]) == (0, pytest.approx(1 + stats.t.isf(0.025, 39) * count["se"]))
    assert gain["ci_low"] < 0 and change["ci_low"] < 0
    assert rows["suppress"].tolist() == [True, False, True, False]


def test_a_group_that_lacks_a_standard_class_has_no_standardised_estimate():
    data = DATA[(DATA["area"] != "town") | (DATA["age"] != "old")]
    rows = estimate(data, means=["income"], by=["area", "age"], standard=STANDARD).estimates
    rows = rows[rows["statistic"] == "standardised_mean"].set_index("group")
    assert rows["estimate"].isna().to_dict() == {
        "all": False,
        "area=city": False,
        "area=rural": False,
        "area=town": True,
    }
    assert rows.at["area=town", "remark"] == "a class of the standard population has no answers"


def test_classes_outside_the_standard_are_refused_unless_outside_the_subpopulation_too():
    asked = {"means": ["income"], "standard": {"column": "age", "population": {"young": 1, "middle": 3}}}
    with pytest.raises(InputError, match=r'(?s)"age" has values that the standard population lacks.*old'):
        estimate(DATA, **asked)
    rows = estimate(DATA, **asked, by=["age"], subpopulation={"age": ["young", "middle"]}).estimates
    young, middle = (pick(rows, group=f"age={each}")["estimate"] for each in ("young", "middle"))
    assert pick(rows, statistic="standardised_mean")["estimate"] == pytest.approx((young + 3 * middle) / 4)


def test_what_cannot_be_compared_or_standardised_is_refused():
    with pytest.raises(ValueError, match="add sex to by"):
        EstimationSettings(contrasts=["sex"])
    for asked, message in (
        ({"contrasts": ["domain"]}, "no domains to compare"),
        ({"by": ["income"], "contrasts": ["income"]}, "at most 300 can be compared"),
        ({"standard": STANDARD}, "no mean, proportion or ratio to standardise"),
    ):
        with pytest.raises(InputError, match=message):
            estimate_table(DATA, EstimationSettings(totals=["visits"], **asked), weight="w", psu="psu")


COMMAND = ["estimate", GOLDEN / "respondents.csv", "--weight", "w", "--stratum", "stratum", "--psu", "psu"]


def test_the_command_writes_several_breakdowns_with_overall_rows_and_their_tests(command, tmp_path):
    options = ["--year", "year", "--count", "health", "--mean", "income", "--by", "area", "--overall"]
    options += ["--contrast", "sex", "--standard", "age:young=53,middle=30,old=17"]
    status, _, errors = command(*COMMAND, *options, "--out", tmp_path / "t.csv")
    assert status == 0, errors
    rows, pairs, tests = (
        pd.read_csv(tmp_path / f"t{end}.csv") for end in ("", "_contrasts", "_associations")
    )
    assert list(rows["domain"].unique()) == ["all", "area=city", "area=rural", "area=town", "sex=F", "sex=M"]
    rural = rows.query("area == 'rural' and statistic == 'standardised_mean'").squeeze()
    assert agrees("with_replacement", "standardised income in rural", rural)
    assert agrees("with_replacement", "mean income, F less M", pairs.query("statistic == 'mean'").squeeze())
    assert tests["f"].item() == pytest.approx(SURVEY.at[("with_replacement", "health by sex, f"), "estimate"])


def test_the_command_prints_its_tests_and_refuses_a_garbled_standard(command):
    status, printed, _ = command(*COMMAND, "--proportion", "health", "--contrast", "sex")
    assert status == 0
    assert f"{SURVEY.at[('with_replacement', 'health by sex, p_value'), 'estimate']:.6g}" in printed
    for standard in ("age", "age:young=1,young=2", "age:young,old=2", "age:young=1,old=x"):
        status, _, errors = command(*COMMAND, "--mean", "income", "--standard", standard)
        assert (status, "--standard" in errors) == (2, True)

"""Control totals in all their forms, the methods that meet them, and the merging of thin cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_table
from psuwalk.estimation.step1_answers.files import read_controls
from psuwalk.sampling.calibration import Auxiliaries, calibrate, curve
from tests.estimation.designs import estimate, pick

ROW = np.arange(120)
DATA = pd.DataFrame({"stratum": ROW // 30, "psu": ROW // 6, "w": 10.0 + ROW * 7 % 23}).assign(
    sex=1 + ROW * ROW % 7 % 2, age=1 + ROW * 5 % 13 // 5, x=20.0 + ROW * 11 % 37, wave=2021 + ROW % 2, one=1
)
DATA["y"] = DATA["x"] / 2 + 3 * DATA["sex"] + DATA["psu"] % 7 + ROW * 13 % 17
SEX = pd.DataFrame({"sex": [1, 2], "total": [1700, 900]})
AGE = pd.DataFrame({"age": [1, 2, 3], "total": [1050, 850, 700]})
X = pd.DataFrame({"total_of": ["x"], "total": [101_000]})
JACKKNIFE = {"variance": "replicates", "replicates": {"method": "jackknife"}}
# calibrate() of R survey 4.1-1 on DATA, with epsilon = 1e-13: the total of y and its SE, the mean of y at
# age 2 and its SE, and the total's SE from the calibrated JKn replicates with mse = TRUE.
FROM_R = {
    ("linear", None): [89247.3943052, 1675.88141317, 33.7456045373, 1.22999439175, 1697.54064535],
    ("linear", (0.7, 1.45)): [89228.7707002, 1669.67282211, 33.7557807931, 1.23030763874, 1690.0051074],
    ("raking", None): [89253.5348342, 1667.75287167, 33.6456391269, 1.23233993258, 1692.82643975],
    ("raking", (0.7, 1.45)): [89211.3676501, 1660.05397549, 33.7102008571, 1.23058142671, 1689.33726937],
    ("logit", (0.7, 1.45)): [89216.7687137, 1666.94898989, 33.7121791305, 1.24145908217, 1700.78289454],
}


def calibrated(*tables, data=DATA, year=None, **settings):
    controls = {f"{place}.csv": table for place, table in enumerate(tables, 1)}
    return estimate(data, {"controls": controls, "year": year}, **{"totals": ["y"]} | settings)


def said(result, level):
    return " ".join(note.message for note in result.notes if note.level == level)


@pytest.mark.parametrize(("method", "bounds"), FROM_R)
def test_calibration_to_counts_and_a_continuous_total_agrees_with_r(method, bounds):
    how = {"calibration": {"method": method, "bounds": bounds}}
    rows = calibrated(SEX, AGE, X, means=["y"], by=["age"], **how).estimates
    total, mean = pick(rows, statistic="total"), pick(rows, statistic="mean", age="2")
    replicated = pick(calibrated(SEX, AGE, X, **how, **JACKKNIFE).estimates)
    found = [total["estimate"], total["se"], mean["estimate"], mean["se"], replicated["se"]]
    assert found == pytest.approx(FROM_R[method, bounds], rel=1e-10)


def test_calibration_of_the_california_schools_agrees_with_r(reference):
    schools = pd.read_csv(reference / "reference" / "apiclus1.csv")
    expected = pd.read_csv(reference / "reference" / "sizing" / "expected.csv").query(
        "case.str.startswith('calibrate')"
    )
    controls = pd.DataFrame(
        {"stype": [*"EHM", None], "total_of": [None] * 3 + ["api99"], "total": [4421, 755, 1018, 3914069]}
    )
    for case, rows in expected.groupby("case"):
        method, *bounds = case.split()[2:]
        how = {"method": method, "bounds": None if "Inf" in bounds else bounds}
        asked = EstimationSettings(totals=["enroll"], calibration=how)
        result = estimate_table(
            schools, asked, weight="pw", psu="dnum", population="fpc", controls={"c": controls}
        )
        step = result.weighting.query("step == 'calibration' and cell == 'all'").iloc[0]
        found = [*pick(result.estimates)[["estimate", "se"]], step["factor_min"], step["factor_max"]]
        assert found == pytest.approx(rows["value"].tolist(), rel=1e-8), case
    assert len(expected) == 16


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.sampled_from(["linear", "raking", "logit"]), st.floats(0.01, 0.3))
def test_totals_that_some_factors_within_the_bounds_meet_are_always_met(seed, method, margin):
    generator = np.random.default_rng(seed)
    columns = generator.integers([3, 4, 1], size=(30, 3)) + np.array([0, 3, 7])
    x = Auxiliaries(columns, np.column_stack([np.ones((30, 2)), generator.normal(1e4, 1e4, 30)]), 8)
    weights = generator.lognormal(0, 1.5, (30, 4))
    targets = x.matrix.T @ (weights * generator.choice([0.5 + margin, 3 - margin], weights.shape))
    low, high = np.full_like(weights, 0.5), np.full_like(weights, 3)
    factors, _ = calibrate(x, weights, targets, curve(method, (0.5, 3)), low, high)
    np.testing.assert_allclose(x.matrix.T @ (weights * factors), targets, rtol=1e-9)
    assert factors.min() >= 0.5 and factors.max() <= 3


def test_continuous_totals_may_be_by_cell_and_year_and_may_be_negative():
    data = DATA.assign(profit=DATA["x"] - 40)
    cells = (
        data.assign(total=data.eval("w * profit") - 40).groupby(["wave", "sex"])["total"].sum().reset_index()
    )
    result = calibrated(
        SEX, cells.assign(TOTAL_OF="Profit"), data=data, year="wave", totals=["profit"], by=["sex"], window=1
    )
    rows = result.estimates.query("group != 'all'")
    assert (cells["total"] < 0).all()
    np.testing.assert_allclose(rows[["estimate", "se"]], cells[["total"]].assign(se=0), atol=1e-6)


def test_linear_calibration_that_leaves_a_negative_weight_is_refused_and_a_bound_of_zero_mends_it():
    far = X.assign(total=122_000)
    with pytest.raises(
        InputError, match=r"respondents with a weight of 0 or less\. Give calibration\.bounds"
    ):
        calibrated(SEX, far, calibration={"method": "linear"})
    result = calibrated(SEX, far, calibration={"method": "linear", "bounds": [0, 9]}, totals=["x", "y"])
    assert pick(result.estimates, variable="x")["estimate"] == pytest.approx(122_000)
    assert (
        result.analysis["weight"].min() == pytest.approx(0) and pick(result.estimates, variable="y")["se"] > 0
    )


@pytest.mark.parametrize("heading", ["share", "Percent", "total"])
@pytest.mark.parametrize("whole", [1, 100])
def test_shares_divide_the_sum_of_the_weights_and_leave_its_variance(heading, whole):
    result = calibrated(
        pd.DataFrame({"sex": [1, 2], heading: [0.487 * whole, 0.513 * whole]}), totals=["one"], by=["sex"]
    )
    plain = pick(calibrated(totals=["one"]).estimates)
    expected = np.outer([1, 0.487, 0.513], [plain["estimate"], plain["se"]])
    np.testing.assert_allclose(result.estimates[["estimate", "se"]], expected)
    assert ("read as shares" in said(result, "guess")) == (heading == "total")


def test_shares_beside_counts_divide_the_counted_population():
    shares = AGE.assign(total=[40, 33, 26])
    result = calibrated(shares, SEX, totals=["one"], by=["age"])
    np.testing.assert_allclose(result.estimates["estimate"], [2600, *(2600 * shares["total"] / 99)])


def test_a_file_of_shares_may_have_percent_signs_and_a_column_of_labels(tmp_path):
    (tmp_path / "sex.csv").write_text("Sex;Label;Percent\n1;Men;48,7%\n2;Women;51,3 %\n")
    controls, _ = read_controls([tmp_path / "sex.csv"])
    result = calibrated(*controls.values(), totals=["one"], by=["sex"])
    np.testing.assert_allclose(result.estimates["estimate"], DATA["w"].sum() * np.array([1, 0.487, 0.513]))
    assert '"Label" in 1.csv' in said(result, "warning")


def test_a_population_of_a_hundred_is_not_taken_for_percentages():
    result = calibrated(SEX.assign(total=[60, 40]), data=DATA.assign(w=0.7), totals=["one"])
    assert pick(result.estimates)["estimate"] == pytest.approx(100) and not said(result, "guess")


def test_margins_that_differ_by_rounding_are_scaled_to_the_first_with_a_note():
    result = calibrated(SEX, AGE.assign(total=[1050, 850, 701]), totals=["one"], by=["age"])
    np.testing.assert_allclose(result.estimates["estimate"], np.array([2601, 1050, 850, 701]) * 2600 / 2601)
    assert "scaled to agree with the first table: 2.csv, by up to 0.038%" in said(result, "note")
    assert "rounding" not in said(calibrated(SEX, AGE), "note")


def test_margins_are_reconciled_within_each_region_that_they_share_under_any_name():
    data = DATA.assign(region=DATA["stratum"] // 2)
    by_region = pd.DataFrame({"region": [0, 0, 1, 1], "sex": [1, 2, 1, 2], "total": [850, 450, 850, 450]})
    by_stratum = pd.DataFrame({"stratum": range(4), "total": [600, 701, 650, 649]})
    weights = calibrated(by_region, by_stratum, data=data).analysis["weight"]
    np.testing.assert_allclose(weights.groupby([data["region"], data["sex"]]).sum(), by_region["total"])
    assert weights[data["stratum"] == 0].sum() == pytest.approx(600 * 1300 / 1301)
    with pytest.raises(InputError, match="1,400 for stratum=0, stratum=1, but 1,300 for region=0"):
        calibrated(by_region, by_stratum.assign(total=[700, 700, 600, 600]), data=data)


@pytest.mark.parametrize(
    ("column", "heading", "years"),
    [
        ("YEAR", "YEAR", [2021, 2022]),
        ("wave", "Wave", [2021, 2022]),
        ("wave", "year", [2021, 2022]),
        ("cycle", "cycle", ["2015-2016", "2017-2018"]),
    ],
)
def test_controls_may_be_keyed_by_the_files_own_year_column(column, heading, years):
    data = DATA.drop(columns="wave").assign(**{column: np.resize(years, len(DATA))})
    yearly = pd.DataFrame({heading: np.repeat(years, 2), "sex": [1, 2, 1, 2], "total": [900, 400, 800, 550]})
    result = calibrated(yearly, data=data, year=column, totals=["one"], by=["sex"], window=1)
    np.testing.assert_allclose(result.estimates.query("group != 'all'")["estimate"], yearly["total"])


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        (
            [SEX, AGE.assign(total=[1100, 850, 700])],
            {},
            "totals differ by more than rounding: 2,650 and 2,600",
        ),
        ([SEX.rename(columns={"total": "share"})], {}, "the shares add up to 2,600"),
        ([SEX.assign(wave=2021)], {"year": "wave"}, "has totals for 2021, but none for 2022"),
        ([SEX.assign(year=[2021, 2022])], {}, "no column is named as the respondents' year"),
        ([X.assign(total_of="wage")], {}, '"total_of" names "wage", but the respondents have no such column'),
        (
            [SEX],
            {"calibration": {"bounds": [0.9, 1.1]}},
            r"(?s)sex=2, a mean factor of 1\.24.*calibration\.bounds",
        ),
        ([SEX], {"calibration": {"bounds": [0.9, 1.245]}} | JACKKNIFE, "of some replicates does not reach"),
    ],
)
def test_controls_that_cannot_be_used_are_named(tables, settings, message):
    with pytest.raises(InputError, match=message):
        calibrated(*tables, **settings)


def test_extreme_factors_are_warned_of_but_not_the_scaling_of_normalised_weights():
    assert not said(calibrated(SEX, AGE), "warning")
    thousands = calibrated(SEX.assign(total=[1.7, 0.9]))
    assert 'at the step "calibration": 0.001035 on average' in said(thousands, "warning")
    assert "4.97 in 1.csv: sex=2" in said(calibrated(SEX.assign(total=[1700, 3600])), "warning")
    assert not said(calibrated(SEX, data=DATA.assign(w=DATA["w"] / DATA["w"].mean())), "warning")
    reluctant = DATA.assign(done=(DATA["stratum"] > 0) | (ROW % 6 == 0))
    result = calibrated(data=reluctant, nonresponse={"responded": "done", "classes": "stratum"})
    assert 'at the step "nonresponse"' in said(result, "warning") and "in stratum=0" in said(
        result, "warning"
    )


def cells_of(counts, **columns):
    """So many rows of weight 1 in each cell."""
    cells = pd.DataFrame(columns)
    rows = cells.loc[cells.index.repeat(counts)].reset_index(drop=True)
    return rows.assign(stratum=0, psu=rows.index % 5, w=1.0, y=rows.index % 7)


def test_thin_post_strata_join_their_smaller_neighbour_in_the_files_order_one_column_at_a_time():
    cells = {"region": [*"NNNNSSSSWWWW"], "age": ["5-9", "10-14", "15-19", "20+"] * 3}
    data = cells_of([12, 3, 10, 11, 6, 0, 6, 20, 1, 2, 2, 1], **cells)
    result = calibrated(
        pd.DataFrame(cells).assign(total=np.arange(10, 22)), data=data, collapse={"min_respondents": 9}
    )
    merged = result.weighting.query("cell != 'all'").set_index("cell")
    assert dict(
        zip(
            merged.index.str.removeprefix("1.csv: "),
            merged[["n", "weight_sum"]].round(9).to_numpy().tolist(),
            strict=True,
        )
    ) == {
        "region=N, age=5-9": [12, 10],
        "region=N, age=10-14 or 15-19": [13, 11 + 12],
        "region=N, age=20+": [11, 13],
        "region=S or W, age=5-9 or 10-14 or 15-19": [17, 14 + 15 + 16 + 18 + 19 + 20],
        "region=S or W, age=20+": [21, 17 + 21],
    }
    assert "Thin cells were merged: 1.csv, region=N, age=10-14 or 15-19;" in said(result, "note")


def test_a_class_with_no_respondent_or_too_large_a_factor_is_merged_as_if_by_hand():
    data = cells_of(
        [30, 10, 8, 12, 4, 6, 34, 25, 5],
        size=[1, 1, 2, 3, 3, 10, 10, 11, 11],
        done=[1, 0, 0, 1, 0, 1, 0, 1, 0],
    )
    data["by_hand"] = data["size"].map({1: "a", 2: "b", 3: "b", 10: "b", 11: "c"})
    ruled, by_hand = (
        calibrated(data=data, nonresponse={"responded": "done", "classes": name}, collapse=rule, **JACKKNIFE)
        for name, rule in (("size", {"min_respondents": 5, "max_factor": 2}), ("by_hand", None))
    )
    pd.testing.assert_frame_equal(ruled.analysis, by_hand.analysis)
    assert "nonresponse, size=2 or 3 or 10." in said(ruled, "note")

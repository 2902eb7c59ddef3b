"""Years that are independent, of unequal length, or unlike in what they cover."""

import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_table, rehearse
from psuwalk.estimation.step5_tables import gaps
from tests.estimation.designs import estimate, pick, small_design, weighted_table

DATA = weighted_table()
YEARLY = {
    "windows": [2020, 2021, "2020-2021"],
    "differences": [[2021, 2020]],
    "totals": ["y"],
    "means": ["y"],
}
CYCLES = pd.DataFrame(
    {
        "cycle": np.repeat(["2015-2016", "2017-2020"], 4),
        "start": np.repeat([2015, 2017], 4),
        "stratum": np.repeat(["1", "2"], 4),
        "psu": [1, 1, 2, 2] * 2,
        "w": 100.0,
        "y": [0, 0, 0, 1, 1, 1, 1, 0],
    }
)


def marked(result, remark, *columns):
    rows = result.estimates[result.estimates["remark"].str.contains(remark, regex=False)]
    return set(rows[list(columns)].itertuples(index=False, name=None))


def warnings(result):
    return " ".join(note.message for note in result.notes if note.level == "warning")


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        pytest.param(DATA.iloc[7:], {"psu": None}, id="each row a unit"),
        pytest.param(DATA.assign(psu=DATA["psu"] + 10 * DATA["year"]), {}, id="other PSUs each year"),
        pytest.param(DATA, {"stratum": ["stratum", "year"]}, id="ids that repeat"),
    ],
)
@pytest.mark.parametrize("method", [{}, {"variance": "replicates", "replicates": {"method": "jackknife"}}])
def test_the_variances_of_independent_years_add_up(data, columns, method):
    result = estimate(data, {"year": "year"} | columns, **YEARLY, **method)
    first, both, second, change = (
        row for _, row in result.estimates.query("statistic == 'total'").iterrows()
    )
    assert change["se"] == pytest.approx(2 * both["se"]) == np.hypot(first["se"], second["se"])
    assert both["df"] == first["df"] + second["df"]
    assert both["df"] - 1 <= change["df"] <= both["df"]
    assert not warnings(result)


def test_years_with_one_psu_each_stay_in_one_stratum():
    result = estimate(DATA.assign(psu=DATA["year"]), {"year": "year"}, totals=["y"])
    assert pick(result.estimates)["df"] == 4 and "one sampled variance unit" not in warnings(result)


@pytest.mark.parametrize("pair", [[2021, 2020], [2020, 2021]])
@pytest.mark.parametrize(("psu", "df"), [("psu", 2), ("own", 3)])
def test_a_difference_has_the_fewer_degrees_of_freedom_or_little_more(pair, psu, df):
    """Only one stratum is left in 2021, with 2 degrees of freedom against 8."""
    data = DATA.query("year == 2020 or stratum == '0'").assign(own=DATA["psu"] + 10 * DATA["year"])
    result = estimate(
        data, {"year": "year", "psu": psu}, means=["y"], windows=[2020, 2021], differences=[pair]
    )
    assert result.estimates["df"].tolist() == [8, 2, df]


@pytest.mark.parametrize(
    ("year", "shares", "window", "expected"),
    [
        ("start", {2015: 2, 2017: 3.2}, "2015+2017", (2 * 0.25 + 3.2 * 0.75) / 5.2),
        ("cycle", {"2015-2016": 2, "2017-2020": 3.2}, "2015-2020", (2 * 0.25 + 3.2 * 0.75) / 5.2),
        ("cycle", {}, "2015-2020", (2 * 0.25 + 4 * 0.75) / 6),
        ("start", {}, "2015+2017", 0.5),
    ],
)
def test_years_count_by_their_shares(year, shares, window, expected):
    result = estimate(CYCLES, {"year": year}, means=["y"], totals=["y"], year_shares=shares)
    assert set(result.estimates["window"]) == {window}
    assert result.estimates["estimate"].tolist() == pytest.approx([400 * expected, expected])
    assert any("pooled by the number of years" in note.message for note in result.notes) == (
        year == "cycle" and not shares
    )


@pytest.mark.parametrize("method", [{}, {"variance": "replicates", "replicates": {"count": 30}}])
def test_shares_equal_weights_that_are_pooled_by_hand(method):
    wanted = {"totals": ["y"], "means": ["y"], "quantiles": {"y": [0.4]}, "by": ["sex"], **method}
    shared = estimate(DATA, {"year": "year"}, year_shares={2020: 1, 2021: 3}, **wanted)
    by_hand = estimate(DATA.assign(w=DATA["w"] * np.where(DATA["year"] == 2020, 0.25, 0.75)), **wanted)
    figures = ["estimate", "se", "df", "design_effect", "se_with_replacement"]
    np.testing.assert_allclose(shared.estimates[figures], by_hand.estimates[figures])
    weights = [each.analysis.filter(regex="^(weight|replicate)") for each in (shared, by_hand)]
    np.testing.assert_allclose(*weights)


def test_a_rehearsals_truth_follows_the_shares():
    psus, sample, strata = small_design()
    settings = EstimationSettings(
        rehearsal={"outcomes": {"y": "births_{year}"}},
        windows="2015-2016",
        year_shares=dict.fromkeys(range(2015, 2019), 1) | {2016: 4},
    )
    row = pick(rehearse(psus, sample, strata, settings).estimates, domain="C", statistic="total")
    own = psus.query("domain == 'C'")
    assert (
        row["estimate"]
        == pytest.approx(row["truth"])
        == (own["births_2015"] + 4 * own["births_2016"]).sum() / 5
    )


def test_cycles_make_windows_and_differences_and_each_needs_its_share():
    result = estimate(
        CYCLES, {"year": "cycle"}, means=["y"], window=1, differences=[["2017-2020", "2015-2016"]]
    )
    assert result.estimates.set_index("window")["estimate"].to_dict() == pytest.approx(
        {"2015-2016": 0.25, "2017-2020": 0.75, "2017-2020 minus 2015-2016": 0.5}
    )
    with pytest.raises(
        InputError, match=r"needs 2016, which the data do not cover\. They cover 2015-2016, 2017-2020"
    ):
        estimate(CYCLES, {"year": "cycle"}, means=["y"], windows="2016-2020")
    with pytest.raises(InputError, match="shares lack 2015-2016"):
        estimate(CYCLES, {"year": "cycle"}, means=["y"], year_shares={2017: 3.2})


def test_a_grouping_column_that_a_year_lacks_marks_its_groups():
    result = estimate(
        DATA.assign(sex=DATA["sex"].mask(DATA["year"] == 2020)), {"year": "year"}, by=["sex", "age"], **YEARLY
    )
    assert marked(result, gaps.YEARS_LACKING, "window", "group") == {
        ("2020-2021", "sex=F"),
        ("2020-2021", "sex=M"),
    }
    assert "y by sex lacks 2020" in warnings(result)


@pytest.mark.parametrize("scale", [1, 1e6])
def test_weights_that_are_scaled_to_a_mean_mark_totals_and_pooled_years(scale):
    data = DATA.assign(w=scale * DATA["w"] / DATA.groupby("year")["w"].transform("mean"))
    found = marked(estimate(data, {"year": "year"}, **YEARLY), gaps.SCALED, "window", "statistic")
    assert {window for window, statistic in found if statistic == "mean"} == {"2020-2021"} and len(found) == 5
    controls = {"people": pd.DataFrame({"sex": ["F", "M"], "total": 5000.0})}
    assert not warnings(estimate(data, {"year": "year", "controls": controls}, **YEARLY))


def test_years_whose_weights_add_up_differently_are_marked():
    assert not warnings(estimate(DATA, {"year": "year"}, **YEARLY))
    result = estimate(
        DATA.assign(w=DATA["w"] * np.where(DATA["year"] == 2021, 2, 1)), {"year": "year"}, **YEARLY
    )
    assert marked(result, gaps.UNEVEN, "window", "statistic") == {
        ("2020-2021", "total"),
        ("2020-2021", "mean"),
        ("2021 minus 2020", "total"),
    }
    assert "in 2020 and" in warnings(result)


def test_a_domain_that_a_redesign_adds_marks_the_whole():
    psus, sample, strata = small_design(years=[2015, 2016])
    sample = sample.assign(period=sample["year"] - 2014).query(
        "period == 2 or not stratum.str.startswith('C')"
    )
    strata = pd.concat([strata.assign(period=1), strata.assign(period=2)])
    settings = EstimationSettings(
        rehearsal={"outcomes": {"y": "size"}}, windows=2016, differences=[[2016, 2015]]
    )
    result = rehearse(psus, sample, strata, settings)
    assert marked(result, gaps.OTHER_DOMAINS, "window", "domain") == {("2016 minus 2015", "all")}
    assert "C lacks 2015" in warnings(result)


def test_a_fiscal_year_does_not_take_in_the_next_one():
    data = pd.DataFrame(
        {"year": np.repeat(["2015-2016", "2016-2017", "2017-2018"], 2), "y": [0, 2, 10, 12, 40, 42], "w": 5.0}
    )
    settings = EstimationSettings(
        means=["y"], windows=["2015-2016", "2015-2017"], differences=[["2016-2017", "2015-2016"]]
    )
    found = estimate_table(data, settings, weight="w", year="year").estimates.set_index("window")["estimate"]
    assert found.to_dict() == pytest.approx({"2015-2016": 1, "2015-2017": 6, "2016-2017 minus 2015-2016": 10})

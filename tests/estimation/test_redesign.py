import numpy as np
import pandas as pd
import pytest

from psuwalk.estimation import EstimationSettings, estimate_survey, rehearse
from psuwalk.estimation.step5_tables.gaps import YEARS_LACKING
from tests.estimation.designs import pick, small_design, small_responses, validated

SETTINGS = EstimationSettings(
    rehearsal={"outcomes": {"births": "births_{year}"}}, windows=["2015-2016", 2015, 2016]
)
PSUS, SAMPLE, STRATA = small_design(
    layout={"A-1": ("A", 9, 3, "A-1"), "A-2": ("A", 9, 3, "A-2"), "A-3": ("A", 1, 1, "A-3")}
)
BEFORE = SAMPLE.query("year == 2015")


def run(after, psus=PSUS):
    sample = pd.concat([BEFORE.assign(period=1), after.assign(year=2016, period=2)])
    strata = pd.concat([STRATA.assign(period=1), STRATA.assign(period=2)])
    return validated(rehearse(psus, sample, strata, SETTINGS))


def total(result, window="2015-2016"):
    return pick(result.estimates, window=window, statistic="total")


@pytest.mark.parametrize("renamed", [False, True])
def test_a_redesign_that_keeps_every_psu_changes_nothing(renamed):
    unbroken = rehearse(PSUS, pd.concat([BEFORE, BEFORE.assign(year=2016)]), STRATA, SETTINGS)
    after, psus = BEFORE.assign(strand=4 - BEFORE["strand"]), PSUS
    if renamed:
        after = after.assign(predecessor_id=after["unit_id"], unit_id="new" + after["unit_id"])
        psus = pd.concat([PSUS.assign(period=1), PSUS.assign(period=2, unit_id="new" + PSUS["unit_id"])])
    result = run(after, psus)
    pd.testing.assert_frame_equal(result.estimates, unbroken.estimates)
    assert any("A redesign falls within 2015-2016." in note.message for note in result.notes)


def test_each_period_keeps_its_own_strata_and_kept_psus_add_a_covariance():
    after = BEFORE.assign(stratum=["A-1", "A-2"] * 3 + ["A-3"], strand=[1, 1, 2, 2, 3, 3, 1])
    result = run(after)

    def deviations(rows, year):
        rows = rows.merge(PSUS[["unit_id", f"births_{year}"]]).query("probability < 1").set_index("unit_id")
        totals, correction = rows[f"births_{year}"] * rows["weight"], 1 - rows["probability"]
        sums = (
            pd.DataFrame({"top": totals * correction, "bottom": correction})
            .groupby(rows["stratum"])
            .transform("sum")
        )
        return np.sqrt(1.5 * correction) * (totals - sums["top"] / sums["bottom"])

    first, second = deviations(BEFORE, 2015), deviations(after, 2016)
    assert total(result, "2016")["se"] ** 2 == pytest.approx((second**2).sum())
    assert total(result)["se"] ** 2 == pytest.approx((((first + second) / 2) ** 2).sum())
    assert total(result)["df"] == 4
    exported = result.analysis.query("window == '2015-2016' and not wholly_observed")
    assert (exported["variance_stratum"].nunique(), exported["variance_unit"].nunique()) == (1, 6)


def test_psus_that_an_independent_draw_takes_again_add_no_covariance():
    """Averaged over the ways to deal the same PSUs to the new strands, the years' variances just add."""
    ratios = []
    for strands in [1, 2, 3], [2, 3, 1], [3, 1, 2]:
        result = run(BEFORE.assign(strand=[*strands, *strands, 1], predecessor_id=None))
        years = total(result, "2015")["se"] ** 2 + total(result, "2016")["se"] ** 2
        ratios.append(total(result)["se"] ** 2 / (years / 4))
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)


def survey(before, after, **settings):
    """Two periods of one year, each with its own strata."""
    sample = pd.concat([BEFORE.assign(period=1), BEFORE.assign(year=2016, period=2)], ignore_index=True)
    responses = small_responses(sample).assign(within=40.0)
    strata = pd.concat([before.assign(period=1), after.assign(period=2)])
    settings = EstimationSettings(totals="y", responses={"weight": "within"}, **settings)
    return validated(estimate_survey(responses, sample, strata, settings))


def test_domains_that_a_redesign_brings_in_are_marked_and_leave_the_whole_alone():
    result = survey(STRATA.assign(domain="all"), STRATA.assign(domain=["A", "B", "B"]), by="sex")
    undivided = survey(STRATA, STRATA, by="sex").estimates.query("domain == 'all'")
    whole, parts = (result.estimates.query(f"domain {test} 'all'") for test in ("==", "!="))
    assert whole["estimate"].tolist() == pytest.approx(undivided["estimate"].tolist())
    assert set(whole["remark"]) == {""} and set(parts["remark"]) == {YEARS_LACKING}
    assert parts["n"].tolist() == [12, 16, 6, 6, 8, 8]
    assert any("y in A lacks 2015, y in B lacks 2015" in note.message for note in result.notes)


def test_a_group_inside_one_psu_stays_so_when_its_stratum_is_renamed():
    renamed = STRATA.assign(variance_stratum="new " + STRATA["variance_stratum"])
    row = pick(survey(STRATA, renamed, by="unit_id").estimates, unit_id=BEFORE["unit_id"].iloc[0])
    assert np.isnan(row["se"]) and "inside one sampled PSU" in row["remark"]


@pytest.mark.parametrize("variance", ["corrected", "with_replacement"])
@pytest.mark.parametrize("psus", [{"a": 1.0}, {"a": 0.6, "b": 0.6}])
def test_segments_that_are_used_again_after_a_redesign_add_no_information(psus, variance):
    first = pd.DataFrame({"unit_id": list(psus), "probability": psus.values(), "strand": range(len(psus))})
    sample = pd.concat([first.assign(year=year, period=year) for year in (1, 2)]).assign(stratum="s")
    strata = pd.DataFrame({"period": [1, 2], "stratum": "s", "domain": "d", "variance_stratum": "s"})
    field = sample[["year", "unit_id"]].merge(pd.DataFrame({"place": range(6)}), how="cross")
    field["segment_id"] = field["unit_id"] + field["place"].astype(str)
    responses = field[["year", "segment_id"]].assign(y=np.tile(np.arange(len(field) // 2) ** 2 % 11, 2))
    field = field.assign(segment_probability=0.05, household_rate=0.5)
    settings = EstimationSettings(totals=["y"], windows=[1, "1-2"], differences=[[2, 1]], variance=variance)
    found = estimate_survey(responses, sample, strata, settings, segments=field).estimates
    one, pooled, change = found.query("domain == 'all'").itertuples()
    assert (pooled.se, pooled.df, change.se) == pytest.approx((one.se, one.df, 0))

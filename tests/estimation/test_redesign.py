import numpy as np
import pandas as pd
import pytest

from psuwalk.estimation import EstimationSettings, rehearse
from tests.estimation.designs import pick, small_design, validated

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

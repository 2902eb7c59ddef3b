"""Calibration to the frame reaches every command that estimates or plans."""

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("direct")
CALIBRATED = ["--set", 'estimation.calibrate_to_frame=["cases"]']


def test_issued_years_are_calibrated_across_a_redesign_and_exported_so(fielded):
    fielded.drift(0.1)
    fielded.do("redesign", "--year", 2032)
    replicated = ["--set", 'estimation.replicates={ method = "bootstrap", count = 4 }']
    run = fielded.do("run", "--issued", *CALIBRATED, *replicated)
    assert "calibrated to the frame's cases" in fielded.notes(run) + str(fielded.manifest(run)["stages"])
    assert "allows for estimation.calibrate_to_frame" in str(fielded.manifest(run)["stages"]["precision"])
    steps = fielded.table(run, "weighting").query("step == 'frame' and domain != 'all'")
    assert set(steps["year"]) == {2030, 2031, 2032}
    assert (steps["factor_min"].between(0.2, 0.999) & steps["factor_max"].between(1.001, 4)).all()

    assert fielded.attempt("export", run["run_id"], "--out", fielded.folder / "out")[0] == 0
    exported = pd.read_csv(fielded.folder / "out" / "analysis" / "2030-2032" / "analysis.csv")
    total = fielded.table(run, "estimates").query("domain == 'all' and statistic == 'total'")
    np.testing.assert_allclose((exported["weight"] * exported["cases"]).sum(), total["estimate"])
    assert exported.filter(like="replicate_").shape[1] == 4

    status, _, message = fielded.attempt("run", "--issued", "--set", 'estimation.calibrate_to_frame=["old"]')
    assert status == 2 and 'names "old"' in message


def test_compare_calibrates_every_scheme(fielded):
    few = ["replicates=100", "schemes=[]", "deep_strands=[]", "redraw_years=[]", "nested_psus=[]"]
    run = fielded.do("compare", *CALIBRATED, *(word for each in few for word in ("--set", f"compare.{each}")))
    summary = fielded.table(run, "comparison")
    assert len(summary) == 2 and (summary["calibration_ratio"] < 0.6).all()
    assert fielded.table(run, "equal_cost_precision")["used_in_design"].all()

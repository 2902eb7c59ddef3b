"""`init` and `check`."""

import pytest

from psuwalk.workspace.design_file import load_design
from tests.surveys import Survey, counts, districts, invoke


def test_init_writes_the_example_and_never_overwrites(tmp_path):
    assert invoke("init", tmp_path)[0] == 0
    status, out, _ = invoke("check", tmp_path / "design.toml")
    assert status == 0 and "3,142 areas in 51 domains" in out
    (tmp_path / "design.toml").write_text("mine")
    assert invoke("init", tmp_path)[0] == 2 and (tmp_path / "design.toml").read_text() == "mine"


def test_init_drafts_a_design_that_runs_for_another_frame(server, tmp_path):
    frame = districts().merge(counts()).rename(columns={"people": "Population", "poor": 'so "arm" ö'})
    frame.assign(pct_old=12.5).to_crs(3035).to_file(tmp_path / "kreise.gpkg")
    assert invoke("init", tmp_path / "new", "--frame", tmp_path / "kreise.gpkg")[0] == 0
    survey = Survey(tmp_path / "new")
    drafted = load_design(survey.design).frame
    assert (drafted.id, drafted.size, drafted.boundary) == (["code"], "Population", "region")
    assert drafted.counts == ['so "arm" ö', "cases"]
    assert set(survey.table(survey.do("run"), "estimates")["domain"]) == {"all", "east", "west"}


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_init_asks_for_what_it_cannot_guess(tmp_path):
    districts().merge(counts()).set_crs(None, allow_override=True).to_file(tmp_path / "bare.shp")
    status, _, err = invoke("init", tmp_path, "--frame", tmp_path / "bare.shp")
    assert status == 0 and "Set frame.size" in err and "# crs =" in (tmp_path / "design.toml").read_text()


def test_check_reports_every_fault_and_writes_nothing(tmp_path):
    survey = Survey.write(tmp_path)
    before = set(tmp_path.rglob("*"))
    faults = ["stratification.n=500", 'walk.variables=["por"]', 'adjacency.add=[["D00", "X99"]]']
    status, _, err = invoke("check", survey.design, *(word for fault in faults for word in ("--set", fault)))
    assert status == 2 and "can form at most" in err and 'Did you mean "poor"?' in err and "X99" in err
    assert set(tmp_path.rglob("*")) == before
    for name in ("counts.csv", "districts.geojson"):
        (tmp_path / name).unlink()
    assert invoke("check", survey.design)[2].count("does not exist") == 2

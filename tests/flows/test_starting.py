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


def test_init_drafts_a_design_that_runs_for_another_frame(serverless, tmp_path):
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


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("stratification.n_per_domain={East=3}", 'Did you mean "east"?'),
        ('stratification.take_all=["D00", "X99"]', "no area has: X99."),
        ('walk.variables=["name"]', "holds text"),
        ("stratification.n=1", "each of 2 domains"),
    ],
)
def test_check_refuses_what_a_run_would(tmp_path, override, words):
    status, _, err = invoke("check", Survey.write(tmp_path).design, "--set", override)
    assert status == 2 and words in err


def test_check_warns_when_it_passes_over_the_design_in_this_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "not design.toml" not in invoke("check", "--set", "seed=x")[2]
    Survey.write(tmp_path)
    assert "not design.toml" in invoke("check", "--set", "seed=x")[2]


def test_init_takes_the_columns_that_it_cannot_guess(tmp_path):
    districts().merge(counts()).to_file(frame := tmp_path / "map.gpkg")
    assert "people, poor" in invoke("init", tmp_path / "bare", "--frame", frame)[2]
    assert invoke("init", tmp_path / "no", "--frame", frame, "--size", "peple")[0] == 2
    assert invoke("init", tmp_path / "mine.toml")[0] == invoke("init", tmp_path, "--size", "people")[0] == 2
    design = tmp_path / "my folder" / "design.toml"
    status, out, _ = invoke("init", design.parent, "--frame", frame, "--id", "CODE", "--size", "People")
    assert status == 0 and f'psuwalk check "{design}"' in out
    drafted = load_design(design)
    assert (
        drafted.frame.size == "people" and "poor" in drafted.frame.counts and drafted.formation.min_size > 0
    )


@pytest.mark.parametrize("n_areas", [1, 2, 3])
def test_the_draft_for_a_tiny_frame_is_valid(tmp_path, n_areas):
    districts().merge(counts()).head(n_areas).to_file(tmp_path / "map.gpkg")
    invoke("init", tmp_path, "--frame", tmp_path / "map.gpkg", "--size", "people")
    assert invoke("check", tmp_path / "design.toml")[0] == 0


def test_a_size_named_size_may_be_a_count_and_a_variable(tmp_path):
    districts().merge(counts()).rename(columns={"people": "size"}).to_file(tmp_path / "map.gpkg")
    invoke("init", tmp_path, "--frame", tmp_path / "map.gpkg")
    overrides = ["--set", 'frame.counts=["size", "poor", "cases"]', "--set", 'formation.variables=["size"]']
    assert invoke("check", tmp_path / "design.toml", *overrides)[0] == 0

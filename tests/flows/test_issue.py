import numpy as np
import pandas as pd
import pytest
import shapely

from psuwalk import read_labels, write_table
from psuwalk.flows import advance_year, run_design
from psuwalk.workspace.ledger import Ledger
from tests.surveys import Survey, computed, counts, districts

pytestmark = pytest.mark.usefixtures("serverless")

DRAWN = ["year", "stratum", "strand", "unit_id", "probability", "weight"]


def assert_same_sample(one, other):
    pd.testing.assert_frame_equal(one[DRAWN].reset_index(drop=True), other[DRAWN].reset_index(drop=True))


def test_issued_years_are_those_that_run_shows(issuing, issued, first):
    assert issuing.ledger() == [(2030, 1, "start"), (2031, 1, "step")]
    explored = issuing.table(first, "sample")
    for year, run in issued.items():
        assert_same_sample(issuing.table(run, "sample"), explored[explored["year"] == year])


def test_an_issued_year_is_returned_unchanged_though_the_design_and_frame_are_not(issuing, issued):
    (issuing.folder / "counts.csv").unlink()
    again = issuing.do("advance", "--year", 2030, "--set", "seed=99", "--refresh", "sample")
    assert_same_sample(issuing.table(again, "sample"), issuing.table(issued[2030], "sample"))
    assert len(issuing.ledger()) == 2 and "is unchanged" in issuing.notes(again)
    assert "changes only with --replace" in issuing.notes(again)
    status, out, err = issuing.attempt("advance", "--year", 2031, "--set", "seed=99")
    assert status == 0 and "is unchanged" in out and "differ now: seed, frame.tables.1.path." in err


def test_the_walk_goes_on_from_a_design_that_this_release_would_refuse(issuing, first, monkeypatch):
    read = Ledger._read

    def with_a_withdrawn_setting(ledger):
        entries, head = read(ledger)
        entries[0].design["compare"]["withdrawn"] = 1
        return entries, head

    monkeypatch.setattr(Ledger, "_read", with_a_withdrawn_setting)
    run = issuing.do("advance", "--year", 2032)
    assert_same_sample(issuing.table(run, "sample"), issuing.table(first, "sample").query("year == 2032"))
    assert "no longer accepts the design stored for 2030" in issuing.notes(run)


def test_a_step_is_made_from_the_ledger_alone(issuing, first, monkeypatch):
    monkeypatch.setattr("psuwalk.walk.plan_walk", lambda *_, **__: pytest.fail("the solver was called"))
    issuing.drift(0.1)
    changes = ["--set", "seed=99", "--set", "walk.objective=least_travel", "--set", "draw.scheme=fresh"]
    run = issuing.do("advance", "--year", 2032, *changes)
    assert_same_sample(issuing.table(run, "sample"), issuing.table(first, "sample").query("year == 2032"))
    assert "wait for a redesign: seed, walk.objective, draw.scheme" in issuing.notes(run)
    assert 0.05 < issuing.table(run, "drift").set_index("domain").loc["all", "drift"] < 0.15
    cvs = issuing.table(run, "expected_cvs").set_index(["domain", "variable"]).loc["all", "size"]
    assert cvs["cv_then"] < 1e-12 < 0.005 < cvs["cv_now"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["advance", "--year", 2033], "would skip 2032"),
        (["advance", "--year", 2029], "starts at 2030"),
        (["advance", "--year", 2031, "--replace"], "needs a reason"),
        (["advance", "--year", 2030, "--replace", "--reason", "x"], "2031 was drawn from it"),
        (["advance", "--year", 2032, "--replace", "--reason", "x"], "has not been issued"),
        (["redesign", "--year", 2031], "issued without a redesign"),
        (["redesign", "--year", 2030], "the first year"),
    ],
)
def test_refusals_leave_the_ledger_as_it_is(issuing, arguments, message):
    status, _, err = issuing.attempt(*arguments)
    assert status == 2 and message in err
    assert len(issuing.ledger()) == 2


@pytest.mark.parametrize("arguments", [["redesign"], ["run", "--issued"]])
def test_an_empty_ledger_points_to_advance(survey, arguments):
    status, _, err = survey.attempt(*arguments)
    assert status == 2 and "psuwalk advance" in err


def test_a_replacement_keeps_both_versions_and_the_walk_goes_on_from_it(issuing, issued):
    replace = ["advance", "--year", 2031, "--replace", "--reason", "the list leaked", "--set", "seed=8"]
    run = issuing.do(*replace)
    assert "is unchanged" in issuing.notes(issuing.do(*replace))
    following = issuing.do("advance", "--year", 2032)
    assert issuing.ledger()[1:] == [(2031, 1, "step"), (2031, 2, "step"), (2032, 1, "step")]
    entries = issuing.do("history")["ledger"]
    assert [entry["replaced"] for entry in entries] == [False, True, False, False]
    assert entries[2]["reason"] == "the list leaked"
    replacement = issuing.table(run, "sample")
    assert replacement["unit_id"].tolist() != issuing.table(issued[2031], "sample")["unit_id"].tolist()
    assert (
        issuing.table(following, "issued_sample").query("year == 2031")["unit_id"].tolist()
        == replacement["unit_id"].tolist()
    )
    assert (
        "has since been replaced"
        in issuing.attempt("export", issued[2031]["run_id"], "--out", issuing.folder / "x")[2]
    )
    assert issuing.do("verify", "--replay")["ok"]


@pytest.mark.parametrize(("fixture", "year"), [("survey", 2030), ("issuing", 2031)])
def test_a_correction_does_not_bring_back_a_withdrawn_sample(request, fixture, year):
    survey = request.getfixturevalue(fixture)
    advance = ["advance", "--year", year]
    withdrawn, anew, corrected = (
        survey.table(survey.do(*advance, *options), "sample")
        for options in (
            [],
            ["--replace", "--reason", "leaked", "--set", "seed=8"],
            ["--replace", "--reason", "typo"],
        )
    )
    assert_same_sample(corrected, anew)
    assert anew["unit_id"].tolist() != withdrawn["unit_id"].tolist()


def test_a_redesign_takes_merged_and_renamed_areas_and_is_not_doubled(issuing):
    shapes, table = districts().set_index("code"), counts().set_index("code")
    shapes.loc["D00", "geometry"] = shapely.union(*shapes.geometry[["D00", "D01"]])
    table.loc["D00"] += table.loc["D01"]
    names = {"D00": "M1", "D14": "City"}
    shapes.drop("D01").rename(names).to_file(issuing.folder / "districts.geojson")
    table.drop("D01").rename(names).to_csv(issuing.folder / "counts.csv")

    run = issuing.do("redesign")
    assert issuing.table(run, "whereabouts").query("area_id == 'City'")["share"].tolist() == [1]
    assert issuing.table(run, "shared")["size"].sum() == pytest.approx(counts()["people"].sum())
    assert "City" in set(issuing.table(run, "sample")["unit_id"])
    issuing.do("redesign", "--set", "name=Renamed", "--set", "draw.years=9")
    issuing.do("advance", "--year", 2033)
    assert issuing.ledger()[2:] == [(2032, 1, "redesign"), (2033, 1, "step")]

    pooled = issuing.do("run", "--issued")
    assert issuing.table(pooled, "issued_sample").groupby("year")["period"].first().tolist() == [1, 1, 2, 2]
    totals = issuing.table(pooled, "estimates").query("domain == 'all' and statistic == 'total'")
    assert totals["window"].tolist() == ["2030-2032", "2031-2033"] and (totals["se"] > 0).all()
    assert len(issuing.ledger()) == 4 and issuing.do("verify", "--replay")["ok"]


@pytest.mark.parametrize(
    ("rule", "spread", "actions"),
    [
        ("redesign_every = 1", 0, ["redesign", "redesign"]),
        ("redesign_every = 3", 0, ["step", "redesign"]),
        ("redesign_past_drift = 0.05", 0.1, ["redesign", "step"]),
        ("redesign_past_drift = 0.5", 0.1, ["step", "step"]),
    ],
)
def test_a_design_chooses_when_to_redesign(issuing, rule, spread, actions):
    issuing.append(f"[operations]\n{rule}")
    issuing.drift(spread)
    for year in (2032, 2033):
        run = advance_year(issuing.design, year=year, workspace=issuing.workspace)
    assert [action for *_, action in issuing.ledger()[2:]] == actions
    assert ("draw.move_at_redesign" in issuing.notes(run)) == (rule == "redesign_every = 1")


@pytest.mark.parametrize(
    ("spread", "change", "task"),
    [
        (0.1, "name=Renamed", "keep_strata"),
        (0.4, "name=Renamed", "stratify_psus"),
        (0.1, "stratification.n=15", "stratify_psus"),
        (0.1, "operations.redesign_keeps=[]", "stratify_psus"),
    ],
)
def test_by_default_a_redesign_keeps_the_strata_if_only_the_sizes_drifted(issuing, spread, change, task):
    issuing.drift(spread)
    run = issuing.do("redesign", "--set", change)
    assert issuing.manifest(run)["stages"]["strata"]["task"].endswith(task)
    assert ("the strata are kept" in issuing.notes(run)) == (task == "keep_strata")
    assert issuing.table(run, "psus")["size"].min() >= 1500


@pytest.mark.parametrize("keeps", [["psus"], ["psus", "strata"]])
def test_a_redesign_can_keep_the_psus_and_strata_and_follow_the_new_sizes(issuing, issued, keeps):
    issuing.drift(0.1)
    run = issuing.do("redesign", "--set", f"operations.redesign_keeps={keeps}")
    pd.testing.assert_frame_equal(issuing.table(run, "assignment"), issuing.table(issued[2030], "assignment"))
    old, new = (issuing.table(one, "psus") for one in (issued[2030], run))
    assert new["size"].sum() == pd.read_csv(issuing.folder / "counts.csv")["people"].sum()
    share = new["size"] / new.groupby("stratum")["size"].transform("sum")
    np.testing.assert_allclose(
        new["probability"], share * new.groupby("stratum")["probability"].transform("sum")
    )
    if "strata" in keeps:
        assert new["stratum"].tolist() == old["stratum"].tolist()


def test_segments_and_responses_from_the_field_to_the_analysis_file(tmp_path):
    survey = Survey.write(tmp_path / "survey")
    survey.add_blocks()
    years = [survey.do("advance", "--year", year) for year in (2030, 2031, 2032, 2033)]
    field = pd.concat([survey.table(run, "field") for run in years], ignore_index=True)
    pd.testing.assert_frame_equal(field, survey.table(survey.do("run"), "field"))

    answers = field.query("year < 2033").loc[lambda rows: rows.index.repeat(3)]
    answers["smokes"] = np.random.default_rng(0).integers(0, 2, len(answers))
    answers["phone"] = 5550100 + np.arange(len(answers))
    write_table(
        answers[["year", "unit_id", "segment_id", "smokes", "phone"]],
        survey.folder / "answers.sav",
        labels={"smokes": "Smokes daily"},
    )
    survey.design.write_text(
        survey.design.read_text().replace(
            'rehearsal = { outcomes = { cases = "cases" } }',
            'proportions = ["smokes"]\nresponses = { path = "answers.sav" }',
        )
    )
    assert not {"estimates"} & (other := survey.do("run", "--set", "seed=8"))["stages"].keys()
    assert "psuwalk run --issued" in survey.notes(other)
    # As it draws just what was issued, a plain run may estimate.
    assert "estimates" in survey.do("run", "--set", "draw.years=3")["stages"]
    run = survey.do("run", "--issued")
    assert computed(run) == ["estimates", "report"]
    [estimate] = survey.table(run, "estimates").query("domain == 'all'").itertuples()
    assert (estimate.window, estimate.estimate) == (
        "2030-2032",
        pytest.approx(np.average(answers["smokes"], weights=answers["weight"])),
    )

    files = []
    for name in ("one", "two"):
        assert survey.attempt("export", "--out", tmp_path / name, "--format", "csv,dta")[0] == 0
        [path] = (tmp_path / name / "analysis" / "2030-2032").glob("*.dta")
        files.append(pd.read_stata(path))
    pd.testing.assert_frame_equal(*files)
    assert files[0]["weight"].sum() == pytest.approx(answers["weight"].sum() / 3)
    assert (tmp_path / "one" / "field" / "sample.gpkg").exists()
    assert "smokes" in files[0] and "phone" not in files[0]
    assert read_labels(path)["smokes"].label == "Smokes daily"
    published = pd.read_csv(tmp_path / "one" / "tables" / "estimates.csv").iloc[0]
    assert [published["variable_label"], published["estimate"]] == [
        "Smokes daily",
        pytest.approx(estimate.estimate),
    ]
    methods = (tmp_path / "one" / "tables" / "methods.txt").read_text("utf-8")
    assert "conditional Poisson sampling" in methods and "seed" not in methods


def test_by_default_a_redesign_searches_again_for_strata_that_have_bounds(survey):
    bound = ["--set", "stratification.min_units=3"]
    survey.do("advance", "--year", 2030, *bound)
    assert survey.manifest(survey.do("redesign", *bound))["stages"]["strata"]["task"].endswith(
        "stratify_psus"
    )


def test_segments_in_north_carolinas_tracts_are_self_weighting(reference, tmp_path):
    tracts = reference / "data" / "tracts_north_carolina_2000.parquet"
    frame = f"{{ path = '{tracts}', id = 'GEOID', size = 'households' }}"
    overrides = [
        "frame.keep={state='NC'}",
        "stratification.n=12",
        f"segments={{ households = 2000, frame = {frame} }}",
    ]
    field = pd.read_parquet(f"{run_design(workspace=tmp_path, overrides=overrides)['path']}/field.parquet")
    stages = field["psu_probability"] * field["segment_probability"] * field["household_rate"]
    rate = 2000 / pd.read_parquet(tracts, columns=["households"])["households"].sum()
    np.testing.assert_allclose([stages, 1 / field["weight"]], rate)
    assert field.groupby("year")["unit_id"].nunique().tolist() == [12] * 5

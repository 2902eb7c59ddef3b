"""Points and a plain list through every command, and what `check` foresees."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.flows.direct import without_server
from tests.surveys import Survey, invoke

DESIGN = """\
[frame]
path = ["north.csv", "south.csv"]
id = "ea"
size = "hh"
domain = "region"
counts = ["poor", "weight"]
{frame}

[formation]
min_size = 60

[stratification]
n = 12
{strata}

[draw]
first_year = 2030
years = 3

[households]
take = 10

[precision]
indicators.poor = {{ count = "poor" }}
cv = 0.25

[compare]
outcomes = ["weight"]
replicates = 100
deep_strands = []
"""
KINDS = {
    "points": {"frame": 'longitude = "x"\nlatitude = "y"', "strata": 'given = ["stratum"]'},
    "list": {"frame": 'order = ["ward"]', "strata": 'variables = ["poor"]'},
}
BLOCKS = """[segments]
segments_per_psu = 2
formation.min_size = 15
frame = { path = "blocks.csv", id = "block", size = "hh" }"""


def areas():
    random = np.random.default_rng(1)
    hh, (x, y) = random.integers(20, 200, 80), random.random((2, 80))
    return pd.DataFrame(
        {
            "ea": np.arange(1, 81),
            "region": np.repeat(["north", "south"], 40),
            "ward": np.arange(80) % 4,
            "stratum": random.choice(["urban", "rural"], 80),
            **{"hh": hh, "x": x, "y": y + np.repeat([11, 10], 40)},
            **{name: random.binomial(hh, random.beta(3, 8, 80)) for name in ("poor", "weight")},
        }
    )


def write(folder, kind, rows=None):
    rows = areas() if rows is None else rows
    for region, own in rows.groupby("region"):
        own.to_csv(folder / f"{region}.csv", index=False)
    blocks = rows.loc[rows.index.repeat(4)].reset_index(drop=True)
    part = blocks.index % 4
    blocks = blocks.assign(block=blocks["ea"].astype(str) + "-" + part.astype(str), hh=blocks["hh"] // 4)
    placed = blocks.assign(longitude=blocks["x"] + part / 1000, latitude=blocks["y"])
    (placed if kind == "points" else blocks).to_csv(folder / "blocks.csv", index=False)
    (folder / "design.toml").write_text(DESIGN.format(**KINDS[kind]))
    return Survey(folder)


@pytest.fixture(autouse=True)
def _in_place():
    with without_server():
        yield


def text_of(survey, run):
    page = (survey.workspace / "runs" / run["run_id"] / "report.html").read_text()
    return re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page)


@pytest.mark.parametrize("kind", KINDS)
def test_a_survey_is_issued_stepped_redesigned_and_exported(tmp_path, kind):
    survey = write(tmp_path, kind)
    survey.append(BLOCKS)
    assert invoke("check", survey.design)[0] == 0
    survey.do("advance", "--year", 2030)
    second = survey.do("advance", "--year", 2031)
    psus, sample = survey.table(second, "psus"), survey.table(second, "sample")
    assert psus["probability"].sum() == pytest.approx(12) and (psus["size"] >= 60).all()
    assert sample["moved_km"].notna().all() if kind == "points" else sample["moved_km"].isna().all()
    assert survey.table(second, "field")["expected_households"].sum() == pytest.approx(240, rel=0.1)
    text = text_of(survey, second)
    assert (" km" in text) == (kind == "points") and "nan" not in text.split()

    rows = areas()
    grown = pd.concat([rows, rows[:1].assign(ea=81, x=rows["x"][0] + 0.001)], ignore_index=True)
    write(tmp_path, kind, grown).append(BLOCKS)
    third = survey.do("redesign", "--year", 2032)
    assert ("81" in set(survey.table(third, "whereabouts")["area_id"])) == (kind == "points")
    assert survey.table(third, "sample")["unit_id"].isin(sample["unit_id"]).sum() >= 6
    status, _, said = survey.attempt("export", third["run_id"], "--out", tmp_path / "out")
    assert status == 0 and list((tmp_path / "out").rglob("sheets_*.html")), said
    assert survey.attempt("verify")[0] == 0


def test_size_forms_the_psus_that_the_design_will_have_within_its_given_strata(tmp_path):
    survey = write(tmp_path, "points")
    sized = survey.manifest(survey.do("size", survey.design, "--out", tmp_path / "sized.toml"))["tables"]
    planned = survey.manifest(survey.do("advance", "--year", 2030))["tables"]
    assert [sized[name] for name in ("graph", "units")] == [planned[name] for name in ("graph", "units")]


def test_a_list_whose_ids_are_all_new_is_redesigned_only_with_a_reason(tmp_path):
    survey = write(tmp_path, "list")
    survey.do("advance", "--year", 2030)
    write(tmp_path, "list", areas().assign(ea=np.arange(501, 581)))
    accept = "--accept", "the new census"
    for refused in (("redesign",), ("advance", "--year", 2031, *accept)):
        assert "psuwalk redesign --accept" in survey.attempt(*refused)[2]
    assert "Expected precision over all stages" in survey.attempt("redesign", *accept, "--dry-run")[1]
    run = survey.do("redesign", *accept)
    sample = survey.table(run, "sample")
    assert len(sample) == 12 and sample["predecessor_id"].isna().all()
    assert any("only by chance" in warning for warning in run["warnings"])


def test_a_psu_that_a_list_has_split_under_new_ids_keeps_its_take(tmp_path):
    survey, fixed = write(tmp_path, "list"), ("--set", "draw.scheme=fixed")
    first = survey.do("advance", "--year", 2030, *fixed)
    before, assignment, rows = survey.table(first, "field"), survey.table(first, "assignment"), areas()
    own = assignment.loc[assignment["unit_id"] == before["unit_id"][0], "area_id"].astype(int)
    write(tmp_path, "list", rows.assign(ea=rows["ea"] + 500 * rows["ea"].isin(own)))
    after = survey.table(survey.do("advance", "--year", 2031, *fixed), "field")
    pd.testing.assert_frame_equal(after.drop(columns="year"), before.drop(columns="year"))


def test_a_plain_list_is_compared_and_sized_without_kilometres(tmp_path):
    survey = write(tmp_path, "list")
    run = survey.do("compare")
    work, equal = survey.table(run, "comparison_fieldwork"), survey.table(run, "equal_cost")
    assert work[["moved_km", "matched_km", "travel_share"]].isna().all(axis=None)
    assert np.allclose(work["cost"], 10_000 * work["new_psus"])
    assert equal[["new_teams", "kilometres", "walk_pays_from"]].isna().all(axis=None)
    assert np.allclose(equal["cost"], equal[["psus", "new_psus", "households"]] @ [5000, 10_000, 200])
    stays = survey.table(run, "comparison").set_index("scheme")["stay_share"]
    assert stays["walk_4_links"] < stays["walk"] < 0.5
    assert "no distances" in (text := text_of(survey, run)) and "(km)" not in text

    status, _, said = invoke(
        "size", survey.design, "--out", tmp_path / "sized.toml", "--workspace", tmp_path / "w"
    )
    assert status == 0 and "no distances" in said and "kilometre" not in (tmp_path / "sized.toml").read_text()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (['walk.objective="least_travel"'], "needs distances"),
        (['formation.method="hilbert"'], "needs shapes or coordinates"),
        (['stratification.variables=["area_km2"]'], "cannot measure without polygons"),
        (['draw.sort_by=["latitude"]'], "cannot measure without coordinates"),
        (["stratification.n=3"], "takes at least 4"),
        (["formation.min_size=0", "stratification.strata=4"], "at least 16 are needed"),
        (['stratification.given=["stratum"]', "stratification.n_per_stratum={town=2}"], '"town"'),
        (['stratification.given=["stratum"]', "stratification.n=7"], "at least 8 are needed"),
        (['stratification.given=["stratum"]', "stratification.n_per_stratum=2"], "add up to 8"),
        (['stratification={given=["stratum"], n_per_domain={north=6}}'], "No sample is given for 2"),
        (['precision.indicators.poor={count="size", base="poor"}'], "must be a share of"),
        (['segments.frame={path="blocks.csv", id="block", size="hh", keep={ward=9}}'], 'no row has "9"'),
        (['segments.frame={path="blocks.csv", id=["region", "block"], size="hh"}'], "no block begins"),
        (['segments.frame={path="blocks.csv", id="block", size="hh"}', "households.take={north=5}"], "south"),
    ],
)
def test_check_refuses_what_the_run_would(tmp_path, overrides, words):
    options = [word for override in overrides for word in ("--set", override)]
    status, _, said = invoke("check", write(tmp_path, "list").design, *options)
    assert status == 2 and words in said, said


def test_check_allows_for_a_stratum_whose_small_areas_form_one_psu(tmp_path):
    rows = areas().assign(stratum="rural")
    rows.loc[:2, ["stratum", "hh", "poor"]] = "urban", 25, 5
    assert invoke("check", write(tmp_path, "points", rows).design, "--set", "stratification.n=5")[0] == 0


def test_blocks_with_the_ids_of_the_areas_lie_in_those_areas(tmp_path):
    survey = write(tmp_path, "list")
    survey.append('[segments]\nframe = { path = ["north.csv", "south.csv"], id = "ea", size = "hh" }')
    status, _, said = invoke("check", survey.design)
    assert status == 0 and "left out" not in said.replace("of shape are left out", ""), said

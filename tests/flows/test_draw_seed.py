"""`draw.seed` decides the sample, and nothing about the design."""

import pytest

from tests.surveys import computed

pytestmark = pytest.mark.usefixtures("serverless")


def units(survey, run, name="sample", column="unit_id"):
    return survey.table(run, name)[column].tolist()


def test_a_new_seed_of_the_draw_leaves_the_design_as_it_was_reviewed(survey, first):
    other = survey.do("run", "--set", "draw.seed=0")
    assert computed(other)[0] == "sample"
    assert units(survey, other) != units(survey, first)
    assert units(survey, survey.do("run", "--set", "draw.seed=7")) == units(survey, first)


def test_the_ledger_issues_what_run_shows_and_every_later_draw_follows_the_seed_of_the_draw(survey, first):
    survey.add_blocks()
    seed = ["--set", "draw.seed=0"]
    shown = survey.table(survey.do("run", *seed), "field")
    for year in (2030, 2031):
        issued = survey.do("advance", "--year", year, *seed)
        assert units(survey, issued, "field", "segment_id") == list(
            shown.query("year == @year")["segment_id"]
        )
    assert survey.table(issued, "psus").equals(survey.table(first, "psus"))

    replace = ["advance", "--year", 2031, "--replace", "--reason"]
    anew = survey.do(*replace, "leaked", "--set", "draw.seed=1")
    assert units(survey, anew) != units(survey, issued)
    assert "wait for a redesign" not in survey.notes(anew)
    assert units(survey, survey.do(*replace, "typo", *seed)) == units(survey, anew)

    redesigned = survey.do("redesign", "--year", 2032, *seed)
    again = survey.do("redesign", "--year", 2032, "--replace", "--reason", "leaked", "--set", "draw.seed=2")
    assert survey.table(again, "psus").equals(survey.table(redesigned, "psus"))
    assert units(survey, again) != units(survey, redesigned)

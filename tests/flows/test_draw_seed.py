"""`draw.seed` decides the sample, and nothing about the design."""

from tests.surveys import computed


def units(survey, run, name="sample", column="unit_id"):
    return survey.table(run, name)[column].tolist()


def test_a_new_seed_of_the_draw_leaves_the_design_as_it_was_reviewed(survey, first):
    other = survey.do("run", "--set", "draw.seed=0")
    assert computed(other)[0] == "sample"
    assert units(survey, other) != units(survey, first)
    assert units(survey, survey.do("run", "--set", "draw.seed=7")) == units(survey, first)

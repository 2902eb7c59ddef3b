"""A short run of the benchmark's simulation, on some of the example's states."""

import pytest

from tests.estimation.simulation import estimate_each, example_design, judge, redesigned_walks, walks

STATES = ["AL", "AR", "CO", "DE", "IA", "IN", "KS", "MS", "OK", "OR", "SC", "WI"]


@pytest.fixture(scope="module")
def design():
    return example_design(STATES)


def assert_sound(estimates):
    verdicts = judge(estimates)
    assert (verdicts["bias_z"] ** 2).mean() < 2
    assert 0.85 < verdicts["variance_ratio"].mean() < 1.15
    assert 0.93 < verdicts["coverage"].mean() < 0.97


@pytest.mark.parametrize(("persons", "samples"), [(None, 210), (300, 90)])
def test_estimates_are_unbiased_and_their_intervals_cover(design, persons, samples):
    assert_sound(estimate_each(walks(design, samples), [design], persons=persons, at_once=30))


def test_intervals_cover_across_a_redesign(design):
    new = design.stratified(1, "pop_2011")
    assert_sound(estimate_each(redesigned_walks(design, new, 80), [design, new], at_once=40))

"""Calibration and the unit-by-unit draw, against enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.errors import PsuwalkError
from psuwalk.sampling import pps_probabilities
from psuwalk.walk import poisson
from tests.walk.enumeration import explore


def design(weight, n):
    """Each sample's probability, in exact arithmetic."""
    products = {
        sample: math.prod(Fraction(weight[unit]) for unit in sample)
        for sample in itertools.combinations(range(len(weight)), n)
    }
    total = sum(products.values())
    return {sample: float(product / total) for sample, product in products.items()}


def inclusion(weight, n):
    samples = design(weight, n).items()
    return np.array([math.fsum(p for sample, p in samples if unit in sample) for unit in range(len(weight))])


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=8), st.data())
def test_calibrated_weights_give_the_probabilities(exponents, data):
    n = data.draw(st.integers(1, len(exponents) - 1))
    probability = inclusion(10.0 ** np.array(exponents), n)
    weight, error = poisson.calibrate(probability, n)
    np.testing.assert_allclose(inclusion(weight, n), probability, rtol=1e-13)
    assert error < 1e-14


@pytest.mark.parametrize("n", [1, 3, 5])
def test_the_draw_gives_each_sample_the_product_of_its_weights(n):
    weight = np.array([3, 1e-4, 2, 50, 1, 0.5])
    chances = poisson.turn_chances(weight, n)
    law = explore(lambda numbers: tuple(poisson.take_in_turn.py_func(chances, numbers)[0]))
    assert law == pytest.approx(design(weight, n), abs=1e-15)


@pytest.mark.parametrize("number", [0.0, np.nextafter(1, 0)])
def test_extreme_numbers_still_give_n_units(number):
    taken = poisson.take_in_turn(
        poisson.turn_chances(np.array([1e-30, 1, 1e9, 1e-30]), 3), np.full((1, 4), number)
    )
    assert len(set(taken[0])) == 3


def test_a_large_stratum_neither_overflows_nor_loses_digits():
    """The sum of all products of 1,500 of these weights is far below the smallest float."""
    probability = pps_probabilities(np.random.default_rng(0).uniform(1e-6, 1, 4000), 1500)
    weight, error = poisson.calibrate(probability, 1500)
    assert error < 1e-13
    # Conditional Poisson is Poisson sampling given the count, which gives one unit's probability another way.
    odds = weight * (probability / (1 - probability)).sum()
    count = np.ones(1)
    for chance in (odds / (1 + odds))[1:]:
        count = np.convolve(count, [1 - chance, chance])
    assert odds[0] * count[1499] / (odds[0] * count[1499] + count[1500]) == pytest.approx(
        probability[0], 1e-12
    )


def test_probabilities_that_no_design_has_are_an_error():
    with pytest.raises(PsuwalkError, match="calibration"):
        poisson.calibrate(np.array([0.5, 0.5, 0.5]), 2)

import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.sampling import bounded_shares, pps_probabilities


@pytest.mark.parametrize(
    ("sizes", "n", "expected"),
    [
        ([100, 1, 1], 2, [1, 0.5, 0.5]),
        ([100, 10, 1, 1, 0], 3, [1, 1, 0.5, 0.5, 0]),
        ([0.1, 0.2, 0.3], 2, [1 / 3, 2 / 3, 1]),
        ([0.1] * 7, 7, [1] * 7),
        ([5, 0, 1], 3, [1, 0, 1]),
    ],
)
def test_certainty_units_are_taken_out(sizes, n, expected):
    probability = pps_probabilities(np.array(sizes, dtype=float), n)
    np.testing.assert_allclose(probability, expected, atol=1e-15)
    np.testing.assert_array_equal(probability == 1, np.array(expected) == 1)


def test_probabilities_agree_with_the_r_package_sampling(reference):
    cases = json.loads((reference / "reference/sampling_expected.json").read_text())["inclusionprobabilities"]
    for case in cases:
        probability = pps_probabilities(np.array(case["size"], dtype=float), case["n"])
        np.testing.assert_allclose(probability, case["pik"], atol=1e-15)


@given(st.lists(st.integers(1, 10**6), min_size=2, max_size=12), st.data())
def test_probabilities_equal_those_of_exact_arithmetic(sizes, data):
    n, certain = data.draw(st.integers(1, len(sizes) - 1)), set()
    for _ in sizes:
        rest = sum(size for unit, size in enumerate(sizes) if unit not in certain)
        exact = [Fraction((n - len(certain)) * size, rest) for size in sizes]
        certain |= {unit for unit, chance in enumerate(exact) if chance >= 1}
    expected = [1.0 if unit in certain else float(chance) for unit, chance in enumerate(exact)]
    np.testing.assert_allclose(pps_probabilities(np.array(sizes, dtype=float), n), expected, rtol=1e-14)


def test_shares_keep_their_bounds_and_spend_the_total():
    assert bounded_shares([1, 2, 3, 94], 20, 2, 8) == pytest.approx([2, 4, 6, 8])
    assert bounded_shares([1, 1, 4], 22, 0, 4, costs=[1, 4, 3]) == pytest.approx([2, 2, 4])

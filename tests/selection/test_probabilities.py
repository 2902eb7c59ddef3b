import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psuwalk.sampling import pps_probabilities
from psuwalk.selection.probabilities import segment_count

size_lists = st.lists(st.integers(0, 30) | st.floats(1e-3, 1e6), min_size=1, max_size=25)


@pytest.mark.parametrize(
    ("sizes", "wanted", "rate", "expected"),
    [
        pytest.param([10, 20, 30, 40], 2, 0.01, [0.2, 0.4, 0.6, 0.8], id="proportional"),
        pytest.param([100, 1, 1], 2, 0.01, [1, 0.5, 0.5], id="certainty"),
        pytest.param([100, 40, 5, 5], 3, 0.01, [1, 1, 0.5, 0.5], id="certainty in two rounds"),
        pytest.param([1, 30, 60], 1, 0.1, [0.1, 0.3, 0.6], id="small"),
        pytest.param([0, 30, 60], 1, 0.1, [0.1, 0.3, 0.6], id="empty"),
        pytest.param([0, 0, 0, 0], 3, 0.1, [0.25] * 4, id="all empty"),
        pytest.param([5, 9], 4, 0.1, [1, 1], id="few"),
        pytest.param([5, 9, 0, 0], 4, 0.1, [1, 1, 0.5, 0.5], id="few and empty"),
        pytest.param([7] * 10, 2, 0.45, [0.5] * 10, id="more needed"),
        pytest.param([7] * 10, 2, 0.3, [0.3] * 10, id="just enough"),
        pytest.param([0, 1, 50], 1, 2.5, [1, 1, 1], id="rate out of reach"),
    ],
)
def test_probabilities_worked_by_hand(sizes, wanted, rate, expected):
    sizes = np.array(sizes, dtype=float)
    assert pps_probabilities(sizes, segment_count(sizes, wanted, rate), rate) == pytest.approx(expected)


@settings(max_examples=300)
@given(size_lists, st.integers(1, 12), st.floats(1e-6, 1) | st.sampled_from([0.1, 0.25, 0.5, 1 / 3]))
def test_probabilities_are_proportional_between_the_rate_and_one(sizes, wanted, rate):
    sizes = np.array(sizes, dtype=float)
    count = segment_count(sizes, wanted, rate)
    probabilities = pps_probabilities(sizes, count, rate)

    assert probabilities.sum() == pytest.approx(count, abs=1e-10)
    assert (probabilities >= rate * (1 - 1e-11)).all()
    assert (probabilities <= 1).all()
    assert (np.diff(probabilities[np.argsort(sizes)]) >= -1e-11).all()
    free = (probabilities > rate * (1 + 1e-9)) & (probabilities < 1) & (sizes > 0)
    if free.any():
        factor = probabilities[free][0] / sizes[free][0]
        assert probabilities == pytest.approx(np.clip(factor * sizes, rate, 1))

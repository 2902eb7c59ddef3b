"""The tilt against a general optimiser, numerical derivatives and the jackknife."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from psuwalk.sampling.tilting import Tilted, tilt_penalty, visit_noise

SHARES = {"year": [1.0], "pooled": [0.2, 0.3, 0.5], "change": [-1.0, 1.0], "overlapping": [-0.5, 0.0, 0.5]}


def visits(years, strands, rates=4, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(1, 3, (years, strands)), random.normal(0, 1, (years, strands, rates))


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
def test_the_weights_are_the_nearest_that_pay_for_their_imbalance(shares):
    """The problem is solved here for the weights themselves, where the product solves for the slopes."""
    shares = np.array(shares)
    weights, scores = visits(len(shares), 4)
    plain = weights / weights.sum(axis=1, keepdims=True)

    def cost(logs):
        tilted = special.softmax(logs.reshape(plain.shape), axis=1)
        imbalance = np.einsum("t,tk,tkj->j", shares, tilted, scores)
        return np.abs(shares) @ special.rel_entr(tilted, plain).sum(axis=1) + imbalance @ imbalance / 0.6

    best = optimize.minimize(cost, np.log(plain).ravel(), jac="3-point", tol=1e-10).x.reshape(plain.shape)
    found = Tilted.solve(weights, scores, shares, 0.3).factor * plain
    np.testing.assert_allclose(found, special.softmax(best, axis=1), atol=1e-6)


def test_without_a_penalty_the_calibration_is_exact():
    weights, scores = visits(3, 40)
    tilted = weights * Tilted.solve(weights, scores, np.full(3, 1 / 3), 1e-12).factor
    shares = tilted / tilted.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(np.einsum("tk,tkj->j", shares, scores), 0, atol=1e-9)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(SHARES.values())),
    st.integers(1, 6),
    st.integers(1, 8),
    st.floats(1e-3, 1e3),
    st.integers(0, 1000),
)
def test_any_replicates_keep_positive_weights_and_their_years_totals(shares, strands, rates, penalty, seed):
    shares, random = np.array(shares), np.random.default_rng(seed)
    scores = random.choice([-3.0, 0.0, 0.5, 3.0], (len(shares), strands, rates))
    weights = random.lognormal(0, 2, (5, len(shares), strands)) * (random.random((5, 1, strands)) < 0.7)
    tilted = Tilted.solve(weights, scores, shares, penalty)
    assert (tilted.factor[weights > 0] > 0).all() and np.isfinite(tilted.factor).all()
    np.testing.assert_allclose((weights * tilted.factor).sum(axis=-1), weights.sum(axis=-1))
    alone = Tilted.solve(weights[3], scores, shares, penalty).factor
    np.testing.assert_allclose(alone, tilted.factor[3], rtol=1e-5, atol=1e-9)
    # An outcome that is the same everywhere has no error that the plain weights would not give it.
    parts = tilted.linearise((weights * tilted.factor)[..., None])[..., 0]
    np.testing.assert_allclose(parts, weights, atol=1e-6 * weights.max(initial=1))


def estimated(shares, strands):
    """A total as a function of multipliers on the strands' weights, and the strands' linearised parts."""
    shares = np.array(shares)
    weights, scores = visits(len(shares), strands)
    y = 3 + scores @ [1, -1, 0.5, 0] + np.random.default_rng(1).normal(0, 0.5, weights.shape)
    tilted = Tilted.solve(weights, scores, shares, 4 / weights.size)

    def total(multipliers):
        own = weights * multipliers[:, None]
        return (own * Tilted.solve(own, scores, shares, tilted.penalty).factor * y).sum(axis=-1) @ shares

    parts = tilted.linearise((shares[:, None] * weights * tilted.factor * y)[..., None])
    return total, parts[..., 0].sum(axis=0)


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
def test_in_a_large_sample_a_strands_part_is_the_derivative_of_the_estimate(shares):
    total, parts = estimated(shares, 3000)
    steps = 1e-3 * np.eye(10, 3000)
    np.testing.assert_allclose(parts[:10], (total(1 + steps) - total(1 - steps)) / 2e-3, atol=0.02)


@pytest.mark.parametrize("shares", SHARES.values(), ids=SHARES)
def test_in_a_small_sample_the_variance_is_near_the_jackknifes(shares):
    total, parts = estimated(shares, 8)
    deleted = total((1 - np.eye(8)) * 8 / 7)
    assert 8 * parts.var(ddof=1) == pytest.approx(7 * deleted.var(), rel=0.2)


def test_the_tilt_weakens_with_the_take_and_strengthens_with_the_psus():
    noise = visit_noise([5000, 250, 70, 70], [0, 0, 0, 4], [1, 0, 0, 0])
    np.testing.assert_allclose(noise, [0, 49 / 250, 0.7, 49 * (0.05 / 4 + 0.95 / 70)])
    weights, scores = np.ones((3, 5)), visits(3, 5)[1] * [1, 1, 1, 0]
    fresh, fixed = np.arange(15).reshape(3, 5), np.tile(np.arange(5), (3, 1))
    both = [np.stack([each, each]) for each in (weights, scores)]
    penalties = tilt_penalty(*both, np.full(3, 1 / 3), np.stack([fresh, fixed]), 0.7)
    np.testing.assert_allclose(penalties, [3 * (1 / 15 + 1.4 / 15), 3 * (1 / 5 + 1.4 / 15)])

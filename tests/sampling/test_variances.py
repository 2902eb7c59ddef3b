"""Each formula against every possible sample of a small population."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.sampling import hajek_variance, satterthwaite_df, strand_variance
from tests.estimation.designs import slow_variance

Y = np.array([12.0, 1, 7, 30, 2, 9])


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_equal_probabilities_make_both_variances_exact(n):
    totals = np.array(list(itertools.combinations(Y * 6 / n, n)))
    truth = totals.sum(axis=1).var()
    assert hajek_variance(Y, np.full(6, n / 6), np.zeros(6, dtype=int)) == pytest.approx([truth])
    if n > 1:
        assert strand_variance(totals, n / 6, np.zeros(n)).mean() == pytest.approx(truth)


def test_one_draw_with_unequal_probabilities_has_its_exact_variance():
    """A certainty unit and one that is never drawn share the stratum, and add nothing."""
    chance = np.array([0.6, 0.1, 0.05, 0.25, 1, 0])
    truth = chance[:4] @ (Y[:4] / chance[:4] - Y[:4].sum()) ** 2
    found = hajek_variance(np.array([Y, 2 * Y]), chance, np.zeros(6, dtype=int))
    np.testing.assert_allclose(found, [[truth], [4 * truth]])


def test_hajeks_approximation_is_near_conditional_poisson_sampling():
    weight, samples = np.array([1.0, 2, 3, 4, 2, 1]), np.array(list(itertools.combinations(range(6), 3)))
    law = weight[samples].prod(axis=1) / weight[samples].prod(axis=1).sum()
    chance = np.bincount(samples.ravel(), np.repeat(law, 3))
    truth = law @ ((Y / chance)[samples].sum(axis=1) - Y.sum()) ** 2
    found = hajek_variance(np.tile(Y, 2), np.tile(chance, 2), np.repeat([1, 0], 6))
    assert found == pytest.approx([truth, truth], rel=0.05)


@given(st.integers(0, 10_000), st.lists(st.integers(2, 4), min_size=1, max_size=4), st.booleans())
def test_the_strand_variance_follows_its_formula(seed, counts, corrected):
    generator = np.random.default_rng(seed)
    strata = generator.permutation(np.repeat(np.arange(len(counts)), counts))
    totals, chances = generator.normal(50, 9, (3, len(strata))), generator.uniform(0, 0.7, (3, len(strata)))
    expected = [
        [slow_variance(t[strata == h], 1 - corrected * p[strata == h]) for h in range(len(counts))]
        for t, p in zip(totals, chances, strict=True)
    ]
    np.testing.assert_allclose(strand_variance(totals, chances, strata, corrected=corrected), expected)


def test_certainty_and_lone_strands():
    assert strand_variance([5, 4], [1, 0.5], ["a", "b"], alone=True).tolist() == [0, 16]


@given(st.integers(0, 10_000), st.integers(2, 3))
def test_collapsed_strata_never_fall_below_the_truth_and_ignore_their_sizes(seed, count):
    generator = np.random.default_rng(seed)
    size = generator.uniform(1, 9, (count, 3)) * generator.uniform(1, 4, (count, 1))
    chance = size / size.sum(axis=1, keepdims=True)
    y = size * generator.normal(5, generator.uniform(0, 3, (count, 1)), (count, 3))
    drawn = (np.arange(count), np.array(list(np.ndindex(*[3] * count))))
    law, options = chance[drawn].prod(axis=1), {"alone": True, "sizes": size.sum(axis=1)}

    found = strand_variance((y / chance)[drawn], chance[drawn], np.zeros(count), **options)[:, 0]
    assert law @ found >= law @ ((y / chance)[drawn].sum(axis=1) - y.sum()) ** 2
    constant = strand_variance((size / chance)[drawn], chance[drawn], np.zeros(count), **options)
    np.testing.assert_allclose(constant, 0, atol=1e-20)


def test_satterthwaites_rule():
    variances, dfs = [np.array([1.0, 3, 5, 0]), np.array([1.0, 1, 7, 0])], [[4, 2, 6, 3], [4, 100, 0, 3]]
    np.testing.assert_allclose(satterthwaite_df(variances, dfs), [8, 16 / (9 / 2 + 1 / 100), 6, np.nan])

"""For a total, each method gives the with-replacement variance."""

from types import SimpleNamespace

import numpy as np
import pytest

from psuwalk.sampling import replication

TOTALS = np.array([12.0, 1, 7, 30])


def squares(factors, totals):
    return ((totals @ factors - totals.sum()) ** 2).sum()


def with_replacement(totals):
    return len(totals) * totals.var(ddof=1) if len(totals) > 1 else totals[0] ** 2


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_the_jackknife(n):
    variance = replication.jackknife_coefficient(n) * squares(replication.jackknife_factors(n), TOTALS[:n])
    assert variance == pytest.approx(with_replacement(TOTALS[:n]))


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_bootstrap_over_all_its_draws(n):
    draws = (np.array(list(np.ndindex(*[n] * (n - 1)))) + 0.5) / n
    factors = replication.rao_wu_factors(n, len(draws), SimpleNamespace(random=lambda _: draws), 0.6)
    variance = replication.balanced_coefficient(len(draws)) * squares(factors, TOTALS[:n])
    assert variance == pytest.approx(0.6 * with_replacement(TOTALS[:n]))


@pytest.mark.parametrize("rho", [0, 0.3, 0.5])
def test_fays_method_in_two_strata(rho):
    signs = replication.hadamard(3)
    factors = np.vstack([replication.fay_factors(2, signs[:, column], rho) for column in (1, 2)])
    variance = replication.balanced_coefficient(len(signs), rho) * squares(factors, TOTALS)
    assert variance == pytest.approx(with_replacement(TOTALS[:2]) + with_replacement(TOTALS[2:]))


@pytest.mark.parametrize("least", [1, 5, 13, 25, 33, 49, 90, 161])
def test_hadamard_matrices_are_orthogonal(least):
    matrix = replication.hadamard(least)
    assert least <= len(matrix) <= least + 12 and (matrix[:, 0] == 1).all()
    np.testing.assert_array_equal(matrix.T @ matrix, len(matrix) * np.eye(len(matrix)))

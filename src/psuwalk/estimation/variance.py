"""The variance of a total from the totals of its variance units.

With t_k a unit's weighted total, c_k its correction and T = sum(c t) / sum(c), a stratum of n units has
the variance n / (n - 1) * sum c_k (t_k - T)^2. With every c_k = 1 that is the with-replacement estimator;
with c_k = 1 - n / N, the textbook one without replacement.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

Matrix: TypeAlias = np.ndarray | sparse.sparray

DENSE_FROM = 0.1
"""The share of a matrix that must be filled for an array to be quicker than a sparse matrix."""


def strand_variance(
    totals: ArrayLike, probabilities: ArrayLike, strata: ArrayLike, *, corrected: bool = True
) -> np.ndarray:
    """The estimated variance of each stratum's pooled total, for any number of samples at once.

    `totals[..., strand]` are the strands' pooled weighted totals, `probabilities[..., strand]` the mean
    probability of the PSUs that each visited, and `strata[strand]` their variance strata. The result is
    `[..., stratum]`, with the strata in sorted order. A certainty PSU gives 0. A lone sampled strand gives
    its square about zero, as under `one_psu_strata = "adjust"`. Whole PSUs are taken to be observed.
    """
    values, chances = np.broadcast_arrays(np.asarray(totals, float), np.asarray(probabilities, float))
    _, stratum, counts = np.unique(np.asarray(strata), return_inverse=True, return_counts=True)
    members = np.eye(len(counts))[stratum]
    corrections = 1 - chances if corrected else (chances < 1).astype(float)
    centers = divide((corrections * values) @ members, corrections @ members, 0.0) * (counts > 1)
    squares = corrections * (values - centers[..., stratum]) ** 2
    return squares @ members * counts / np.maximum(counts - 1, 1)


@dataclass(frozen=True)
class Stage:
    """The variance units of one stage of sampling. A cell is a set of rows that no stage splits."""

    unit: np.ndarray
    """The unit of each cell, or -1 if the cell has no part in this stage."""
    stratum: np.ndarray
    """The stratum of each unit."""
    correction: np.ndarray
    """Each unit's c_k; 0 if it has no sampling variance."""
    chain: np.ndarray | None = None
    """For each unit, the chain of units, in different strata, whose errors are correlated with its own."""

    @cached_property
    def counts(self) -> np.ndarray:
        """For each unit, the number of units in its stratum."""
        return np.bincount(self.stratum)[self.stratum]

    @cached_property
    def lone(self) -> np.ndarray:
        """Whether each unit is sampled and alone in its stratum."""
        return (self.counts == 1) & (self.correction > 0)

    @cached_property
    def collect(self) -> sparse.csc_array:
        """The matrix that sums cells into units."""
        return summing_matrix(self.unit, len(self.stratum))

    @cached_property
    def members(self) -> sparse.csc_array:
        """The matrix that sums units into strata."""
        return summing_matrix(self.stratum, int(self.stratum.max(initial=-1)) + 1)

    @cached_property
    def term(self) -> np.ndarray:
        """The row of `deviations` that each unit adds to."""
        return np.arange(len(self.stratum)) if self.chain is None else self.chain

    def deviations(self, cell_totals: Matrix, count_lone: bool) -> Matrix:
        """Terms whose squares sum, in each column, to the variance. Products of two give a covariance."""
        totals = self.collect @ cell_totals
        centers = self._average @ totals
        if sparse.issparse(totals):
            filled = np.bincount(self.stratum) @ (centers != 0).sum(axis=1)
            if filled > DENSE_FROM * np.prod(totals.shape):
                totals, centers = totals.toarray(), centers.toarray()
        totals = totals - self.members.T @ centers
        return (self._scale if count_lone else self._scale_without_lone) @ totals

    @cached_property
    def _scale(self) -> sparse.csc_array:
        factors = self.correction * self.counts / np.maximum(self.counts - 1, 1)
        return summing_matrix(self.term, len(factors), np.sqrt(factors))

    @cached_property
    def _scale_without_lone(self) -> sparse.csc_array:
        return self._scale @ sparse.diags_array((~self.lone).astype(float))

    @cached_property
    def _average(self) -> sparse.csc_array:
        shares = divide(self.correction, (self.members @ self.correction)[self.stratum], 0.0)
        return summing_matrix(self.stratum, self.members.shape[0], shares * (self.counts > 1))


def summing_matrix(codes: np.ndarray, count: int, values: np.ndarray | None = None) -> sparse.csc_array:
    """The [code, item] matrix with each item's value (by default 1) at its code. Code -1 leaves it out."""
    kept = codes >= 0
    starts = np.concatenate([[0], np.cumsum(kept)])
    entries = np.ones(starts[-1]) if values is None else values[kept].astype(float, copy=False)
    return sparse.csc_array((entries, codes[kept], starts), shape=(count, len(codes)))


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = np.nan) -> np.ndarray:
    """The quotient, or `otherwise` where the denominator is zero."""
    above, below = np.broadcast_arrays(np.asarray(numerator, float), np.asarray(denominator, float))
    return np.divide(above, below, out=np.full(above.shape, otherwise), where=below != 0)


def cross_totals(row: np.ndarray, rows: int, column: np.ndarray, columns: int, values: np.ndarray) -> Matrix:
    """The sums of the values by two codes: an array, or a sparse matrix if it would be mostly empty."""
    if rows * columns > max(4 * len(values), 100_000):
        return sparse.csr_array((values, (row, column)), shape=(rows, columns), dtype=float)
    return np.bincount(row * columns + column, values, rows * columns).reshape(rows, columns)

"""Replicate weights, held as the factors that they are products of."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from psuwalk.estimation.coding import number, one_of_each
from psuwalk.estimation.step2_weights.weighted import Weighted
from psuwalk.sampling.sums import summing_matrix

ADJUSTED_AT_ONCE = 2_000_000
MULTIPLIED_AT_ONCE = 200_000
"""So many products stay in the processor's cache."""


@dataclass(frozen=True)
class Factors:
    """A factor for each row and replicate, where many rows share theirs."""

    code: np.ndarray
    """For each row."""
    values: np.ndarray
    """[code, replicate]"""


@dataclass(frozen=True)
class ReplicateWeights:
    """A row's weight in a replicate is its `scale`, times its `design` factor, times that of the steps."""

    scale: np.ndarray
    design: Factors
    coefficients: np.ndarray
    rho: float = np.nan
    """Fay's factor, if they are of his method."""
    steps: Factors | None = None

    def adjust(self, weighted: Weighted) -> "ReplicateWeights":
        """Take every step anew in each replicate of the base weights."""
        survey, count, design = weighted.survey, len(self.coefficients), self.design
        if not count:
            return self
        tilted = design
        if weighted.tilt is not None:
            multipliers = design.values
            tilted = Factors(design.code, multipliers * weighted.tilt.factors(multipliers))
        if not weighted.chains:
            return replace(self, design=tilted)
        factors = np.empty((weighted.chains[-1][2].stop, count))
        for rows, chain, own in weighted.chains:
            places, shape = (chain.pattern, design.code[rows]), (chain.patterns, len(design.values))
            weights, copies = (
                sparse.csr_array((each, places), shape)
                for each in (self.scale[rows], self.scale[rows] / survey.weight[rows])
            )
            size = max(1, ADJUSTED_AT_ONCE // chain.patterns)
            for start in range(0, count, size):
                some = slice(start, start + size)
                factors[own, some] = chain.repeat(
                    weights @ tilted.values[:, some], copies @ design.values[:, some]
                )
        return replace(self, design=tilted, steps=Factors(weighted.pattern, factors))

    def totals(self, rows: np.ndarray, values: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
        """The weighted totals [replicate, group] of the values in these rows."""
        values = values * self.scale[rows]
        if self.steps is None:
            shape = groups, len(self.design.values)
            return (sparse.csr_array((values, (group, self.design.code[rows])), shape) @ self.design.values).T
        # The rows of a group that share one of the two factors are added up before that one multiplies them.
        outer, inner = sorted([self.design, self.steps], key=lambda factors: len(factors.values))
        pair = number(group * len(outer.values) + outer.code[rows])
        first, found = one_of_each(pair), np.zeros((groups, len(self.coefficients)))
        sums = sparse.csr_array((values, (pair, inner.code[rows])), (len(first), len(inner.values)))
        for own in self._batches(len(first)):
            products = sums[own] @ inner.values
            products *= outer.values[outer.code[rows[first[own]]]]
            among = group[first[own]]
            found[among[0] : among[-1] + 1] += summing_matrix(among - among[0], np.ptp(among) + 1) @ products
        return found.T

    def weights(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The weights [row, replicate] of these rows, each multiplied by its own number."""
        found, scale = np.empty((len(rows), len(self.coefficients))), self.scale[rows] * times
        for own in self._batches(len(rows)):
            products = self.design.values[self.design.code[rows[own]]]
            if self.steps is not None:
                products *= self.steps.values[self.steps.code[rows[own]]]
            np.multiply(products, scale[own, None], out=found[own])
        return found

    def _batches(self, count: int) -> list[slice]:
        size = max(1, MULTIPLIED_AT_ONCE // max(len(self.coefficients), 1))
        return [slice(start, start + size) for start in range(0, count, size)]

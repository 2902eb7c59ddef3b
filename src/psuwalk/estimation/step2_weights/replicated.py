"""Replicate weights, held as the factors that they are products of."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from psuwalk.estimation.step2_weights.weighted import Weighted
from psuwalk.parallel import Result, on_threads

ADJUSTED_AT_ONCE = 2_000_000
MULTIPLIED_AT_ONCE = 100_000
"""So many products stay in the processor's cache."""
THREADED_FROM, PARTS = 20_000_000, 4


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
            weights = copies = sparse.csr_array((self.scale[rows], places), shape)
            if chain.trimmed:
                copies = sparse.csr_array((self.scale[rows] / survey.weight[rows], places), shape)
            size = max(1, ADJUSTED_AT_ONCE // chain.patterns)
            for some in (slice(start, start + size) for start in range(0, count, size)):
                counted = copies @ design.values[:, some] if chain.trimmed else None
                factors[own, some] = chain.repeat(weights @ tilted.values[:, some], counted)
        return replace(self, design=tilted, steps=Factors(weighted.pattern, factors))

    def totals(self, rows: np.ndarray, values: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
        """The weighted totals [variable, replicate, group] of the values [variable, row] in these rows.

        The rows of a group that share one of the two factors are added up before that one multiplies them.
        """
        steps = self.steps or Factors(np.zeros_like(self.design.code), np.ones((1, len(self.coefficients))))
        choices = [
            (group * len(outer.values) + outer.code[rows], outer, inner)
            for outer, inner in ((steps, self.design), (self.design, steps))
        ]
        key, outer, inner = min(choices, key=lambda choice: np.count_nonzero(np.diff(np.sort(choice[0]))))
        order = np.argsort(key, kind="stable")
        key, code, values = key[order], inner.code[rows[order]], (values * self.scale[rows])[:, order]

        def add_up(batches: list[slice]) -> np.ndarray:
            found = np.zeros((len(values), groups, len(self.coefficients)))
            for own in batches:
                starts = _run_starts(key[own])
                among, shared = np.divmod(key[own][starts[:-1]], len(outer.values))
                firsts, factors = _run_starts(among), outer.values[shared]
                into_groups = sparse.csr_array((np.ones(len(among)), np.arange(len(among)), firsts))
                for total, each in zip(found, values, strict=True):
                    sums = sparse.csr_array((each[own], code[own], starts), (len(among), len(inner.values)))
                    total[among[firsts[:-1]]] += into_groups @ (sums @ inner.values * factors)
            return found

        return np.sum(self._in_batches(add_up, len(rows), 8 * MULTIPLIED_AT_ONCE), axis=0).transpose(0, 2, 1)

    def weights(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The weights [row, replicate] of these rows, each multiplied by its own number."""
        found, scale = np.empty((len(rows), len(self.coefficients))), self.scale[rows] * times

        def fill(batches: list[slice]) -> None:
            for own in batches:
                products = self.design.values[self.design.code[rows[own]]]
                products *= scale[own, None]
                steps = 1.0 if self.steps is None else self.steps.values[self.steps.code[rows[own]]]
                np.multiply(products, steps, out=found[own])

        self._in_batches(fill, len(rows), MULTIPLIED_AT_ONCE)
        return found

    def _in_batches(self, work: Callable[[list[slice]], Result], rows: int, entries: int) -> list[Result]:
        """Large work is cut into parts for threads: the same parts on any machine, so the same sums."""
        size = max(1, entries // max(len(self.coefficients), 1))
        batches = [slice(start, start + size) for start in range(0, rows, size)]
        if rows * len(self.coefficients) < THREADED_FROM:
            return [work(batches)]
        length = -(-len(batches) // PARTS)
        parts = [batches[start : start + length] for start in range(0, len(batches), length)]
        return list(on_threads(min(PARTS, os.cpu_count() or 1))(work, parts))


def _run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1, [len(values)]])

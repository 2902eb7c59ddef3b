"""Quantiles of weighted answers."""

import numpy as np


class Distributions:
    """The weighted distribution of an answer in each group."""

    def __init__(self, values: np.ndarray, weights: np.ndarray, group: np.ndarray, groups: int) -> None:
        order = np.lexsort((values, group))
        cuts = np.cumsum(np.bincount(group, minlength=groups))[:-1]
        self._values = np.split(values[order], cuts)
        self._cumulative = [np.cumsum(part) for part in np.split(weights[order], cuts)]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Each group's least value that has its share of the weight at or below it; NaN outside (0, 1)."""
        found = np.full(len(shares), np.nan)
        for group, (values, cumulative) in enumerate(zip(self._values, self._cumulative, strict=True)):
            if len(values) and 0 < shares[group] < 1:
                # Rounding in the sum must not carry an exact share, such as 5 of 10, on to the next value.
                found[group] = values[
                    np.searchsorted(cumulative, shares[group] * cumulative[-1] * (1 - 1e-12))
                ]
        return found

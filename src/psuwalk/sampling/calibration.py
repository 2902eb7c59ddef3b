"""Calibration: the factors g on the weights w that give sum(w g x) = X, for known totals X.

Each factor is F(x'b), for one vector b. Linear calibration has F(u) = 1 + u and raking has F(u) = exp(u).
The logit method has a logistic curve from L to U, with F(0) = F'(0) = 1. Source: Deville and Särndal
(1992), Journal of the American Statistical Association 87, 376-382.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit

from psuwalk.sampling.sums import divide

TOLERANCE = 1e-12
"""The share of a total by which it may be missed."""
RAKING_ROUNDS, NEWTON_STEPS, HALVINGS = 2000, 100, 60
ENTRIES_AT_ONCE = 10_000_000
Curve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From u to F(u) and F'(u)."""


def curve(method: str, bounds: tuple[float, float] | None) -> Curve:
    """The method's F. Only the logit method's depends on the bounds; the others are cut off at them."""
    if method == "linear":
        return lambda u: (1 + u, np.ones_like(u))
    if method == "raking":
        return lambda u: ((factor := np.exp(np.minimum(u, 100.0))), factor)
    assert bounds is not None
    low, high = bounds
    steepness, shift = (high - low) / ((high - 1) * (1 - low)), np.log((1 - low) / (high - 1))

    def logistic(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share = expit(steepness * u + shift)
        return low + (high - low) * share, (high - low) * steepness * share * (1 - share)

    return logistic


@dataclass(frozen=True)
class Auxiliaries:
    """The rows' x. For each margin, a row has one entry: its value there, in the column of its cell."""

    columns: np.ndarray
    """[row, margin]"""
    values: np.ndarray
    """[row, margin]; 0 for a row that has no part in the margin."""
    count: int
    """The number of totals."""

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """[row, total]"""
        return _by_row(self.values, self.columns, self.count)

    @cached_property
    def products(self) -> sparse.csr_array:
        """Each row's x x', laid out flat."""
        pairs = self.columns[:, :, None] * self.count + self.columns[:, None, :]
        return _by_row(self.values[:, :, None] * self.values[:, None, :], pairs, self.count**2)


def _by_row(values: np.ndarray, columns: np.ndarray, count: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values[0].size
    return sparse.csr_array((values.flatten(), columns.flatten(), starts), shape=(len(values), count))


def rake(x: Auxiliaries, weights: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Iterative proportional fitting to counts. With one margin, its first round is post-stratification.

    From weights [row, set] and targets [total, set], the factors [row, set], and the share [total, set] by
    which each total is still missed.
    """
    margins = [
        (cell, _by_row(inside[:, None], cell[:, None], x.count).T.tocsr())
        for cell, inside in zip(x.columns.T, x.values.T, strict=True)
    ]
    factors = np.ones_like(weights)
    for _ in range(RAKING_ROUNDS):
        gaps = np.zeros_like(targets)
        for cell, members in margins:
            ratios = divide(targets, members @ (weights * factors), 1.0)
            factors *= ratios[cell]
            gaps += np.abs(ratios - 1)
        if gaps.max() < TOLERANCE:
            break
    return factors, gaps


def calibrate(
    x: Auxiliaries, weights: np.ndarray, targets: np.ndarray, form: Curve, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `rake`, for any x and F, and with the factors cut off at `low` and `high` [row, set]."""
    factors, gaps = np.empty_like(weights), np.empty_like(targets)
    size = max(1, ENTRIES_AT_ONCE // x.count**2)
    for start in range(0, weights.shape[1], size):
        own = np.s_[:, start : start + size]
        factors[own], gaps[own] = _newton(x, weights[own], targets[own], form, low[own], high[own])
    return factors, gaps


def _newton(
    x: Auxiliaries, weights: np.ndarray, targets: np.ndarray, form: Curve, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The misfit is the gradient of a convex function of b, so Newton's method is safe if its steps are.

    A step is taken if it halves the least misfit so far, or if it stops short of that function's lowest point
    along it. Otherwise it is halved.
    """
    sets, count = weights.shape[1], x.count
    size = np.maximum(abs(x.matrix).T @ np.abs(weights), np.abs(targets))
    size[size == 0] = 1

    def crossed(mass: np.ndarray) -> np.ndarray:
        return (x.products.T @ mass).T.reshape(sets, count, count)

    def evaluate(b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        free, slopes = form(x.matrix @ b)
        factors = np.clip(free, low, high)
        return factors, slopes * (factors == free), targets - x.matrix.T @ (weights * factors)

    scale = divide(1.0, np.sqrt((x.matrix * x.matrix).T @ np.abs(weights)), 1.0)
    b, least = np.zeros_like(targets), np.full(sets, np.inf)
    factors, slopes, misfit = evaluate(b)
    for _ in range(NEWTON_STEPS):
        gap = np.abs(misfit / size).max(axis=0)
        if gap.max() < TOLERANCE:
            break
        least = np.minimum(least, gap)
        # The first term is for cells whose factors are all at a bound; the ridge, for margins that overlap.
        hessian = crossed(weights * (slopes + np.minimum(gap, 1e-3) * factors.clip(0, 1)))
        hessian = hessian * scale.T[:, :, None] * scale.T[:, None, :] + 1e-12 * np.eye(count)
        step = scale * np.linalg.solve(hessian, (scale * misfit).T[:, :, None])[:, :, 0].T
        step[:, gap < TOLERANCE] = 0
        for _ in range(HALVINGS):
            factors, slopes, misfit = evaluate(b + step)
            far = ((step * misfit).sum(axis=0) < 0) & (np.abs(misfit / size).max(axis=0) > least / 2)
            if not far.any():
                break
            step[:, far] /= 2
        b += step
    return factors, np.abs(misfit / size)

"""Sharing a total in proportion to weights, within bounds, in real or whole numbers."""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from psuwalk.stratification.arrays import Floats, Integers


def real_shares(
    weights: ArrayLike, total: float, lower: ArrayLike, upper: ArrayLike, costs: ArrayLike = 1.0
) -> Floats:
    """Shares proportional to the weights wherever no bound holds them, whose costs add up to the total.

    A total beyond what the bounds allow gives the bounds. Zero weights get what the others cannot take.
    """
    weight, low, high, cost = np.broadcast_arrays(
        *(np.asarray(array, dtype=np.float64) for array in (weights, lower, upper, costs))
    )
    weight = np.maximum(weight / (weight.max() or 1.0), 1e-30)

    def spent(multiple: float) -> float:
        return float((cost * np.clip(multiple * weight, low, high)).sum())

    # What is spent is linear in the multiple between the points where a share meets a bound.
    corners = np.unique(np.r_[low / weight, high / weight])
    above = bisect_left(corners, total, key=spent)
    ends = corners[max(above - 1, 0) : above + 1]
    return np.clip(np.interp(total, [spent(end) for end in ends], ends) * weight, low, high)


def round_shares(shares: Floats, total: int) -> Integers:
    """Round down, and then up by largest remainder until the total is reached. Ties go to the first."""
    whole = np.floor(shares + 1e-9).astype(np.int64)
    whole[np.argsort(np.round(whole - shares, 9), kind="stable")[: max(total - whole.sum(), 0)]] += 1
    return whole


def whole_shares(weights: ArrayLike, total: int, lower: ArrayLike, upper: ArrayLike) -> Integers:
    """Whole shares, each within one of its real share, that add up to the total."""
    return round_shares(real_shares(weights, total, lower, upper), total)


def least_variance_shares(
    spreads: Floats, total: int, lower: Floats | int, upper: Floats | Integers
) -> Integers:
    """The whole shares n that minimise sum(spreads / n). The lower bounds are at least 1.

    The sum is convex and separable, so shares that no single exchange improves are the optimum.
    """
    shares = whole_shares(np.sqrt(spreads), total, lower, upper)
    while True:
        gains = np.where(shares < upper, spreads / (shares * (shares + 1.0)), -np.inf)
        losses = np.where(shares > lower, spreads / (shares * np.maximum(shares - 1.0, 1.0)), np.inf)
        if gains.max() <= losses.min():
            return shares
        shares[gains.argmax()] += 1
        shares[losses.argmin()] -= 1

"""Probabilities proportional to size (PPS), and shares in general, held between bounds."""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike, NDArray

ROUNDING = 1e-12
CERTAIN = 1 - ROUNDING
"""From this probability up, a unit is in every sample."""


def bounded_shares(
    weights: ArrayLike, total: float, lower: ArrayLike, upper: ArrayLike, costs: ArrayLike = 1.0
) -> NDArray[np.float64]:
    """Shares x_i = min(upper_i, max(lower_i, k w_i)), with k such that sum(cost_i x_i) = total.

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


def pps_probabilities(sizes: NDArray[np.float64], n: int, floor: float = 0.0) -> NDArray[np.float64]:
    """Inclusion probabilities pi_i = min(1, max(floor, k m_i)), with k such that they sum to n.

    Without a floor these are the usual PPS probabilities, with the certainty units taken out (Tille 2006,
    *Sampling Algorithms*, section 2.10; `inclusionprobabilities` in R's sampling package). A unit of size 0
    is then never drawn, and the sum falls short of n if too few have a size. With a floor, the units of size
    0 share equally what the others cannot take.
    """
    empty = sizes == 0
    filled = len(sizes) - int(empty.sum())
    if n <= len(sizes) * floor * (1 + ROUNDING):
        return np.full(len(sizes), n / len(sizes))
    if n >= (filled + empty.sum() * floor) * CERTAIN:
        return np.where(empty, (n - filled) / max(empty.sum(), 1) if floor else 0.0, 1.0)
    probabilities = bounded_shares(sizes, n, floor, np.where(empty, floor, 1.0))
    probabilities[probabilities > CERTAIN] = 1.0
    free = (probabilities > floor) & (probabilities < 1)
    if free.any():  # The search only settles which units are held at a bound; the rest follow exactly.
        probabilities[free] = (n - probabilities[~free].sum()) * sizes[free] / sizes[free].sum()
    return np.clip(probabilities, floor, 1.0)

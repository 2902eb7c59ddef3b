"""How many segments a PSU gives, and the probability of each."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

ROUNDING = 1e-12


def segment_count(sizes: NDArray[np.float64], wanted: int, rate: float) -> int:
    """The number of segments to draw when every household of the PSU is to have probability `rate`.

    It is more than `wanted` if so few segments could not reach the rate even with all their households
    taken, and fewer if the others would have to be empty segments.
    """
    rate = min(rate, 1.0)
    empty = int((sizes == 0).sum())
    least = math.ceil(len(sizes) * rate * (1 - ROUNDING))
    most = len(sizes) - empty + math.ceil(empty * rate * (1 - ROUNDING))
    return min(max(wanted, least), most)


def segment_probabilities(sizes: NDArray[np.float64], count: int, rate: float) -> NDArray[np.float64]:
    """Probabilities that sum to `count` and are proportional to size, but held between `rate` and 1.

    Below `rate`, a segment would need a household rate above 1. That floor also covers the households
    of a segment that the frame takes for empty. `count` comes from `segment_count`.
    """
    empty = sizes == 0
    filled = len(sizes) - int(empty.sum())
    if count <= len(sizes) * rate * (1 + ROUNDING):
        return np.full(len(sizes), count / len(sizes))
    if count >= (filled + empty.sum() * rate) * (1 - ROUNDING):
        return np.where(empty, (count - filled) / max(empty.sum(), 1), 1.0)

    def scaled(log_factor: float) -> NDArray[np.float64]:
        return np.clip(math.exp(log_factor) * sizes, rate, 1.0)

    bracket = math.log(rate / sizes.max() / 2), math.log(2 / sizes[~empty].min())
    probabilities = scaled(brentq(lambda value: scaled(value).sum() - count, *bracket, xtol=1e-15))
    probabilities[probabilities > 1 - ROUNDING] = 1.0
    free = (probabilities > rate) & (probabilities < 1)
    if free.any():  # The search only settles which segments are held; the rest follow exactly.
        probabilities[free] = (count - probabilities[~free].sum()) * sizes[free] / sizes[free].sum()
    return np.clip(probabilities, rate, 1.0)

"""How many segments a PSU gives."""

import math

import numpy as np
from numpy.typing import NDArray

from psuwalk.sampling.pps import ROUNDING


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

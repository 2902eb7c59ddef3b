"""The distance between one year's PSUs and the next, when teams share them out so as to move least."""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from psuwalk.geography import distance_km

ENUMERATED_STRANDS = 5
CELLS_AT_ONCE = 200_000


def matched_km(
    before: NDArray[np.integer],
    after: NDArray[np.integer],
    longitude: NDArray[np.float64],
    latitude: NDArray[np.float64],
) -> NDArray[np.float64]:
    """For each row of PSUs [case, strand], the least total distance of any pairing of before with after."""
    least = np.zeros(len(before))
    moved = np.flatnonzero((before != after).any(axis=1))
    step = max(CELLS_AT_ONCE // before.shape[1] ** 2, 1)
    for start in range(0, len(moved), step):
        cases = moved[start : start + step]
        origin, end = before[cases, :, None], after[cases, None, :]
        distances = distance_km(longitude[origin], latitude[origin], longitude[end], latitude[end])
        least[cases] = _least_pairing(distances)
    return least


def _least_pairing(distances: NDArray[np.float64]) -> NDArray[np.float64]:
    strands = np.arange(distances.shape[1])
    if len(strands) > ENUMERATED_STRANDS:
        ends = np.array([linear_sum_assignment(case)[1] for case in distances])
        return np.take_along_axis(distances, ends[:, :, None], axis=2).sum(axis=(1, 2))
    by_pair = np.ascontiguousarray(distances.transpose(1, 2, 0))
    totals = np.array([by_pair[strands, ends].sum(axis=0) for ends in permutations(strands)], np.float64)
    return totals.min(axis=0)

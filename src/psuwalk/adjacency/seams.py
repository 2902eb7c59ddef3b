"""Borders that were drawn twice: loose sides of two areas that run along each other."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from psuwalk.adjacency.outlines import Sides
from psuwalk.adjacency.ruler import ROUNDING_M, Ruler

# A shorter stretch can lie flush by chance, where two corners pass each other.
SHORTEST_FLUSH_M = 1e-3
BOXES_AT_ONCE = 20_000


@dataclass(frozen=True)
class Seams:
    """One entry for each loose side and each side of another area that comes within the tolerance of it.

    `length_m` is the stretch of `side` along which the other stays within the tolerance, and `flush` says
    that there is no gap at all. `start_touches` and `end_touches` are about the ends of `other`.
    """

    side: NDArray[np.int64]
    other: NDArray[np.int64]
    length_m: NDArray[np.float64]
    flush: NDArray[np.bool_]
    start_touches: NDArray[np.bool_]
    end_touches: NDArray[np.bool_]


def find_seams(
    vertices: NDArray[np.float64], loose: Sides, ruler: Ruler, tolerance_m: float, *, with_points: bool
) -> Seams:
    """Compare the loose sides that lie near each other, across the edge of the map too.

    Sides that meet only at a point are the great majority, and are kept only `with_points`.
    """
    reach_m = max(tolerance_m, ROUNDING_M)
    start, end = vertices[loose.start], vertices[loose.end]
    margin = reach_m / np.minimum(ruler.scale(start[:, 1]), ruler.scale(end[:, 1]))
    low, high = np.minimum(start, end) - margin, np.maximum(start, end) + margin

    # Sides at the eastern edge of a map that goes round get a copy beyond its western edge.
    copied = np.flatnonzero(high[:, 0] - ruler.period >= low[:, 0].min(initial=np.inf))
    original = np.r_[np.arange(len(start)), copied]
    shift = np.zeros((len(original), 2))
    shift[len(start) :, 0] = ruler.period
    low, high = low[original] - shift, high[original] - shift
    near = _near_another_area(low, high, loose[original], is_copy=shift[:, 0] > 0)
    original, shift = original[near], shift[near]
    start, end = start[original] - shift, end[original] - shift

    batches = []
    for side, other in _meeting_boxes(low[near], high[near], loose.area[original]):
        once = (shift[side, 0] == 0) | (shift[other, 0] == 0)
        side, other = side[once], other[once]
        scale = ruler.scale((start[side, 1] + end[side, 1]) / 2)
        ends = ((points - start[side]) * scale for points in (end[side], start[other], end[other]))
        length_m, flush, start_touches, end_touches = _compare(*ends, reach_m=reach_m)
        found = (length_m > 0) | (with_points & (start_touches | end_touches))
        columns = (original[side], original[other], length_m, flush, start_touches, end_touches)
        batches.append([column[found] for column in columns])
    return Seams(*map(np.concatenate, zip(*batches, strict=True)))


def _near_another_area(
    low: NDArray[np.float64], high: NDArray[np.float64], sides: Sides, *, is_copy: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Rule out the open coast by whole chains of sides."""
    starts = np.union1d(sides.chain_starts(), np.flatnonzero(is_copy)[:1])
    corners = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
    near = np.zeros(len(starts), dtype=bool)
    for chain, _ in _meeting_boxes(*corners, sides.area[starts]):
        near[chain] = True
    return np.repeat(near, np.diff(starts, append=len(low)))


def _meeting_boxes(
    low: NDArray[np.float64], high: NDArray[np.float64], area: NDArray[np.int64]
) -> Iterator[NDArray[np.int64]]:
    """Batches of pairs of boxes that meet and belong to different areas, each pair in both orders."""
    # A tree holds bounding boxes, and a diagonal is the cheapest shape with a given one.
    boxes = shapely.linestrings(np.stack([low, high], axis=1))
    tree = shapely.STRtree(boxes)
    for first in range(0, max(len(boxes), 1), BOXES_AT_ONCE):
        pairs = tree.query(boxes[first : first + BOXES_AT_ONCE])
        pairs[0] += first
        yield pairs[:, area[pairs[0]] != area[pairs[1]]]


def _compare(
    side: NDArray[np.float64], start: NDArray[np.float64], end: NDArray[np.float64], *, reach_m: float
) -> tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
    """Lay the sides from `start` to `end` against those from the origin to `side`, all in metres.

    The gap must be within reach along the whole stretch where the two face each other. So the tip of a
    wedge, which is as narrow as any hairline, is no border.
    """
    length = np.hypot(side[:, 0], side[:, 1])
    east, north = side.T / length
    along = np.stack([point[:, 0] * east + point[:, 1] * north for point in (start, end)])
    across = np.stack([point[:, 1] * east - point[:, 0] * north for point in (start, end)])
    facing = np.clip(along, 0, length)
    stretch = np.abs(facing[1] - facing[0])
    run, rise = along[1] - along[0], across[1] - across[0]
    parallel = (stretch > ROUNDING_M) & (np.abs(rise) < np.abs(run))
    slope = np.divide(rise, run, out=np.zeros_like(run), where=parallel)
    gap = np.abs(across[0] + slope * (facing - along[0])).max(axis=0)
    touches = np.hypot(along - facing, across) <= reach_m
    flush = parallel & (gap <= ROUNDING_M) & (stretch > SHORTEST_FLUSH_M)
    return np.where(parallel & (gap <= reach_m), stretch, 0), flush, touches[0], touches[1]

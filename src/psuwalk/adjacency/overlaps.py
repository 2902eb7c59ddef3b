"""Areas that reach into each other farther than the tolerance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from psuwalk.adjacency.outlines import Sides, trace_outlines
from psuwalk.adjacency.ruler import ROUNDING_M, Ruler

BOX_MARGIN = 0.05
AREAS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Overlaps:
    """Pairs of positions, half the perimeter of their common ground, and its share of the smaller area."""

    first: NDArray[np.int64]
    second: NDArray[np.int64]
    border_m: NDArray[np.float64]
    share: NDArray[np.float64]


def find_overlaps(
    shapes: NDArray[np.object_], vertices: NDArray[np.float64], stray: Sides, ruler: Ruler
) -> Overlaps:
    """Overlay only the pairs in which a stray side, one that borders on nothing, meets the other area."""
    starts = stray.chain_starts()
    path = np.insert(stray.end, starts, stray.start[starts])
    chain_of_point = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(stray.area)) + 1)
    chains = shapely.linestrings(vertices[path], indices=chain_of_point)
    area, chain = shapely.STRtree(chains).query(shapes, predicate="intersects")
    return _overlay(shapes, np.array([area, stray.area[starts[chain]]]), ruler)


def find_nested(shapes: NDArray[np.object_], ruler: Ruler) -> Overlaps:
    """Areas that lie in others. A state's outline, or a copy of a county, may have no stray side."""
    return _overlay(shapes, np.hstack([np.empty((2, 0), np.int64), *_inner_points(shapes)]), ruler)


def _overlay(shapes: NDArray[np.object_], pairs: NDArray[np.int64], ruler: Ruler) -> Overlaps:
    pairs = np.sort(pairs, axis=0)
    pairs = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)
    first, second = pairs[:, shapely.relate_pattern(*shapes[pairs], "T********")]

    one, other = _valid(shapes, first), _valid(shapes, second)
    parts, pair = shapely.get_parts(shapely.intersection(one, other), return_index=True)
    solid = shapely.area(parts) > 0
    parts, pair = parts[solid], pair[solid]
    corners, sides = trace_outlines(parts)
    lengths_m = ruler.length_m(corners[sides.start], corners[sides.end])
    perimeter_m = np.bincount(pair[sides.area], lengths_m, minlength=len(one))
    common = np.bincount(pair, shapely.area(parts), minlength=len(one))
    common_m2 = common * ruler.scale(shapely.bounds(shapes[first])[:, 1]).prod(axis=1)
    real = common_m2 > ROUNDING_M * perimeter_m
    share = common[real] / np.minimum(shapely.area(one), shapely.area(other))[real]
    return Overlaps(first[real], second[real], perimeter_m[real] / 2, share)


def _inner_points(shapes: NDArray[np.object_]) -> Iterator[NDArray[np.int64]]:
    """Pairs in which an area holds an inner point of one whose box is nearly all within its own."""
    west, south, east, north = shapely.bounds(shapes).T
    margin_x, margin_y = BOX_MARGIN * (east - west), BOX_MARGIN * (north - south)
    tree = shapely.STRtree(shapes)
    for start in range(0, len(shapes), AREAS_AT_ONCE):
        outer, inner = tree.query(shapes[start : start + AREAS_AT_ONCE])
        outer += start
        within = outer != inner
        for low, high, margin in ((west, east, margin_x), (south, north, margin_y)):
            within &= (low[inner] + margin[inner] >= low[outer]) & (
                high[inner] - margin[inner] <= high[outer]
            )
        outer, inner = outer[within], inner[within]
        distinct, repeat = np.unique(inner, return_inverse=True)
        holds = shapely.intersects(shapes[outer], shapely.point_on_surface(shapes[distinct])[repeat])
        yield np.array([outer[holds], inner[holds]])


def _valid(shapes: NDArray[np.object_], positions: NDArray[np.int64]) -> NDArray[np.object_]:
    """These shapes, fit for an overlay even if they come from a caller who has not repaired them."""
    distinct, repeat = np.unique(positions, return_inverse=True)
    chosen = shapes[distinct]
    invalid = ~shapely.is_valid(chosen)
    chosen[invalid] = shapely.make_valid(chosen[invalid], method="structure", keep_collapsed=False)
    return chosen[repeat]

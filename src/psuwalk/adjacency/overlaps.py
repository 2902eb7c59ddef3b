"""Areas that reach into each other farther than the tolerance."""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from psuwalk.adjacency.outlines import Sides, trace_outlines
from psuwalk.adjacency.ruler import Ruler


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
    lines = shapely.linestrings(np.stack([vertices[stray.start], vertices[stray.end]], axis=1))
    area, line = shapely.STRtree(lines).query(shapes, predicate="intersects")
    pairs = np.sort([area, stray.area[line]], axis=0)
    first, second = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)
    one, other = _valid(shapes, first), _valid(shapes, second)
    overlapping = shapely.relate_pattern(one, other, "T********")
    one, other = one[overlapping], other[overlapping]
    parts, pair = shapely.get_parts(shapely.intersection(one, other), return_index=True)
    solid = shapely.area(parts) > 0
    parts, pair = parts[solid], pair[solid]
    corners, sides = trace_outlines(parts)
    lengths_m = ruler.length_m(corners[sides.start], corners[sides.end])
    perimeter_m = np.bincount(pair[sides.area], lengths_m, minlength=len(one))
    common = np.bincount(pair, shapely.area(parts), minlength=len(one))
    share = common / np.minimum(shapely.area(one), shapely.area(other))
    return Overlaps(first[overlapping], second[overlapping], perimeter_m / 2, share)


def _valid(shapes: NDArray[np.object_], positions: NDArray[np.int64]) -> NDArray[np.object_]:
    """These shapes, fit for an overlay even if they come from a caller who has not repaired them."""
    distinct, repeat = np.unique(positions, return_inverse=True)
    chosen = shapes[distinct]
    invalid = ~shapely.is_valid(chosen)
    chosen[invalid] = shapely.make_valid(chosen[invalid], method="structure", keep_collapsed=False)
    return chosen[repeat]

"""Polygons taken apart into vertices and straight sides, and the sides that two areas share exactly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

CHAIN_SIDES = 16


@dataclass(frozen=True)
class Sides:
    """Straight sides of outlines: the vertices at their two ends, and the position of their area."""

    start: NDArray[np.int64]
    end: NDArray[np.int64]
    area: NDArray[np.int64]

    def __getitem__(self, chosen: NDArray) -> "Sides":
        return Sides(self.start[chosen], self.end[chosen], self.area[chosen])

    def chain_starts(self) -> NDArray[np.int64]:
        """Where each short run of joined sides of one area begins. A coast is searched a chain at a time."""
        begins = np.arange(len(self.area)) % CHAIN_SIDES == 0
        begins[1:] |= (self.start[1:] != self.end[:-1]) | (self.area[1:] != self.area[:-1])
        return np.flatnonzero(begins)


def trace_outlines(shapes: NDArray[np.object_]) -> tuple[NDArray[np.float64], Sides]:
    """The coordinates of the distinct vertices, and every side of every ring, holes included."""
    points, area = shapely.get_coordinates(shapes, return_index=True)
    vertex, distinct = pd.factorize(points.view(np.complex128).ravel(), use_na_sentinel=False)
    vertices = distinct.view(np.float64).reshape(-1, 2)
    opens_side = np.ones(len(points), dtype=bool)
    opens_side[_ring_ends(shapes)] = False
    opens_side[:-1] &= vertex[:-1] != vertex[1:]
    first = np.flatnonzero(opens_side)
    return vertices, Sides(vertex[first], vertex[first + 1], area[first])


def pair_sides(sides: Sides, n_vertices: int) -> tuple[Sides, NDArray[np.int64], Sides]:
    """The sides that stand exactly twice, the area on their far side, and the loose sides that remain.

    On a clean map only the coast is loose.
    """
    key = np.minimum(sides.start, sides.end) * n_vertices + np.maximum(sides.start, sides.end)
    order = np.argsort(key)
    run_starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    twice = run_starts[np.diff(run_starts, append=len(key)) == 2]
    one, other = order[twice], order[twice + 1]
    loose = np.ones(len(key), dtype=bool)
    loose[one] = loose[other] = False
    return sides[one], sides.area[other], sides[loose]


def unwrap(shapes: NDArray[np.object_], period: float) -> NDArray[np.object_]:
    """Make whole the shapes whose sides jump from one edge of the map to the other, as from 179 to -179."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for position in np.flatnonzero(east - west > period / 2):
        vertices, sides = trace_outlines(shapes[position : position + 1])
        span = np.abs(vertices[sides.start, 0] - vertices[sides.end, 0])
        if ((span > period / 2) & (span < period)).any():
            points = shapely.get_coordinates(shapes[position])
            points[points[:, 0] < (west[position] + east[position]) / 2, 0] += period
            shapes[position] = shapely.set_coordinates(shapely.force_2d(shapes[position]), points)
    return shapes


def _ring_ends(shapes: NDArray[np.object_]) -> NDArray[np.int64]:
    """Where each ring's last point is among all coordinates. Only shapes of several rings are opened."""
    counts = shapely.get_num_coordinates(shapes)
    several = (shapely.get_type_id(shapes) != shapely.GeometryType.POLYGON) | (
        shapely.get_num_interior_rings(shapes) > 0
    )
    parts, shape_of_part = shapely.get_parts(shapes[several], return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    skipped = np.cumsum(np.where(several, 0, counts))[several]
    inner_ends = np.cumsum(shapely.get_num_coordinates(rings)) + skipped[shape_of_part[part_of_ring]]
    return np.r_[np.cumsum(counts)[counts > 0], inner_ends] - 1

"""Everything that sorts, metrics and repair need to know about a batch of boundaries, measured once."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from psuwalk.formation.arrays import Floats, Integers, Links, Shapes
from psuwalk.formation.faces import VOID, Faces, build_faces, tile
from psuwalk.formation.projection import Planes, to_longitude_latitude


@dataclass(frozen=True)
class Terrain:
    """Areas in the order of boundary and id. Boundary b holds those from `starts[b]` to `starts[b + 1]`.

    Shapes and positions are in metres on the boundary's own plane. `corners` are the vertices of the areas'
    convex hulls, sorted by x and then y, and `corner_area` says whose each is.
    """

    boundary: Integers
    starts: Integers
    links: Links
    planes: Planes
    shapes: Shapes
    area_m2: Floats
    perimeter_m: Floats
    centroids: Floats
    corners: Floats
    corner_area: Integers
    faces: Faces

    def perimeters_of(self, label: Integers) -> Floats:
        """The perimeter of each group of areas: theirs, less both sides of the borders between them."""
        group, links = self.faces.labels(label), self.faces.links
        one, other = group[links.sources()], group[links.neighbours]
        inner = (one == other) & (one != VOID)
        perimeter = np.bincount(label, self.perimeter_m).astype(np.float64)
        return perimeter - np.bincount(one[inner], links.border_m[inner], len(perimeter))

    def centroids_of(self, label: Integers) -> Floats:
        """The centroid of each group of areas, numbered from 0."""
        moments = [np.bincount(label, self.area_m2 * axis) for axis in self.centroids.T]
        return np.column_stack(moments) / np.bincount(label, self.area_m2)[:, None]


def survey_terrain(shapes: Shapes, crs: CRS, boundary: Integers, links: Links) -> Terrain:
    """Project and measure the shapes. `boundary` counts up from 0, and no link crosses a boundary."""
    starts = np.searchsorted(boundary, np.arange(boundary[-1] + 2))
    tiling = tile(shapely.force_2d(shapes), starts)
    coordinates, area = shapely.get_coordinates(tiling.shapes, return_index=True)
    degrees = to_longitude_latitude(coordinates, crs)
    planes = Planes.around(degrees, boundary[area])
    metres = planes.to_metres(degrees, boundary[area])
    projected = shapely.set_coordinates(tiling.shapes.copy(), metres)
    corners, corner_area = shapely.get_coordinates(shapely.convex_hull(projected), return_index=True)
    order = np.lexsort(corners.T[::-1])
    return Terrain(
        boundary=boundary,
        starts=starts,
        links=links,
        planes=planes,
        shapes=projected,
        area_m2=shapely.area(projected),
        perimeter_m=shapely.length(projected),
        centroids=shapely.get_coordinates(shapely.centroid(projected)),
        corners=corners[order],
        corner_area=corner_area[order].astype(np.int64),
        faces=build_faces(tiling, boundary, metres),
    )

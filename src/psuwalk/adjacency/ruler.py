"""Metres on the ground from a map's own coordinates.

The map is never reprojected: that would bend a long edge away from the vertices that lie on it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from psuwalk.errors import InputError

# Points nearer than this differ by floating-point rounding alone.
ROUNDING_M = 1e-6
WEB_MERCATOR = "Popular Visualisation Pseudo Mercator"
# Near a pole a metre spans ever more longitude, so searches there are cut off at this width.
NARROWEST_PARALLEL = 1e-3


@dataclass(frozen=True)
class Ruler:
    """`unit` is the size of a coordinate's unit: in radians if `geographic`, else in metres."""

    unit: float
    geographic: bool = False
    web_mercator: bool = False
    radius_m: float = 0.0
    eccentricity_squared: float = 0.0

    @classmethod
    def from_crs(cls, crs: CRS | None) -> "Ruler":
        if crs is None:
            raise InputError(
                "The areas have no coordinate reference system, so borders cannot be measured.\n"
                'Name it under frame.crs, such as "EPSG:4326" for longitude and latitude.'
            )
        plane = crs.to_2d()
        unit = plane.axis_info[0].unit_conversion_factor
        web_mercator = getattr(plane.coordinate_operation, "method_name", None) == WEB_MERCATOR
        if plane.ellipsoid is None or not (plane.is_geographic or web_mercator):
            return cls(unit)
        major, minor = plane.ellipsoid.semi_major_metre, plane.ellipsoid.semi_minor_metre
        return cls(unit, plane.is_geographic, web_mercator, major, 1 - (minor / major) ** 2)

    @property
    def period(self) -> float:
        """How far x runs before the map repeats itself. Infinite for a map that does not go round."""
        if self.geographic:
            return round(math.tau / self.unit, 6)
        return math.tau * self.radius_m / self.unit if self.web_mercator else math.inf

    def scale(self, y: NDArray[np.float64]) -> NDArray[np.float64]:
        """Metres in one unit of x and of y, as two columns, at each northing or latitude."""
        if self.geographic:
            latitude = y * self.unit
            flattening = 1 - self.eccentricity_squared * np.sin(latitude) ** 2
            across = self.unit * self.radius_m / np.sqrt(flattening)
            east = across * np.maximum(np.cos(latitude), NARROWEST_PARALLEL)
            return np.column_stack([east, across * (1 - self.eccentricity_squared) / flattening])
        if self.web_mercator:
            return np.repeat(self.unit / np.cosh(y * self.unit / self.radius_m)[:, None], 2, axis=1)
        return np.broadcast_to(self.unit, (len(y), 2))

    def length_m(self, start: NDArray[np.float64], end: NDArray[np.float64]) -> NDArray[np.float64]:
        """The lengths of straight sides."""
        step = (end - start) * self.scale((start[:, 1] + end[:, 1]) / 2)
        return np.hypot(step[:, 0], step[:, 1])

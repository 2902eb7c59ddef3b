"""Positions and distances on the globe, right on both sides of the 180th meridian."""

from typing import Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS

EARTH_RADIUS_KM = 6371.0088

FrameKind = Literal["polygons", "points", "list"]


def distance_km(
    longitude: ArrayLike, latitude: ArrayLike, other_longitude: ArrayLike, other_latitude: ArrayLike
) -> NDArray[np.float64]:
    """Great-circle distances between points in degrees. The arguments broadcast."""
    x, y, u, v = (np.radians(a) for a in (longitude, latitude, other_longitude, other_latitude))
    haversine = np.sin((v - y) / 2) ** 2 + np.cos(y) * np.cos(v) * np.sin((u - x) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))


def mean_position(longitude: ArrayLike, latitude: ArrayLike) -> tuple[float, float]:
    """The longitude and latitude of the points' mean direction from the centre of the Earth."""
    x, y = np.radians(longitude), np.radians(latitude)
    east, front, north = np.mean(np.cos(y) * np.sin(x)), np.mean(np.cos(y) * np.cos(x)), np.mean(np.sin(y))
    return float(np.degrees(np.arctan2(east, front))), float(
        np.degrees(np.arctan2(north, np.hypot(east, front)))
    )


def on_sphere(longitude: ArrayLike, latitude: ArrayLike) -> NDArray[np.float64]:
    """Points in degrees as rows of x, y and z on the unit sphere."""
    x, y = np.radians(longitude), np.radians(latitude)
    return np.c_[np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]


def local_crs(shapes: gpd.GeoSeries) -> CRS:
    """An equal-area projection in metres, centred on these shapes to a hundredth of a degree."""
    points = gpd.GeoSeries(shapely.point_on_surface(shapes.to_numpy()), crs=shapes.crs).to_crs(4326)
    longitude, latitude = mean_position(points.x, points.y)
    return CRS.from_proj4(f"+proj=laea +lon_0={longitude:.2f} +lat_0={latitude:.2f} +datum=WGS84 +units=m")


def frame_kind(table: pd.DataFrame) -> FrameKind:
    """Whether a table of areas or units has "polygons", has "points", or is a plain "list" with neither."""
    if not isinstance(table, gpd.GeoDataFrame) or table.active_geometry_name is None:
        return "list"
    shapes = table.geometry.to_numpy()
    dimension = shapely.get_dimensions(shapes[~shapely.is_empty(shapes)]).max(initial=-1)
    return "list" if dimension < 0 else "points" if dimension == 0 else "polygons"

"""The coordinate system of a file's shapes."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from psuwalk.errors import InputError
from psuwalk.files import limits
from psuwalk.files.cells import Cells, setting
from psuwalk.notes import Note


def check_has_shapes(cells: Cells) -> None:
    """Refuse a plain table, or shapes past the limit."""
    if not isinstance(cells.data, gpd.GeoDataFrame):
        raise InputError(
            f"{cells.name}: holds no shapes. Give a boundary file, or a table with a column of WKT; "
            "a design can join tables to it under frame.tables."
        )
    limits.VERTICES.check(cells.name, int(shapely.get_num_coordinates(cells.data.geometry.to_numpy()).sum()))


def with_crs(cells: Cells, stated: str | None) -> Cells:
    """The shapes with the coordinate system that was stated, or else their own, which must fit them."""
    data, notes = cells.data, list(cells.notes)
    own = data.crs if is_on_earth(data.crs) else None
    ask = f'Set {setting("crs")}, for example to "EPSG:4326" for longitude and latitude.'
    if stated is not None:
        crs = parse_crs(stated)
        if not is_on_earth(crs):
            raise InputError(f'{cells.name}: "{stated}" is no known coordinate system. {ask}')
        if own is not None and not own.equals(crs, ignore_axis_order=True):
            message = f"{cells.name}: says that it is in {own.name}, but is taken to be in {stated}, as set."
            notes.append(Note("warning", message))
        data = data.set_crs(crs, allow_override=True)
    west, south, east, north = np.nan_to_num(data.total_bounds) if len(data) else np.zeros(4)
    extent = f"x runs from {west:,.6g} to {east:,.6g} and y from {south:,.6g} to {north:,.6g}"
    if not is_on_earth(data.crs):
        raise InputError(f"{cells.name}: does not say which coordinate system it is in ({extent}).\n{ask}")
    if data.crs.is_geographic and max(-west, east) <= 90 < max(-south, north) <= 180:
        raise InputError(
            f"{cells.name}: latitude and longitude look swapped: {extent}.\n"
            f"Save it again with the longitude as x. If they are not degrees, set {setting('crs')}."
        )
    if data.crs.is_geographic and (max(-west, east) > 360.01 or max(-south, north) > 90.01):
        raise InputError(
            f"{cells.name}: its coordinates cannot be longitude and latitude in {data.crs.name}: {extent}.\n"
            f"Set {setting('crs')} to the coordinate system that they are in."
        )
    if data.crs.is_projected and 0 < max(-west, east) <= 180 and max(-south, north) <= 90:
        message = f"is in {data.crs.name}, but its coordinates look like longitude and latitude ({extent})."
        notes.append(Note("warning", f"{cells.name}: {message} If they are, set {setting('crs')}."))
    return replace(cells, data=data, notes=notes)


def parse_crs(text: str) -> CRS | None:
    try:
        return CRS.from_user_input(text)
    except CRSError:
        return None


def is_on_earth(crs: CRS | None) -> bool:
    """A GeoPackage marks a missing coordinate system by one that is named as undefined."""
    return (
        crs is not None and (crs.is_geographic or crs.is_projected) and not crs.name.startswith("Undefined")
    )

"""Shapefiles, GeoPackages and GeoJSON, through GDAL, and the coordinate system of any file's shapes."""

import json
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from pyproj.exceptions import CRSError

from psuwalk.errors import InputError, name_some, suggest
from psuwalk.files import limits
from psuwalk.files.cells import Cells, Request, fold, setting
from psuwalk.files.decoding import to_utf8
from psuwalk.files.formats import companion_files, first_bytes
from psuwalk.files.typed import number_rows
from psuwalk.notes import Note
from psuwalk.schemas.settings.files import FileSource


def read_geojson(path: Path, file: str, source: FileSource, request: Request) -> Cells:
    limits.TEXT_BYTES.check(file, path.stat().st_size)
    content, notes = to_utf8(path.read_bytes(), source.encoding, file)
    if not re.match(rb"\s*\{", content[:1000]) or not re.search(
        rb'"(Feature(Collection)?|Topology)"', content
    ):
        raise InputError(f"{file}: is not GeoJSON, which starts with {{ and holds features.")
    if b'"crs"' in content and re.search(rb'(?i)"crs"\s*:\s*\{[^}]*"(href|url)"', content):
        # GDAL would fetch it.
        raise InputError(f'{file}: its "crs" is a link. Remove it, and set {setting("crs")}.')
    data, header, more = _read_layer(content, file, source, request, DATE_AS_STRING="YES")
    if content.count(b'"geometry"') > len(data):
        _check_features(content, file)
    return number_rows(data, file, source, header, notes + more)


def _check_features(content: bytes, file: str) -> None:
    """GDAL passes over a feature whose type is misspelt, without a word."""
    try:
        features = json.loads(content).get("features", [])
    except ValueError as error:
        raise InputError(f"{file}: is not valid JSON ({error}).") from None
    kinds = (feature.get("type") if isinstance(feature, dict) else None for feature in features)
    if wrong := [number for number, kind in enumerate(kinds, 1) if kind != "Feature"]:
        raise InputError(
            f'{file}: the "type" of each feature must be "Feature", but is not in row {name_some(wrong)}.'
        )


def read_geopackage(path: Path, file: str, source: FileSource, request: Request) -> Cells:
    data, header, notes = _read_layer(path, file, source, request)
    return number_rows(data, file, source, header, notes)


def read_shapefile(path: Path, file: str, source: FileSource, request: Request) -> Cells:
    """Read a shapefile, or its .dbf alone."""
    parts = {part.suffix.lower(): part for part in (path, *companion_files(path))}
    needed = (".shx", ".dbf") if path.suffix.lower() == ".shp" else ()
    if absent := [suffix for suffix in needed if suffix not in parts]:
        raise InputError(
            f"{file}: a shapefile needs its {' and '.join(absent)} beside it, under the same name."
        )
    limits.FILE_BYTES.check(file, sum(part.stat().st_size for part in parts.values()))
    if needed and 2 * int.from_bytes(first_bytes(path)[24:28], "big") > path.stat().st_size:
        raise InputError(f"{file}: is shorter than its header says. Download or copy it again.")
    language = first_bytes(parts[".dbf"])[29:30]
    # Code 0x57 means "the code page of whichever computer wrote this".
    declared = source.encoding or ".cpg" in parts or language not in (b"\0", b"\x57")
    encoding = source.encoding if declared else "ISO-8859-1"
    data, header, notes = _read_layer(
        path, file, source.model_copy(update={"layer": None}), request, encoding
    )
    if not declared:
        notes += _decode_again(data, file)
    return number_rows(data, file, source, header, notes)


def _decode_again(data: pd.DataFrame, file: str) -> list[Note]:
    """Text of unknown encoding was read byte for byte. Decode it in place as a text file's would be."""
    odd = {name: data[name][~data[name].fillna("").str.isascii()] for name in data.select_dtypes("str")}
    values = sorted({value for column in odd.values() for value in column})
    content, notes = to_utf8("\0\n".join(values).encode("latin-1"), None, file)
    decoded = dict(zip(values, content.decode().split("\0\n"), strict=False))
    for name, column in odd.items():
        if len(column):
            data.loc[column.index, name] = column.map(decoded)
    return notes


def _read_layer(
    dataset: Path | bytes,
    file: str,
    source: FileSource,
    request: Request,
    encoding: str | None = None,
    **gdal: Any,
) -> tuple[pd.DataFrame, list[str], list[Note]]:
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always", RuntimeWarning)
            layer, notes = _choose_layer(dataset, file, source.layer, request)
            info = pyogrio.read_info(dataset, layer=layer, encoding=encoding, **gdal)
            limits.ROWS.check(file, info["features"])
            columns = request.pick(list(info["fields"]))
            # A GeoPackage's integer primary key is a column to its user, but not to GDAL.
            key = info["fid_column"] if info["fid_column"] not in info["fields"] else ""
            data = pyogrio.read_dataframe(
                dataset,
                layer=layer,
                encoding=encoding,
                columns=columns,
                read_geometry=request.shapes,
                fid_as_index=True,
                on_invalid="fix",
                **gdal,
            )
    except (DataSourceError, DataLayerError, UnicodeDecodeError, shapely.errors.GEOSException) as error:
        reason = re.sub(r"'?(\w:)?[/\\]\S*[/\\]\S+", "the file", str(error)).split(";")[0]
        raise InputError(f"{file}: cannot be read ({reason}). Is it whole?") from None
    header = list(info["fields"])
    if key and request.names and request.count_in([key]):
        data[key] = data.index
        header.append(key)
    said = list(dict.fromkeys(str(each.message) for each in complaints if each.category is RuntimeWarning))
    return data, header, notes + ([Note("note", f"{file}: {name_some(said, 3)}")] if said else [])


def _choose_layer(
    dataset: Path | bytes, file: str, wanted: str | None, request: Request
) -> tuple[str | None, list[Note]]:
    if isinstance(dataset, bytes) and wanted is None:
        return None, []
    layers = {name: kind for name, kind in pyogrio.list_layers(dataset) if name != "layer_styles"}
    if wanted is not None:
        if named := [name for name in layers if fold(name) == fold(wanted)]:
            return named[0], []
        raise InputError(f'{file}: there is no layer "{wanted}".{suggest(wanted, layers)}')
    if len(layers) < 2:
        return next(iter(layers), None), []
    found = {
        name: (
            request.shapes and bool(re.search("Polygon|Unknown|Surface", kind or "")),
            request.count_in(list(pyogrio.read_info(dataset, layer=name)["fields"])),
        )
        for name, kind in layers.items()
    }
    best = [name for name in found if found[name] == max(found.values())]
    if len(best) > 1:
        raise InputError(
            f"{file}: more than one layer could be meant: {name_some(best)}. Set {setting('layer')}."
        )
    return best[0], [
        Note("guess", f'{file}: read the layer "{best[0]}". For another, set {setting("layer")}.')
    ]


def check_has_shapes(cells: Cells) -> None:
    """Refuse a plain table, or shapes past the limit."""
    if not isinstance(cells.data, gpd.GeoDataFrame):
        raise InputError(
            f"{cells.name}: holds no shapes. Give a shapefile, GeoPackage, GeoJSON or GeoParquet file; "
            "a design can join tables to it under frame.tables."
        )
    limits.VERTICES.check(cells.name, int(shapely.get_num_coordinates(cells.data.geometry.to_numpy()).sum()))


def with_crs(cells: Cells, stated: str | None) -> Cells:
    """The shapes with the coordinate system that was stated, or else their own, which must fit them."""
    data, notes = cells.data, list(cells.notes)
    own = data.crs if is_on_earth(data.crs) else None
    ask = f'Set {setting("crs")}, for example to "EPSG:4326" for longitude and latitude.'
    if stated is not None:
        try:
            crs = CRS.from_user_input(stated)
        except CRSError:
            crs = None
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
    if data.crs.is_geographic and (max(-west, east) > 360.01 or max(-south, north) > 90.01):
        raise InputError(
            f"{cells.name}: its coordinates cannot be longitude and latitude in {data.crs.name}: {extent}.\n"
            f"Set {setting('crs')} to the coordinate system that they are in."
        )
    if data.crs.is_projected and 0 < max(-west, east) <= 180 and max(-south, north) <= 90:
        message = f"is in {data.crs.name}, but its coordinates look like longitude and latitude ({extent})."
        notes.append(Note("warning", f"{cells.name}: {message} If they are, set {setting('crs')}."))
    return replace(cells, data=data, notes=notes)


def is_on_earth(crs: CRS | None) -> bool:
    """A GeoPackage marks a missing coordinate system by one that is named as undefined."""
    return (
        crs is not None and (crs.is_geographic or crs.is_projected) and not crs.name.startswith("Undefined")
    )

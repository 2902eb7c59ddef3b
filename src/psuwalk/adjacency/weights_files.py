"""Neighbours in the GAL and GWT files of GeoDa, PySAL and R's spdep."""

import math
import re

import pandas as pd

from psuwalk.errors import InputError
from psuwalk.files import Loaded, read_text
from psuwalk.files.cells import show
from psuwalk.files.ids import match_ids
from psuwalk.schemas.settings.files import FileSource

Lines = list[tuple[int, list[str]]]
Links = list[tuple[int, str, str]]

# The number of areas alone, or a zero, that number, the map's name and its column of ids.
HEADER = re.compile(r"(?:0\s+)?([0-9]{1,12})(\s+\S.*\s+(?P<column>\S+))?\s*")


def read_weights_file(source: FileSource, known: pd.Series) -> Loaded | None:
    """The links as `from_id` and `to_id`, by line, if the file is named as GAL or GWT."""
    file, suffixes = source.path.name, [suffix.lower() for suffix in source.path.suffixes[-2:]]
    if not {".gal", ".gwt"}.intersection(suffixes):
        return None
    text, notes = read_text(source)
    lines = [(number, line.split()) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    if not lines or not (header := HEADER.fullmatch(" ".join(lines[0][1]))):
        raise InputError(f'{file}: must begin with the number of areas, as in "0 99 counties GEOID".')
    count = int(header[1])
    links = _gal_links(lines[1:], count, file) if ".gal" in suffixes else _gwt_links(lines[1:], file)
    if not links:
        raise InputError(f"{file}: lists no area.")
    data = pd.DataFrame(links, columns=["line", "from_id", "to_id"]).set_index("line").rename_axis(None)
    if (header["column"] or "unknown").lower() in ("unknown", "na"):
        _refuse_row_numbers(data.stack().drop_duplicates(), count, known, file)
    return Loaded(data, notes, file, "line")


def _gal_links(lines: Lines, count: int, file: str) -> Links:
    """A line with an area and how many neighbours it has, then a line with those."""
    links, waiting, areas = [], iter(lines), 0
    for number, fields in waiting:
        if len(fields) != 2 or not re.fullmatch("[0-9]{1,9}", fields[1]):
            raise InputError(
                f"{file}: line {number} must have an id and its number of neighbours, "
                f"but is: {show(' '.join(fields))}"
            )
        area, expected = fields[0], int(fields[1])
        at, neighbours = next(waiting, (number, [])) if expected else (number, [])
        if len(neighbours) != expected:
            raise InputError(
                f"{file}: line {number} gives {show(area)} {expected:,} neighbours, "
                f"but the next line lists {len(neighbours):,}."
            )
        links += [(at, area, neighbour) for neighbour in neighbours or [area]]
        areas += 1
    if areas != count:
        raise InputError(f"{file}: says that it has {count:,} areas, but has {areas:,}. Is it whole?")
    return links


def _gwt_links(lines: Lines, file: str) -> Links:
    """A line for each pair, with its weight. A weight of 0 lists both areas without linking them."""
    links = []
    for number, fields in lines:
        try:
            one, other, written = fields
            weight = float(written)
        except ValueError:
            weight = math.nan
        if math.isnan(weight):
            raise InputError(
                f"{file}: line {number} must have two ids and a weight, but is: {show(' '.join(fields))}"
            )
        links += [(number, one, other)] if weight else [(number, one, one), (number, other, other)]
    return links


def _refuse_row_numbers(ids: pd.Series, count: int, known: pd.Series, file: str) -> None:
    """A file that names no column of ids may count the rows of its map, in an order that is not known."""
    counted = ids.str.fullmatch("0|[1-9][0-9]{0,11}").all() and ids.astype("int64").max() <= count
    if counted and (len(known) != count or match_ids(ids, known).hasnans):
        raise InputError(
            f"{file}: names no column of ids, and seems to count the rows of a map instead. "
            "Write it again with the frame's ids."
        )

"""The one way in for every table and boundary file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from psuwalk.errors import InputError, name_some, raise_faults
from psuwalk.files import limits
from psuwalk.files.cells import Cells, Loaded, Request
from psuwalk.files.decoding import to_utf8
from psuwalk.files.formats import read_cells, unpacked
from psuwalk.files.ids import id_faults
from psuwalk.files.totals import find_totals
from psuwalk.files.values import Columns
from psuwalk.notes import Note
from psuwalk.schemas.settings.files import FileSource

Source = FileSource | Path | str


def read_table(
    source: Source,
    *,
    key: str | None = None,
    text: Sequence[str] = (),
    optional_text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional_numbers: Sequence[str] = (),
    keep_others: bool = False,
) -> Loaded:
    """Read columns from a file of any format, or raise an `InputError` that lists every fault.

    Names match whatever their letter case and stray spaces, come back spelt as they were asked for, and may
    hold * for any text. A column that is asked for both as text and as numbers comes back as numbers.

    Parameters
    ----------
    source
        A path, or a `FileSource` with the settings that an ambiguous file needs.
    key
        A text column that names each row once. With it, rows that total other rows are left out.
    text, numbers
        Columns of `str` and of float64 that have a value in every row.
    optional_text, optional_numbers
        The same, but missing where the cell is empty or holds one of the source's `missing_values`.
    keep_others
        Keep the other columns too: as numbers where that loses nothing, and otherwise as text.
    """
    source = FileSource.model_validate(source)
    kinds = _Kinds(key, text, optional_text, numbers, optional_numbers)
    return _convert(read_cells(source, Request(kinds.names, keep_others)), source, kinds, keep_others)


def read_shapes(
    source: Source,
    *,
    key: str | None = None,
    text: Sequence[str] = (),
    optional_text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional_numbers: Sequence[str] = (),
    keep_others: bool = False,
) -> Loaded:
    """As `read_table`, but the data are a GeoDataFrame with a coordinate system. No shape is repaired."""
    import geopandas as gpd

    from psuwalk.files.spatial import check_has_shapes, with_crs

    source = FileSource.model_validate(source)
    kinds = _Kinds(key, text, optional_text, numbers, optional_numbers)
    cells = read_cells(source, Request(kinds.names, keep_others, shapes=True))
    check_has_shapes(cells)
    faults: list[str] = []
    with collecting(faults):
        cells = with_crs(cells, source.crs)
    with collecting(faults):
        loaded = _convert(cells, source, kinds, keep_others)
    raise_faults(faults)
    data = gpd.GeoDataFrame(loaded.data, geometry=cells.data.geometry.loc[loaded.data.index].array)
    return Loaded(data, loaded.notes, loaded.name, loaded.row_word)


def read_header(source: Source, *, expected: Sequence[str] = ()) -> list[str]:
    """The names of a file's columns. Names that are `expected` help to find the header and the sheet."""
    return list(filter(None, read_cells(FileSource.model_validate(source), Request(expected)).header))


def read_text(source: Source) -> tuple[str, list[Note]]:
    """The whole of a text file that is not a table with a header, and the guess at its encoding."""
    source = FileSource.model_validate(source)
    with unpacked(source) as (path, _):
        limits.TEXT_BYTES.check(source.path.name, path.stat().st_size)
        content, notes = to_utf8(path.read_bytes(), source.encoding, source.path.name)
    return content.decode(), notes


@contextmanager
def collecting(faults: list[str]) -> Iterator[None]:
    """Add an `InputError` to `faults` and go on, so that all are reported together."""
    try:
        yield
    except InputError as error:
        if str(error) not in faults:
            faults.append(str(error))


class _Kinds:
    """The names asked for, each with whether it holds numbers and whether every row needs a value."""

    def __init__(
        self,
        key: str | None,
        text: Sequence[str],
        optional_text: Sequence[str],
        numbers: Sequence[str],
        optional_numbers: Sequence[str],
    ) -> None:
        self.key = key
        self.required = {*text, *numbers}
        self.numeric = {*numbers, *optional_numbers}
        self.names = list(
            dict.fromkeys([*filter(None, [key]), *text, *optional_text, *numbers, *optional_numbers])
        )


def _convert(cells: Cells, source: FileSource, kinds: _Kinds, keep_others: bool) -> Loaded:
    faults: list[str] = []
    asked: dict[str, tuple[str, str]] = {}
    for request in sorted(kinds.names, key=lambda name: "*" in name):
        with collecting(faults):
            for name, column in cells.require(request).items():
                asked.setdefault(name, (column, request))
    if not faults and not len(cells.data):
        raise InputError(f"{cells.name}: has column names but no rows of data.")

    reader = Columns(cells, source, source.missing_values, faults)
    columns: dict[str, pd.Series] = {}
    ids = None
    for name, (column, request) in asked.items():
        with collecting(faults):
            if name == kinds.key:
                ids = columns[name] = reader.labels(column)
            if request in kinds.numeric:
                columns[name] = reader.numbers(column, ids)
            elif name != kinds.key:
                columns[name] = reader.labels(column, optional=request not in kinds.required)
    notes: list[Note] = []
    if keep_others and not faults:
        taken = {column for column, _ in asked.values()} | set(asked)
        others = Counter(column for column in cells.header if column and column not in taken)
        columns |= {column: reader.infer(column) for column, count in others.items() if count == 1}
        if repeated := [column for column, count in others.items() if count > 1]:
            notes.append(
                Note("warning", f"{cells.name}: left out columns that share a name: {name_some(repeated)}.")
            )
    data = pd.DataFrame(columns, index=cells.data.index, copy=False)

    if kinds.key is not None and ids is not None:
        totals, about_totals = find_totals(cells.name, ids, data.select_dtypes("number"))
        notes += about_totals
        if totals.any():
            data, ids = data[~totals], ids[~totals]
        faults += id_faults(cells, asked[kinds.key][0], ids)
    for name, (column, request) in asked.items():
        if request in kinds.required and name != kinds.key and name in data and data[name].hasnans:
            empty = cells.data.index.isin(data.index[data[name].isna()])
            faults.append(cells.fault(column, empty, "must have a value", labels=ids, but="is missing"))
    raise_faults(faults)
    return Loaded(data, cells.notes + reader.notes + notes, cells.name, cells.row_word)

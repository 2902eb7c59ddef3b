"""Formats whose columns have names and types: Parquet, Stata, SPSS and SAS, and tables in memory."""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from psuwalk.errors import InputError
from psuwalk.files import limits
from psuwalk.files.cells import Cells, Request, setting
from psuwalk.notes import Note
from psuwalk.schemas.settings.files import FileSource

STATISTICAL_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
}


def number_rows(
    data: pd.DataFrame, file: str, source: FileSource, header: Sequence[str], notes: Sequence[Note] = ()
) -> Cells:
    """Cells from a table that has no titles or footnotes, its rows counted from 1."""
    data = data.set_axis(pd.RangeIndex(1, len(data) + 1))
    if source.skip_rows:
        data = data[~data.index.isin(source.skip_rows)]
    return Cells(data, list(notes), file, "row", list(header), typed=True)


def read_parquet(path: Path, file: str, source: FileSource, request: Request) -> Cells:
    """Read the columns asked for, and the shapes of GeoParquet if they are."""
    try:
        with pq.ParquetFile(path) as parquet:
            metadata, schema = parquet.metadata, parquet.schema_arrow
            limits.ROWS.check(file, metadata.num_rows)
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            limits.FILE_BYTES.check(file, sum(group.total_byte_size for group in groups))
            geo = json.loads((schema.metadata or {}).get(b"geo", b"{}"))
            header = [
                column.name
                for column in schema
                if column.name not in geo.get("columns", ())
                and not column.name.startswith("__index_level_")
                and not pa.types.is_nested(column.type)
            ]
            data = _to_pandas(parquet.read(request.pick(header)))
        if request.shapes and geo:
            import geopandas as gpd

            shapes = gpd.read_parquet(path, columns=[geo["primary_column"]]).geometry
            data = gpd.GeoDataFrame(data, geometry=shapes.array)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{file}: cannot be read as Parquet ({error}). Is it whole?") from None
    return number_rows(data, file, source, header)


def _to_pandas(table: pa.Table) -> pd.DataFrame:
    """Whole numbers stay exact beside missing values, since they may be long ids."""
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.string()).cast(pa.float64())
        exact = pa.types.is_integer(column.type) and column.null_count
        columns[name] = pd.array(column, dtype=pd.ArrowDtype(column.type)) if exact else column.to_pandas()
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)


def read_statistical(path: Path, file: str, source: FileSource, request: Request) -> Cells:
    """Read a file of Stata, SPSS or SAS. Codes stay codes: value labels are not applied."""
    import pyreadstat

    read = getattr(pyreadstat, STATISTICAL_READERS[path.suffix.lower()])
    options = {"encoding": source.encoding} if source.encoding and path.suffix.lower() != ".por" else {}
    try:
        _, metadata = read(path, metadataonly=True, **options)
        limits.ROWS.check(file, metadata.number_rows or 0)
        columns = request.pick(metadata.column_names) or metadata.column_names[:1]
        data, _ = read(path, usecols=columns, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise InputError(
            f"{file}: cannot be read ({error}). If the file is whole, set {setting('encoding')}, "
            'for example to "windows-1252".'
        ) from None
    limits.ROWS.check(file, len(data))
    return number_rows(data, file, source, metadata.column_names)

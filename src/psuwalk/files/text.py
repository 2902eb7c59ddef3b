"""From cells as they are stored to text, spelt as the file spells it."""

import unicodedata
from datetime import date, time

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from psuwalk.errors import InputError
from psuwalk.files.cells import Cells
from psuwalk.files.numerals import has_bytes, matches

SPACES = " \t\r\n\0\u00a0\u202f\u2009\u3000\ufeff\u200b"
SHEET_DIGITS = 15


def as_text(cells: Cells, column: str) -> pd.Series:
    """A column as trimmed text, missing where it is empty. A whole number has no decimal point."""
    stored = cells.data[column]
    if pd.api.types.is_float_dtype(stored):
        values = stored.to_numpy(getattr(stored.dtype, "numpy_dtype", stored.dtype), na_value=np.nan)
        _refuse_changed(cells, column, _rounded(values), "has lost digits by being stored as a number")
        text = _spell_floats(values)
    elif pd.api.types.is_integer_dtype(stored):
        text = pa.array(stored).cast(pa.large_string())
    elif is_decimal(stored):
        text = pa.array(stored).cast(pa.large_string())
        if matches(text.drop_null(), r"-?[0-9]+\.0+").all():
            text = pc.replace_substring_regex(text, r"\.0+$", "")
    elif stored.dtype == object:
        text = trim(pa.array([spell(value) for value in stored], pa.large_string()))
    else:
        text = trim(pa.array(stored.astype("str")))
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        # Arrow's own utf8_normalize leaves accents apart from their letters before version 26.
        distinct = pc.unique(text).drop_null()
        composed = [unicodedata.normalize("NFC", value) for value in distinct.to_pylist()]
        text = pa.array(composed, text.type).take(pc.index_in(text, distinct))
    return pd.Series(pd.array(text, dtype="str"), index=stored.index, name=column)


def as_ids(cells: Cells, column: str) -> pd.Series:
    """As `as_text`, but values that a spreadsheet or their storage has changed are refused."""
    text, stored = as_text(cells, column), cells.data[column]
    if stored.dtype == object:
        most = 2.0**53 if cells.typed else 10.0**SHEET_DIGITS
        rounded = [isinstance(value, float) and abs(value) >= most for value in stored]
        _refuse_changed(cells, column, rounded, "has lost digits by being stored as a number")
        dates = np.array([isinstance(value, date | time) for value in stored], bool)
        if (~dates & text.notna()).any():
            _refuse_changed(cells, column, dates, "has been turned into a date")
    if has_bytes(pa.array(text), "+"):
        shortened = text.str.fullmatch(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
        _refuse_changed(cells, column, shortened, "is in scientific notation")
    return text


def _rounded(values: NDArray[np.floating]) -> NDArray[np.bool_]:
    return np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)


def _refuse_changed(cells: Cells, column: str, changed: ArrayLike, how: str) -> None:
    if np.any(changed):
        raise InputError(
            cells.fault(column, changed, "must be exact", but=how)
            + "\nExport it again with this column as text."
        )


def is_decimal(stored: pd.Series) -> bool:
    return isinstance(stored.dtype, pd.ArrowDtype) and pa.types.is_decimal(stored.dtype.pyarrow_dtype)


def is_stored_as_numbers(stored: pd.Series) -> bool:
    """Whether a column is of a type that cannot keep leading zeros."""
    if stored.dtype == object:
        return any(isinstance(value, int | float) and not pd.isna(value) for value in stored)
    return pd.api.types.is_numeric_dtype(stored)


def _spell_floats(values: NDArray[np.floating]) -> pa.Array:
    whole = values == np.round(values)
    text = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.large_string())
    if whole.all():
        return text
    return pc.if_else(whole, text, pa.array(values, from_pandas=True).cast(pa.large_string()))


def spell(value: object) -> str | None:
    if isinstance(value, float):
        return None if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if value is None or value is pd.NA or value is pd.NaT else str(value)


def trim(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim(text, SPACES)
    return blank_out(text, pc.equal(pc.binary_length(text), 0))


def blank_out(text: pa.Array, where: pa.Array) -> pa.Array:
    return pc.if_else(where, None, text) if pc.any(where).as_py() else text

"""CSV and TSV files, put together by Arrow, which spells numbers several times faster than pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

CELLS_AT_ONCE = 2_000_000


def write_delimited(table: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Write UTF-8, with numbers in full and quotes only where they are needed."""
    step = CELLS_AT_ONCE // max(table.shape[1], 1) + 1
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(delimiter.join(_spell(pd.Series(table.columns, dtype="str"), delimiter)) + "\n")
        for first in range(0, 0 if table.empty else len(table), step):
            rows = table.iloc[first : first + step]
            fields = (pa.array(_spell(rows[name], delimiter), pa.large_string()) for name in rows)
            lines = pc.binary_join_element_wise(*fields, pa.scalar(delimiter, pa.large_string()))
            # A blank line would be skipped on reading, so a lone empty field is put in quotes.
            file.write("\n".join(line or '""' for line in lines.to_pylist()) + "\n")


def _spell(column: pd.Series, delimiter: str) -> pd.Series:
    if types.is_integer_dtype(column) or types.is_float_dtype(column):
        texts = pd.Series(pc.cast(pa.array(column), pa.large_string()), index=column.index, dtype="str")
        if types.is_float_dtype(column):
            # Arrow writes 1.0 as 1, which would be read as an integer, and takes to exponents at 1e10.
            numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
            texts = texts.mask(numbers == np.trunc(numbers), texts + ".0")
            if (large := np.abs(numbers) >= 1e9).any():
                texts.array[large] = list(map(repr, numbers[large].tolist()))
        return texts.fillna("")
    texts = column.astype("str").fillna("")
    needs_quotes = texts.str.contains(f'["\r\n{delimiter}]')
    return texts.mask(needs_quotes, '"' + texts.str.replace('"', '""') + '"') if needs_quotes.any() else texts

"""Excel files in which every cell has the type of its column."""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter
from pandas.api import types

# Left to itself a workbook records the time of writing, and equal tables would give unequal files.
CREATED = datetime(2000, 1, 1)


def write_text(sheet: Any, row: int, column: int, value: str, style: object) -> None:
    """Write a cell as text, whatever it looks like."""
    if value.startswith("<r>"):  # In one piece, the library would take this for its own markup.
        sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:], *filter(None, [style]))
    else:
        sheet.write_string(row, column, value, style)


def write_workbook(table: pd.DataFrame, path: Path) -> None:
    """Write one sheet, row by row. Text is never read as a number, a formula or a link."""
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        book.set_properties({"created": CREATED})
        sheet = book.add_worksheet("data")
        text = book.add_format({"num_format": "@"})
        heading = book.add_format({"num_format": "@", "bold": True})
        moment = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})

        writers = []
        for column, name in enumerate(table):
            sheet.set_column(column, column, min(max(len(name) + 2, 12), 40))
            write_text(sheet, 0, column, name, heading)
            if types.is_numeric_dtype(table[name]):
                writers.append((sheet.write_number, None))
            elif types.is_datetime64_dtype(table[name]):
                writers.append((sheet.write_datetime, moment))
            else:
                writers.append((partial(write_text, sheet), text))
        sheet.freeze_panes(1, 0)

        for row, values in enumerate(table.itertuples(index=False, name=None), start=1):
            for column, (value, (write, style)) in enumerate(zip(values, writers, strict=True)):
                if value == value:  # Only a missing value differs from itself.
                    write(row, column, value, style)

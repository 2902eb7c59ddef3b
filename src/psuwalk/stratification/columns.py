"""The first check of a table that is given from Python."""

import pandas as pd

from psuwalk.errors import raise_faults, suggest


def check_columns(table: pd.DataFrame, texts: list[str], numbers: list[str]) -> None:
    """Refuse a table that is empty, lacks one of these columns, or has text where numbers belong."""
    faults = [] if len(table) else ["The table has no rows."]
    for name in dict.fromkeys(texts + numbers):
        if name not in table.columns:
            faults.append(f'There is no column "{name}".{suggest(name, table.columns)}')
        elif name in numbers and not pd.api.types.is_numeric_dtype(table[name]):
            faults.append(f'Column "{name}" must hold numbers, not categories or text.')
    raise_faults(faults)

"""Faults in the user's rows and columns, worded alike wherever they are found."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from psuwalk.errors import OFFENDERS_SHOWN, InputError, list_offenders, plural, raise_faults, suggest
from psuwalk.estimation.coding import name_rows, spell


def row_faults(values: pd.Series, wrong: np.ndarray | pd.Series, rule: str, remedy: str = "") -> list[str]:
    """One fault that lists the first rows in which a column breaks a rule, or none if no row does."""
    rows = np.flatnonzero(wrong)
    if not len(rows):
        return []
    if isinstance(values.index, pd.MultiIndex):
        rows = rows[values.index[rows].argsort()]
    shown = rows[:OFFENDERS_SHOWN]
    offenders = [
        f"{place}: {'(missing)' if pd.isna(value) else spell(value)}"
        for place, value in zip(name_rows(values.index, shown), values.iloc[shown], strict=True)
    ]
    heading = f'Column "{values.name}" {rule}, but does not in {plural(len(rows), "row")}:'
    return ["\n".join(filter(None, [heading, list_offenders(offenders, len(rows)), remedy]))]


def require_columns(table: pd.DataFrame, names: Iterable[str], what: str) -> None:
    """Refuse a table that lacks any of these columns."""
    absent = [name for name in dict.fromkeys(names) if name not in table]
    raise_faults([f'There is no column "{name}" in {what}.{suggest(name, table.columns)}' for name in absent])


def as_numbers(values: pd.Series) -> np.ndarray:
    """A column as floats, with NaN where a value is missing or is no number."""
    return pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def weight_faults(values: pd.Series) -> list[str]:
    """The weights that are negative or no number. Zero or nothing leaves a row out, but not every row."""
    weights = as_numbers(values)
    wrong = values.notna().to_numpy() & ~(np.isfinite(weights) & (weights >= 0))
    if not wrong.any() and not (weights > 0).any():
        return [f'Column "{values.name}" has no positive weight.']
    remedy = "If such a value means that there is no weight, list it among the file's missing values."
    return row_faults(values, wrong, "must hold a positive weight, or else 0 or nothing", remedy)


def year_faults(values: pd.Series) -> list[str]:
    """The years that are not whole numbers."""
    years = as_numbers(values)
    whole = (years >= 0) & (years < 1e9) & (years == np.round(years))
    return row_faults(values, ~whole, "must hold a year as a whole number")


def refuse(heading: str, offenders: Iterable[str], remedy: str) -> InputError:
    """An error that lists the first offenders between its cause and its remedy."""
    return InputError(f"{heading}\n{list_offenders(list(offenders))}\n{remedy}")

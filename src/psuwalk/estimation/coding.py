"""Columns as integer codes. They follow the sorted values, so the order of the rows does not matter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


def number(*columns: np.ndarray | pd.Series) -> np.ndarray:
    """Number the combinations that occur from 0, in sorted order. A row with a missing value gets -1."""
    codes = _rank(columns[0])
    for column in columns[1:]:
        further = _rank(column)
        missing = (codes < 0) | (further < 0)
        if missing.any():
            codes = _rank(np.where(missing, -1, codes * count_codes(further) + further)) - 1
        elif further.any():
            codes = _rank(codes * count_codes(further) + further)
    return codes


def _rank(column: np.ndarray | pd.Series) -> np.ndarray:
    """Each value's place among the distinct ones. Integers in a narrow range need no hashing."""
    if column.dtype == np.int64 and len(column):
        values = np.asarray(column)
        if int(values.max()) - int(values.min()) <= 2 * len(values):
            offsets = values - values.min()
            return (np.cumsum(np.bincount(offsets) > 0) - 1)[offsets]
    return pd.factorize(column, sort=True)[0]


def count_codes(codes: np.ndarray) -> int:
    """How many codes there are."""
    return int(codes.max(initial=-1)) + 1


def one_of_each(codes: np.ndarray) -> np.ndarray:
    """The position of the first row with each code."""
    positions = np.full(count_codes(codes) + 1, len(codes))
    np.minimum.at(positions, codes, np.arange(len(codes)))
    return positions[:-1]


def count_within(parent: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """For each item, the number of different units that its parent has."""
    return np.bincount(parent[one_of_each(number(parent, unit))], minlength=count_codes(parent))[parent]


def spell_all(values: pd.Series) -> pd.Series:
    """A column as text, as `spell` gives it."""
    if values.dtype == "str" or pd.api.types.is_integer_dtype(values):
        return values.astype(str)
    codes, distinct = pd.factorize(values)
    spelt = pd.array([spell(value) for value in distinct], dtype="str")
    return pd.Series(spelt.take(codes, allow_fill=True), index=values.index)


def spell(value: Any) -> str:
    """A value as text, with whole numbers spelt alike whether they are stored as 1, 1.0 or True."""
    if isinstance(value, float | np.floating | bool | np.bool_) and float(value).is_integer():
        return str(int(value))
    return str(value)


@dataclass(frozen=True)
class Classes:
    """Rows sorted into the combinations of some columns."""

    codes: np.ndarray
    """Each row's class, or -1 if it lacks a value."""
    labels: pd.DataFrame
    """Each class's values, as text."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Classes":
        """Classify a table's rows by all its columns. With no columns, they are one class."""
        if table.columns.empty:
            return cls(np.zeros(len(table), dtype=np.intp), pd.DataFrame(index=range(1)))
        codes = number(*(table[name] for name in table))
        rows = table.iloc[one_of_each(codes)]
        return cls(codes, pd.DataFrame({name: spell_all(rows[name]).array for name in table}))


def describe(labels: pd.DataFrame) -> list[str]:
    """Each row as "sex=F, age=18"."""
    columns = ([f"{name}={value}" for value in labels[name]] for name in labels)
    return [", ".join(parts) for parts in zip(*columns, strict=True)] or ["all"] * len(labels)


def name_rows(index: pd.Index, rows: np.ndarray | Sequence[int]) -> list[str]:
    """Where rows came from. An index of pairs such as ("a.csv, line", 3) is read out whole."""
    return [
        " ".join(map(str, label)) if isinstance(label, tuple) else f"row {label}"
        for label in index[np.asarray(rows, dtype=np.intp)]
    ]

"""Columns as integer codes. Codes follow the sorted values, so they do not depend on the order of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


def number(*columns: np.ndarray | pd.Series) -> np.ndarray:
    """Number the combinations that occur from 0, in sorted order. A row with a missing value gets -1."""
    codes = pd.factorize(columns[0], sort=True)[0]
    for column in columns[1:]:
        further, values = pd.factorize(column, sort=True)
        missing = (codes < 0) | (further < 0)
        if len(values) > 1 or missing.any():
            keys = np.where(missing, -1, codes * len(values) + further)
            codes = pd.factorize(keys, sort=True)[0] - int(missing.any())
    return codes


def count_codes(codes: np.ndarray) -> int:
    """How many codes there are."""
    return int(codes.max(initial=-1)) + 1


def one_of_each(codes: np.ndarray) -> np.ndarray:
    """The position of one row for each code."""
    positions = np.zeros(count_codes(codes) + 1, dtype=np.intp)
    positions[codes] = np.arange(len(codes))
    return positions[:-1]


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
        return cls(codes, pd.DataFrame({name: map(spell, rows[name]) for name in table}, dtype=str))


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

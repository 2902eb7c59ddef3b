"""Codes that a user lists, found in a column however the file stores them."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psuwalk.files.cells import find_columns, fold
from psuwalk.files.text import SPACES

YES = ("true", "yes", "vrai", "oui", "verdadero", "verdadeiro", "sí", "si", "sim", "wahr", "ja")
NO = ("false", "no", "faux", "non", "falso", "não", "nao", "falsch", "nein")
FLAGS = dict.fromkeys([*YES, "y", "t"], "1") | dict.fromkeys([*NO, "n", "f"], "0")
"""The words for 1 and 0, in small letters."""
MOST_SPELLINGS = 50


def code_key(value: object) -> str:
    """What is the same in all spellings of a code: 7, 7.0 and "07", or "DK" and " dk"."""
    text = fold(str(value).strip(SPACES))
    whole = re.fullmatch(r"([-+]?[0-9]{1,30})(?:\.0+)?", text)
    return str(int(whole[1])) if whole else text


def find_codes(values: pd.Series, lists: Iterable[Iterable[str]]) -> NDArray[np.intp]:
    """For each row, the position of the first list that has its value, or -1.

    In a column of nothing but flags, 1 finds TRUE and yes, and 0 finds FALSE and no.
    """
    lists = [list(map(code_key, codes)) for codes in lists]
    row, distinct = pd.factorize(values)
    if pd.api.types.is_float_dtype(distinct) and len(distinct) > MOST_SPELLINGS:  # Amounts: spell only a few.
        stored = distinct.to_numpy()
        wanted = pd.to_numeric(pd.Series([code for codes in lists for code in codes]), errors="coerce")
        near = np.flatnonzero(np.isin(stored, wanted.to_numpy(stored.dtype)))
        row, distinct = np.where(row < 0, -1, pd.Index(near).get_indexer(row)), distinct[near]
    keys = [code_key(value) for value in distinct.to_numpy()]
    if all(key in ("0", "1", *YES, *NO) for key in keys):
        keys = [FLAGS.get(key, key) for key in keys]
        lists = [[FLAGS[code] if code in (*YES, *NO) else code for code in codes] for codes in lists]
    positions = {code: place for place, codes in reversed(list(enumerate(lists))) for code in codes}
    return np.array([*(positions.get(key, -1) for key in keys), -1], dtype=np.intp)[row]


def without_codes(table: pd.DataFrame, missing: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """The table with each column's own missing codes left empty. A name may hold * for any text."""
    table, names = table.copy(deep=False), [name for name in table if isinstance(name, str)]
    for pattern, codes in missing.items():
        for name in (name for found in find_columns(pattern, names).values() for name in found):
            if (listed := find_codes(table[name], [codes]) == 0).any():
                table[name] = table[name].mask(listed)
    return table


def read_flags(values: pd.Series) -> NDArray[np.float64]:
    """1 for TRUE or yes, 0 for FALSE or no, and NaN for anything else."""
    row, distinct = pd.factorize(values)
    return np.array([*(FLAGS.get(code_key(value), np.nan) for value in distinct), np.nan], dtype=float)[row]

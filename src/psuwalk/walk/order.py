"""The order of the PSUs in the list that a systematic draw runs along."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from psuwalk.walk.arrays import Integers


def sort_order(psus: pd.DataFrame, sort_by: Sequence[str]) -> Integers:
    """Each PSU's rank from 1, in the serpentine order of these columns within its stratum, and then by id.

    The first column ascends. Each later one ascends in the first group that those before it make, descends
    in the next, and so on, so that PSUs on either side of a break are alike (Chromy 1979).
    """
    keys = [_natural_ranks(psus["unit_id"])]
    if sort_by:
        stratum = group = pd.factorize(psus["stratum"], sort=True)[0]
        for column in sort_by:
            first = pd.Series(group).groupby(stratum).transform("min").to_numpy()
            ranks = _ranks(psus[column]) * np.where((group - first) % 2, -1, 1)
            group = np.unique(group * (2 * len(psus) + 1) + ranks, return_inverse=True)[1]
        keys.append(group)
    return np.argsort(np.lexsort(keys)) + 1


def _ranks(values: pd.Series) -> Integers:
    """Equal values have the same rank. Text that holds only numbers is ranked as they are."""
    if not pd.api.types.is_numeric_dtype(values):
        text = values.astype("str")
        values = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
        # 1.1 and 1.10 are two codes, and not one number.
        if values.isna().any() or values.nunique() < text.nunique():
            return _natural_ranks(text.str.casefold().str.normalize("NFKD"), codes_as_text=False)
    return pd.factorize(values, sort=True)[0]


def _natural_ranks(text: pd.Series, *, codes_as_text: bool = True) -> Integers:
    """With the numbers within the text in numeric order. Codes that all have one width may rank as text."""
    lengths = text.str.len()
    if lengths.nunique() > 1 or not codes_as_text:
        width = int(lengths.max())
        text = text.str.replace("[0-9]+", lambda number: number[0].zfill(width), regex=True)
    return pd.factorize(text, sort=True)[0]

"""An area that a file draws or lists as several rows, made one row on request."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psuwalk.errors import name_some, plural
from psuwalk.files.cells import Loaded, setting
from psuwalk.notes import Note


def unite_rows(
    rows: Loaded,
    ids: pd.Series,
    values: pd.DataFrame,
    columns: Mapping[str, str],
    added: Collection[str],
    faults: list[str],
) -> tuple[NDArray[np.bool_], list[Note]]:
    """Put each id's values and shapes into its first row, in place. Give the other rows, to be left out.

    `columns` has the file's name for each column of `values` that counts. Those that are not `added` must
    agree in all of an id's rows.
    """
    shared = ids.duplicated(keep=False) & ids.notna()
    absorbed = (shared & ids.duplicated()).to_numpy()
    if not shared.any():
        return absorbed, []
    first = ids[shared].drop_duplicates()
    for key, column in columns.items():
        groups = values.loc[shared, key].groupby(ids[shared], sort=False)
        if key not in added and (differs := groups.transform("nunique") > 1).any():
            rule = f"must be the same in all rows of an id, as {setting('unite_rows')} does not add it"
            wrong = rows.data.index.isin(differs.index[differs])
            faults.append(rows.fault(column, wrong, rule, labels=ids, but="differs"))
        values.loc[first.index, key] = (groups.sum(skipna=False) if key in added else groups.first()).array
    if hasattr(rows.data, "crs"):
        import shapely

        for _, parts in rows.data.geometry[shared].groupby(ids[shared]):
            rows.data.loc[parts.index[0], "geometry"] = shapely.union_all(
                shapely.make_valid(parts.to_numpy())
            )
    message = f"{rows.name}: united the rows of {plural(len(first), 'id')}: {name_some(first)}."
    return absorbed, [Note("note", message)]

"""Responses from clusters with a fixed take, whose weights rest on their listings."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from psuwalk.errors import list_offenders, name_some, plural, raise_faults
from psuwalk.estimation.statistics import class_columns, numeric_columns
from psuwalk.files.cells import find_columns, fold
from psuwalk.notes import Note
from psuwalk.schemas.settings.estimation import EstimationSettings
from psuwalk.schemas.tables.estimation import AnalysisTable
from psuwalk.schemas.tables.selection import SelectedHouseholdsTable


def check_listed(pieces: pd.DataFrame, piece: np.ndarray) -> list[Note]:
    """Refuse responses from a cluster with no listing or no households, and warn of those still unlisted."""
    if "take" not in pieces:
        return []
    answered = np.bincount(piece, minlength=len(pieces)) > 0
    unlisted = pieces["take"].notna() & pieces["listed"].isna()

    def names(found: pd.Series) -> list[str]:
        rows = pieces[found]
        return list(dict.fromkeys(rows.get("segment_id", rows["psu"]) + " in " + rows["year"].astype(str)))

    causes = {
        "have no listing, so their weights are unknown": (
            unlisted,
            "Record their listings, or their listed counts, with `psuwalk select`.",
        ),
        "were listed as empty": (
            pieces["listed"] == 0,
            "If a listing is wrong, correct it with `psuwalk select --replace`.",
        ),
    }
    raise_faults(
        [
            f"Some responses are from clusters that {cause}:\n{list_offenders(clusters)}\n{remedy}"
            for cause, (found, remedy) in causes.items()
            if (clusters := names(found & answered))
        ]
    )
    if not (waiting := names(unlisted & pieces["year"].isin(pieces["year"][answered]))):
        return []
    message = (
        f"{plural(len(waiting), 'sampled cluster has', 'sampled clusters have')} no listing and no response: "
        f"{name_some(waiting)}. Totals fall short of their households, unless control totals make up for it."
    )
    return [Note("warning", message)]


def withhold_listing(
    analysis: pd.DataFrame, selected: Iterable[pd.DataFrame], settings: EstimationSettings
) -> tuple[pd.DataFrame, list[Note]]:
    """The analysis table without the listing's own columns, which responses may have from the field sheets.

    They can be names and addresses under any heading. One stays if it is estimated or chosen for analysts.
    """
    listing = {fold(name) for table in selected for name in table}
    wanted = {*numeric_columns(settings), *class_columns(settings)} - set(settings.respondent)
    for pattern in settings.analyst_columns or ():
        wanted.update(*find_columns(pattern, list(analysis)).values())
    wanted.update(
        settings.recodes, *(table.to_schema().columns for table in (AnalysisTable, SelectedHouseholdsTable))
    )
    if not (names := [name for name in analysis if fold(name) in listing - set(map(fold, wanted))]):
        return analysis, []
    message = (
        f"The analysis table leaves out the columns that come from the listing: {name_some(names, 40)}. "
        "To keep one, name it under estimation.analyst_columns."
    )
    return analysis.drop(columns=names), [Note("note", message)]

"""Responses from clusters with a fixed take, whose weights rest on their listings."""

import numpy as np
import pandas as pd

from psuwalk.errors import list_offenders, name_some, plural, raise_faults
from psuwalk.notes import Note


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

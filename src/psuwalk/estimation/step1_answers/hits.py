"""Which hit a response belongs to, where two strands share its PSU or segment."""

import numpy as np
import pandas as pd

from psuwalk.errors import plural
from psuwalk.estimation.coding import name_rows
from psuwalk.estimation.faults import refuse
from psuwalk.files import match_ids
from psuwalk.notes import Note
from psuwalk.randomness import stream


def first_hits(pieces: pd.DataFrame) -> np.ndarray:
    """For each piece of the sample, the position of the first in the same year, PSU and segment."""
    keys = [pieces[name] for name in ("year", "psu", "segment_id") if name in pieces]
    return pd.Series(np.arange(len(pieces))).groupby(keys, dropna=False).transform("min").to_numpy()


def find_hits(
    responses: pd.DataFrame, pieces: pd.DataFrame, first: np.ndarray
) -> tuple[np.ndarray, list[Note]]:
    """Each response's piece, given the `first` of its cluster.

    The column `strand` decides. Responses without one are dealt to the hits at random if those have the same
    rate: the weights are then the same either way, and half of a random sample is a random sample.
    """
    cluster = first_hits(pieces)
    shared = np.flatnonzero(np.bincount(cluster)[first] > 1)
    if not len(shared):
        return first, []
    rows, piece = responses.iloc[shared], first.copy()
    given = rows.get("strand", pd.Series(np.nan, rows.index))
    named = given.notna().to_numpy()
    hits = pd.MultiIndex.from_arrays([cluster, pieces["hit"].astype(str)])
    found = hits.get_indexer(
        pd.MultiIndex.from_arrays([first[shared], match_ids(given, pieces["hit"].astype(str))])
    )
    alike = np.zeros(len(pieces), dtype=bool)
    if "household_rate" in pieces:
        rates = pieces["segment_probability"] * pieces["household_rate"]
        alike = (rates.groupby(cluster).transform("nunique") <= 1).to_numpy()
    if (lost := np.flatnonzero(np.where(named, found < 0, ~alike[first[shared]]))).size:
        places = zip(name_rows(rows.index, lost), first[shared[lost]], strict=True)
        raise refuse(
            'Some responses from a PSU with two hits do not name one of its strands in the column "strand":',
            (
                f"{place}: PSU {pieces.at[at, 'psu']} in {pieces.at[at, 'year']} has the strands "
                + " and ".join(map(str, pieces.loc[cluster == at, "hit"]))
                for place, at in places
            ),
            "The strand may be left empty only where the field file gives both hits the same household rate.",
        )
    piece[shared] = found
    unnamed = shared[~named]
    content = pd.util.hash_pandas_object(rows[~named], index=False).to_numpy()
    unnamed = unnamed[np.argsort(content, kind="stable")]
    for at, own in pd.Series(unnamed).groupby(first[unnamed]):
        numbers = stream(0, "hits", pieces.at[at, "year"], pieces.at[at, "name"]).random(len(own))
        piece[own.to_numpy()[np.argsort(numbers)]] = np.resize(np.flatnonzero(cluster == at), len(own))
    if not len(unnamed):
        return piece, []
    message = (
        f"{plural(len(unnamed), 'response names', 'responses name')} no strand in "
        f"{plural(len(set(first[unnamed])), 'cluster')} with two hits. They are dealt to the hits at random, "
        "which changes no base weight."
    )
    return piece, [Note("note", message)]

"""Answers that would undo the mask, because they spell out a PSU, a segment or a stratum."""

from collections.abc import Iterable, Sequence

import pandas as pd
from pandas.api import types

from psuwalk.export.masking import MASKED_COLUMNS

DESIGN_NAMES = frozenset(
    {
        "area_id",
        "unit_id",
        "segment_id",
        "block_id",
        "previous_id",
        "stratum",
        "strand",
        "longitude",
        "latitude",
        "sheet",
        "psu_name",
        "last_year_unit_id",
        "last_year_name",
        "ledger_checksum",
    }
).union(MASKED_COLUMNS)
ROWS_EXAMINED = 5_000
# A shorter id turns up inside other text by chance, so it counts only as a whole word.
SHORTEST_EMBEDDED_ID = 4
LEAST_SHARE_WITH_ID = 0.25
LEAST_AGREEMENT = 0.9


def find_revealing(analysis: pd.DataFrame, answers: Sequence[str], places: Iterable[pd.Series]) -> list[str]:
    """The answers that bear the name of a design column, or hold ids.

    Each of `places` is indexed by one kind of id or name, and gives the PSU or stratum that it points to.
    An answer coded 1, 2, 3 may equal an id by chance, so ids count only if they also follow the design: a
    variance unit is in one place in a year, and a place is in one variance stratum.
    """
    order = ["window", "year", "variance_stratum", "variance_unit", *answers]
    rows = analysis[order].sort_values(order).iloc[:: len(analysis) // ROWS_EXAMINED + 1]
    directories = [_directory(kind) for kind in places]

    def reveals(name: str) -> bool:
        texts = _spell(rows[name].dropna())
        return any(_follows_design(rows, _look_up(texts, directory), len(texts)) for directory in directories)

    return [name for name in answers if name.strip().casefold() in DESIGN_NAMES or reveals(name)]


def _directory(places: pd.Series) -> dict[str, str]:
    """Ids as written, and as they look once they have been through a column of numbers."""
    written = {str(name).casefold(): place for name, place in places.items()}
    return {name.lstrip("0"): place for name, place in written.items() if name.isdigit()} | written


def _spell(values: pd.Series) -> pd.Series:
    if types.is_float_dtype(values):
        values = values.map(lambda value: f"{value:.0f}" if value.is_integer() else "")
    return values.astype("str").str.strip().str.casefold()


def _look_up(texts: pd.Series, directory: dict[str, str]) -> pd.Series:
    """The place of the longest id in each text, for the texts that hold one."""
    lengths = sorted({len(name) for name in directory if len(name) >= SHORTEST_EMBEDDED_ID}, reverse=True)

    def place_of(text: str) -> str | None:
        pieces = [
            text[start : start + length] for length in lengths for start in range(len(text) - length + 1)
        ]
        words = "".join(letter if letter.isalnum() else " " for letter in text).split()
        return next(
            (directory[piece] for piece in (text, *pieces, *words) if piece and piece in directory), None
        )

    return texts.map({text: place_of(text) for text in texts.unique()}).dropna()


def _follows_design(rows: pd.DataFrame, place: pd.Series, n_answered: int) -> bool:
    if len(place) < max(LEAST_SHARE_WITH_ID * n_answered, 1):
        return False
    found = rows.loc[place.index, ["window", "year", "variance_stratum", "variance_unit"]].assign(place=place)

    def agreement(given: str, implied: str) -> float:
        counts = found.groupby(["window", "year", given, implied]).size()
        return counts.groupby(level=[0, 1, 2]).max().sum() / len(found)

    return min(agreement("variance_unit", "place"), agreement("place", "variance_stratum")) >= LEAST_AGREEMENT

"""The notes on a set of units: what is split, undersized or over a limit."""

import pandas as pd

from psuwalk.errors import OFFENDERS_SHOWN, plural
from psuwalk.notes import Note
from psuwalk.schemas.settings.formation import FormationSettings


def note_findings(units: pd.DataFrame, settings: FormationSettings, *, given: bool) -> list[Note]:
    """One note for each kind of finding. The flags in the table of units list every case."""
    split, undersized = units["splits"] > 0, units["below_min_size"]
    alone = ~units["boundary"].duplicated(keep=False)
    minimum = f"the minimum size of {settings.min_size:,.10g}"
    notes = []

    def add(warn: bool, rows: pd.Series, finding: str, column: str | None = None) -> None:
        if rows.any():
            message = f"{plural(int(rows.sum()), 'unit')} {finding}: {_name_first(units[rows], column)}."
            notes.append(Note("warning" if warn else "note", message))

    if settings.repair and not given:
        add(False, units["has_island"], f"in pieces, to take in an island under {minimum}")
        add(False, split & ~units["has_island"], "in pieces, because pinned areas are not neighbours")
    else:
        remedy = "as given" if given else "which the repair would mend where the map allows"
        add(given, split, f"in pieces, {remedy}")
    add(True, undersized & alone, f"under {minimum}, as the whole boundary is", "size")
    add(True, undersized & ~alone, f"under {minimum}, as given", "size")
    if settings.max_area_km2:
        add(
            True,
            units["above_max_area"],
            f"over the maximum of {settings.max_area_km2:,.10g} km2",
            "area_km2",
        )
    if settings.max_length_km:
        add(
            True,
            units["above_max_length"],
            f"over the maximum of {settings.max_length_km:,.10g} km",
            "length_km",
        )
    return notes


def _name_first(units: pd.DataFrame, column: str | None) -> str:
    names = []
    for unit in units.head(OFFENDERS_SHOWN).to_dict("records"):
        details = [] if unit["name"] == unit["unit_id"] else [unit["name"]]
        details += [f"{round(unit[column], 2):,.10g}"] if column else []
        names.append(f"{unit['unit_id']} ({', '.join(details)})" if details else unit["unit_id"])
    hidden = len(units) - len(names)
    return ", ".join(names) + (f" and {hidden:,} more" if hidden else "")

"""Rows that hold the totals of other rows, such as states and the nation among counties."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psuwalk.errors import name_some, plural
from psuwalk.files.ids import bare_ids
from psuwalk.files.layout import TOTAL
from psuwalk.notes import Note

TOLERANCE = 0.02
COUNTY_DIGITS = 5
NATION = r"0+|[0-9]{7}US|US|USA|United States"


def find_totals(file: str, ids: pd.Series, amounts: pd.DataFrame) -> tuple[NDArray[np.bool_], list[Note]]:
    """The totals in a file that nothing else can be compared with, and what to say about them.

    They are a row whose id is "Total", and rows coded as US states (01000, 0400000US01) and the nation,
    provided that in some column of `amounts` most of those do equal the sum of their counties.
    """
    totals = np.array(~ids.str.isdecimal())
    totals[totals] = ids[totals].str.fullmatch(TOTAL.pattern, case=False)
    if len(ids) >= 10**COUNTY_DIGITS:
        return totals, totals_note(file, ids[totals])
    codes = bare_ids(ids)
    nation = codes.str.fullmatch(NATION).to_numpy()
    codes = codes.mask(ids.str.fullmatch("0400000US[0-9]{2}"), codes + "000").str.zfill(COUNTY_DIGITS)
    stems = codes.str[:2]
    state = codes.str.fullmatch("[0-9]{2}000").to_numpy() & ~nation
    county = codes.str.fullmatch("[0-9]{5}").to_numpy() & (stems != "00").to_numpy() & ~state
    notes = []
    if (state | nation).any() and (totals | nation | state | county | codes.isna()).all():
        upper, groups = (state, stems) if state.any() else (nation, pd.Series("", index=ids.index))
        if any(_add_up(amount, groups, upper, county) for _, amount in amounts.items()):
            totals = totals | state | nation
        elif state.sum() > 1 and stems[county].isin(stems[state]).all() and not _is_serial(codes[county]):
            message = f"ids such as {name_some(ids[state], 3)} look like states among their counties"
            advice = "but no column shows them to be totals, so they are kept. If they are, remove them."
            notes.append(Note("warning", f"{file}: {message}, {advice}"))
    return totals, totals_note(file, ids[totals]) + notes


def _add_up(amount: pd.Series, groups: pd.Series, upper: NDArray[np.bool_], lower: NDArray[np.bool_]) -> bool:
    """Whether most of the `upper` rows are the sum of the `lower` rows in their group."""
    members = amount[lower].groupby(groups[lower]).agg(["sum", "count"]).reindex(groups[upper])
    agrees = np.isclose(amount[upper], members["sum"], rtol=TOLERANCE, atol=0) & (members["sum"] > 0)
    return bool(agrees.sum() > members["sum"].count() / 2 and (agrees & (members["count"] > 1)).any())


def _is_serial(codes: pd.Series) -> bool:
    """Rows that are merely numbered pass 999 on their way to 1000. No county's code is that high."""
    return bool(codes.str.fullmatch("..9[6-9].").any())


def find_unmatched_totals(
    ids: pd.Series, unmatched: NDArray[np.bool_], amount: pd.Series | None
) -> NDArray[np.bool_]:
    """The totals among the rows of a table that match no area.

    Such a row's id is the start of other rows' ids, alone or filled up with zeros, and its `amount` is at
    least their sum. Block and tract codes end in zeros too, so theirs must equal the sum of several.
    """
    values = np.full(len(ids), np.nan) if amount is None else amount.to_numpy()
    nation = ids.str.fullmatch(NATION).to_numpy() & ~(
        values < np.nansum(values[~unmatched]) * (1 - TOLERANCE)
    )
    totals = unmatched & (nation | ids.str.fullmatch(TOTAL.pattern, case=False).to_numpy())
    width = int(ids[~unmatched].str.len().fillna(0).to_numpy().max(initial=0))
    digits = ids.str.isdecimal().to_numpy()
    lengths = ids.str.len().to_numpy()
    full = ids.str.zfill(width)
    for start in range(1, width - 2):
        padded = (
            unmatched & digits & (lengths >= width - 1) & full.str.endswith("0" * (width - start)).to_numpy()
        )
        short = unmatched & digits & np.isin(lengths, (start, start - 1)) & ~totals
        if not (padded | short).any():
            continue
        stems = full.str[:start].mask(short, ids.str.zfill(start))
        member = (
            digits & (lengths >= width - 1) & ~totals & ~(unmatched & full.str.endswith("000").to_numpy())
        )
        members = (
            pd.Series(values[member]).groupby(stems[member].to_numpy()).agg(["sum", "size"]).reindex(stems)
        )
        sums, counts = members["sum"].to_numpy(), members["size"].fillna(0).to_numpy()
        covers = (counts > 0) & ~(values < sums * (1 - TOLERANCE))
        equals = (counts > 1) & np.isclose(values, sums, rtol=TOLERANCE, atol=0) & (sums > 0)
        totals = (
            totals
            | (short & covers)
            | (padded & (covers if (width, start) == (COUNTY_DIGITS, 2) else equals))
        )
    return totals


def totals_note(file: str, ids: pd.Series) -> list[Note]:
    """Say which rows were left out as totals, if any were."""
    message = f"{file}: left out {plural(len(ids), 'row')} of totals over other rows: {name_some(ids)}."
    return [Note("guess", message)] if len(ids) else []

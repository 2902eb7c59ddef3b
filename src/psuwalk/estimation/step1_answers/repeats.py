"""Respondents who are in the data twice, and counts of rows far from the take that was issued."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from psuwalk.errors import OFFENDERS_SHOWN, InputError, list_offenders, name_some, plural, raise_faults
from psuwalk.estimation.coding import count_codes, count_within, name_rows, number, one_of_each, spell
from psuwalk.estimation.faults import row_faults
from psuwalk.estimation.step1_answers.survey import Survey
from psuwalk.estimation.windows import UNDATED, Window
from psuwalk.notes import Note
from psuwalk.sampling.sums import divide

NEARLY_ALL = 0.9
MOST_COPIES = 4
"""A PSU whose rows are all alike, and more than so many, has a constant answer and shows nothing."""
FEWEST_DISTINCT, FEWEST_COLUMNS, RARELY, UNLIKELY = 20, 3, 0.05, 0.001
FAR = 1.5
"""A count is far from another if it is more than so many times as large, or as small."""
NAME_THE_ID = "If they are different respondents, name their id as estimation.respondent (--respondent)."


def refuse_repeated_ids(ids: pd.DataFrame, year: np.ndarray | None) -> None:
    """Each respondent's id, which may have several columns, occurs once in a year."""
    rule = "must hold the respondent's id"
    raise_faults([fault for name in ids for fault in row_faults(ids[name], ids[name].isna(), rule)])
    key = number(*([] if year is None else [year]), *(ids[name] for name in ids))
    repeated = np.flatnonzero(np.bincount(key) > 1)
    if not len(repeated):
        return
    offenders = []
    for rows in (np.flatnonzero(key == each) for each in repeated[:OFFENDERS_SHOWN]):
        name = ", ".join(spell(ids[column].iloc[rows[0]]) for column in ids)
        name += "" if year is None else f" in {spell(year[rows[0]])}"
        offenders.append(f"{name}: {name_some(sorted(name_rows(ids.index, rows)))}")
    raise InputError(
        f"Each respondent must have one row{' a year' * (year is not None)}, but by {', '.join(ids)}, "
        f"{plural(len(repeated), 'has', 'have')} several:\n{list_offenders(offenders, len(repeated))}\n"
        "Remove the repeats. If the id is unique only within a PSU or household, name that column with it."
    )


def doubt_repeats(survey: Survey, used: Sequence[str], responded: np.ndarray, *, by_psu: bool) -> list[Note]:
    """Without an id, two rows may be alike by chance. Warn where chance cannot explain it.

    `used` are the answers that the settings name: a second copy may differ in others, such as a row number.
    Few distinct rows must agree in all columns. Rows are compared within their PSU and year or, if each row
    is a unit, within their stratum and year.
    """
    place = number(survey.cells["year"], survey.cells["psu" if by_psu else "stratum"])[survey.cell]
    columns = [pd.Series(survey.weight), *(survey.columns[name] for name in dict.fromkeys(used))]
    if _surely_distinct(place, columns):
        return []
    alike = _find_alike(place, columns)
    if count_codes(alike) == len(alike):
        return []
    identical = _find_alike(alike, [survey.answers[name] for name in survey.answers if name not in used])
    notes, examined = [], responded.copy()
    for year in np.unique(survey.year):
        rows = np.flatnonzero(survey.year == year)
        sets = alike if len(pd.unique(alike[rows])) >= FEWEST_DISTINCT else identical
        if times := _count_appended(number(sets[rows]), place[rows]):
            examined[rows] = False
            example = _name_copies(survey, sets, rows[np.bincount(sets)[sets[rows]] > 1])[0]
            message = (
                f"The rows{'' if year in UNDATED.years else f' of {year}'} seem to be in the data "
                f"{'twice' if times == 2 else f'{times} times'}, which multiplies totals and sample sizes. "
                f"All or nearly all have a copy in the columns read, such as {example}. Remove the copies. "
                + NAME_THE_ID
            )
            notes.append(Note("warning", message))
    return notes + _doubt_single_repeats(survey, place, identical, examined)


def _count_appended(sets: np.ndarray, place: np.ndarray) -> int | None:
    """The number of which nearly all counts of like rows are multiples. By chance, at most half are even."""
    copies, place = np.bincount(sets), place[one_of_each(sets)]
    copies = copies[(copies <= MOST_COPIES) | (np.bincount(place)[place] > 1)]
    multiples = (times for times in (2, 3, 5) if np.mean(copies % times == 0) >= NEARLY_ALL)
    return next(multiples, None) if len(copies) > 1 else None


def _surely_distinct(groups: np.ndarray, columns: Sequence[pd.Series]) -> bool:
    """Whether the columns of floats alone tell all rows apart. One sort is far quicker than `_find_alike`."""
    key = groups.astype(np.uint64)
    for column in columns:
        if column.dtype == np.float64:
            key = key * np.uint64(0x9E3779B97F4A7C15) + (column.fillna(0).to_numpy() + 0.0).view(np.uint64)
    return bool(np.diff(np.sort(key)).all())


def _find_alike(groups: np.ndarray, columns: Sequence[pd.Series]) -> np.ndarray:
    """Number the rows of each group that agree in every column. A row that is alone is left so."""
    codes = groups.astype(np.int64)
    for column in columns:
        rows = np.flatnonzero(np.bincount(codes)[codes] > 1)
        if not len(rows):
            break
        value = pd.factorize(column.array.take(rows))[0] + 1
        codes[rows] = count_codes(codes) + pd.factorize(codes[rows] * count_codes(value) + value)[0]
    return number(codes)


def _doubt_single_repeats(
    survey: Survey, place: np.ndarray, identical: np.ndarray, examined: np.ndarray
) -> list[Note]:
    """Identical rows tell only if answers are so varied that rows of different PSUs hardly ever agree."""
    repeated = examined & (np.bincount(identical)[identical] > 1)
    rows = np.flatnonzero(examined & (one_of_each(identical)[identical] == np.arange(len(identical))))
    if not repeated.any() or len(rows) < FEWEST_DISTINCT or len(np.unique(place[rows])) < 2:
        return []
    values = (pd.factorize(survey.answers[name].array.take(rows))[0] + 1 for name in survey.answers)
    varying = [pd.Series(own) for own in values if count_within(place[rows], own).max() > 1]
    pattern = _find_alike(np.zeros(len(rows), dtype=int), varying)
    common = count_within(pattern, place[rows]) > 1
    suspects = np.flatnonzero(repeated & np.isin(identical, identical[rows[~common]]))
    count, sizes = len(np.unique(identical[suspects])), np.bincount(place[rows]).astype(float)
    # Chance makes a pair in one PSU agree as often as a pair in two.
    by_chance = common.sum() / 2 * (sizes @ (sizes - 1)) / (len(rows) ** 2 - sizes @ sizes)
    if not count or common.mean() > RARELY or special.pdtrc(count - 1, by_chance) > UNLIKELY:
        return []
    message = (
        f"{plural(len(suspects) - count, 'row repeats', 'rows repeat')} another in every column read, though "
        f"answers are too varied for that to be chance:\n"
        f"{list_offenders(_name_copies(survey, identical, suspects), count)}\n"
        f"All are counted. Remove any that were entered twice. {NAME_THE_ID}"
    )
    # In one or two columns, such as a household's income, its members may well agree.
    return [Note("warning" if len(varying) >= FEWEST_COLUMNS else "note", message)]


def _name_copies(survey: Survey, alike: np.ndarray, rows: np.ndarray) -> list[str]:
    """The first sets of rows that are alike, among these rows."""
    index = survey.answers.index
    if isinstance(index, pd.MultiIndex) or pd.api.types.is_numeric_dtype(index):
        rows = rows[index[rows].argsort()]
    sets = pd.unique(alike[rows])[:OFFENDERS_SHOWN]
    return [" and ".join(name_rows(index, rows[alike[rows] == each][:2])) for each in sets]


def doubt_years(survey: Survey, windows: Sequence[Window]) -> Iterator[Note]:
    """A year with far more rows and weight than the others. Years that share a window are compared there."""
    years = pd.Series(survey.weight).groupby(survey.year).agg(["size", "sum"])
    compared = {year for window in windows if len(window.span) > 1 for year in window.span}
    for year in years.index.difference(list(compared)) if len(years) > 1 and not survey.scaled else ():
        ratios = years.loc[year] / years.drop(year).median()
        if ratios.min() > FAR:
            yield Note(
                "warning",
                f"{year} has {ratios['size']:.1f} times the rows of the other years, and {ratios['sum']:.1f} "
                "times their weight. Check that its rows are not in the data twice.",
            )


def doubt_takes(pieces: pd.DataFrame, counts: np.ndarray, *, distinct: bool) -> Iterator[Note]:
    """Compare the rows of each sampled PSU or segment with its `expected_households`.

    The responses may list only those who took part. So each piece is judged by what is usual in its year.
    Rows that are known to be `distinct` respondents may well outnumber the households.
    """
    if "expected_households" not in pieces:
        return
    pieces = pieces.assign(count=counts).dropna(subset="expected_households")
    far_years, far_pieces, alarming = [], [], not distinct
    for year, own in pieces.groupby("year"):
        count, issued = own["count"].to_numpy(), own["expected_households"].to_numpy()
        if not count.any() or not issued.any():
            continue
        if _is_far(count.sum(), issued.sum()):
            alarming |= count.sum() < issued.sum()
            far_years.append(f"{year}: {count.sum():,} for a take of {issued.sum():,.0f}")
        usual = np.nanmedian(divide(count, issued)[count > 0])
        silent = own.groupby("psu")["count"].transform("sum") == 0  # These have a warning of their own.
        for row in own[_is_far(count, usual * issued) & ~silent].to_dict("records"):
            name = f"segment {row['segment_id']}" if "segment_id" in row else f"PSU {row['psu']}"
            take = row["expected_households"]
            far_pieces.append(f"{name} in {year}: {row['count']:,} for a take of {take:,.0f}")
    if far_years:
        yield Note(
            "warning" if alarming else "note",
            f"The responses have far more or fewer rows than the take that was issued:\n"
            f"{list_offenders(far_years)}\nLook for rows that were appended twice or never arrived. If "
            "nonrespondents are left out, totals fall short unless control totals make up for them. More "
            "rows are as they should be if a household has one for each member.",
        )
    if far_pieces:
        yield Note(
            "warning",
            f"In {plural(len(far_pieces), 'place')}, the responses have far more or fewer rows for the take "
            f"than is usual in that year:\n{list_offenders(far_pieces)}\nLook for rows that were entered "
            "twice, lost or put under the wrong id. The weights assume the rate that was issued.",
        )


def _is_far(count: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Beyond `FAR`, and by more than three standard deviations of a Poisson count."""
    outside = (count > FAR * expected) | (count * FAR < expected)
    return outside & (np.abs(count - expected) > np.maximum(3 * np.sqrt(expected), 2))

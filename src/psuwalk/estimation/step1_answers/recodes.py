"""Missing codes, flags, recodes and the subpopulation: from the answers as given to the columns estimated."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from operator import ge, gt, le, lt

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, name_some, raise_faults, suggest
from psuwalk.estimation.coding import Classes, spell
from psuwalk.estimation.faults import as_numbers, refuse, row_faults
from psuwalk.estimation.statistics import class_columns, numeric_columns
from psuwalk.files.cells import find_columns
from psuwalk.files.codes import code_key, find_codes, read_flags, without_codes
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import SUBPOPULATION, Condition, Recode
from psuwalk.schemas.settings.estimation import EstimationSettings

LIMITS = {"at_least": ge, "above": gt, "at_most": le, "below": lt}


def list_conditions(settings: EstimationSettings) -> list[tuple[str, Condition]]:
    """Every condition of the settings, with its column."""
    wheres = [settings.subpopulation, *(recode.where for recode in settings.recodes.values())]
    return [each for where in wheres for each in where.items()]


def amounts(settings: EstimationSettings) -> list[str]:
    """The columns that are added up, put in bands or compared with a limit."""
    banded = [recode.column for recode in settings.recodes.values() if recode.bands and recode.column]
    limited = [name for name, condition in list_conditions(settings) if condition.has_limits]
    return list(dict.fromkeys([*numeric_columns(settings), *banded, *limited]))


def given_columns(settings: EstimationSettings) -> tuple[list[str], list[str]]:
    """The columns that the data must have: those of numbers, and the others."""
    numbers = amounts(settings)
    others = [
        *class_columns(settings),
        *(recode.column for recode in settings.recodes.values() if recode.column),
        *(name for name, _ in list_conditions(settings)),
        *settings.respondent,
    ]
    return (
        [name for name in numbers if name not in settings.recodes],
        [name for name in dict.fromkeys(others) if name not in settings.recodes and name not in numbers],
    )


def clean_answers(data: pd.DataFrame, settings: EstimationSettings) -> pd.DataFrame:
    """Empty the cells that hold a missing code, and make 1 and 0 of flags where numbers are needed."""
    names = [name for name in data if isinstance(name, str)]
    raise_faults(
        [
            f'Missing codes are given for "{name}", but there is no such column.{suggest(name, names)}'
            for name in settings.missing_values
            if not find_columns(name, names)
        ]
    )
    data = without_codes(data, settings.missing_values)
    response, person = settings.nonresponse, settings.person
    flags = [response.responded] if response and not response.dispositions else []
    flags += [person.responded] if person and person.responded else []
    for name in data.columns.intersection([*amounts(settings), *flags]):
        if not pd.api.types.is_numeric_dtype(data[name]):
            numbers, words = as_numbers(data[name]), read_flags(data[name])
            if np.isin(numbers[~np.isnan(numbers)], [0, 1]).all():  # Beside others, yes may be any code.
                numbers = np.where(np.isnan(words), numbers, words)
                unread = data[name].notna() & np.isnan(numbers)
                data[name] = data[name].astype(object).where(unread, numbers) if unread.any() else numbers
    return data


def add_recodes(
    data: pd.DataFrame, settings: EstimationSettings, design: pd.DataFrame | None = None
) -> tuple[pd.DataFrame, list[Note]]:
    """The data with each recode, and with the subpopulation's flag. `design` has further columns to use."""
    recodes = dict(settings.recodes)
    known = ({} if design is None else dict(design.items())) | dict(data.items())
    taken = [name for name in recodes if name in known]
    raise_faults([f'The recode "{name}" has the name of a column. Call it something else.' for name in taken])
    if settings.subpopulation:
        if SUBPOPULATION in known | recodes and SUBPOPULATION not in settings.subpopulation:
            raise InputError(f'The subpopulation needs the name "{SUBPOPULATION}". Rename that column.')
        recodes[SUBPOPULATION] = Recode(where=settings.subpopulation)
    notes: list[Note] = []
    for name, recode in recodes.items():
        if later := [source for source in recode.sources if source not in known]:
            raise InputError(f'The recode "{name}" is made from "{later[0]}", which must come before it.')
        notes += _doubt_conditions(recode.where, known)
        known[name] = _recode(name, recode, known).rename(name)
    made = {name: known[name].array for name in recodes}
    return data.assign(**made) if made else data, list(dict.fromkeys(notes))


def _recode(name: str, recode: Recode, known: Mapping[str, pd.Series]) -> pd.Series:
    index = known[recode.sources[0]].index
    met = np.ones(len(index))
    for column, condition in recode.where.items():
        own = _meets(known[column], condition)
        met = np.where((met == 0) | (own == 0), 0.0, met * own)
    if recode.column is None:
        return pd.Series(met, index).fillna(np.nan if recode.if_missing is None else float(recode.if_missing))

    source = known[recode.column].where(met == 1)
    if recode.bands:
        new, code = _sort_into_bands(source, recode.bands)
    elif recode.values:
        new, code = _sort_into_values(name, source, recode)
    else:
        new, code = _add_as_they_are([], np.full(len(source), -1), source)
    if recode.if_missing is not None:
        new, code = [*new, recode.if_missing], np.where(source.isna() & (met == 1), len(new), code)

    values = _as_numbers_if_all(pd.Series(new, dtype="str").replace("", np.nan))
    if values.dtype == "str":
        values = values.astype(pd.CategoricalDtype(values.dropna().unique(), ordered=True))
    return pd.Series(values.array.take(code, allow_fill=True), index)


def _meets(values: pd.Series, condition: Condition) -> np.ndarray:
    """1 where it does, 0 where it does not, and NaN where the answer is missing."""
    met = np.ones(len(values), dtype=bool)
    if condition.one_of:
        met &= find_codes(values, [condition.one_of]) == 0
    if condition.none_of:
        met &= find_codes(values, [condition.none_of]) < 0
    for name, compare in LIMITS.items():
        if (limit := getattr(condition, name)) is not None:
            met &= compare(_numbers(values), limit)
    return np.where(values.isna(), np.nan, met)


def _doubt_conditions(where: Mapping[str, Condition], known: Mapping[str, pd.Series]) -> Iterator[Note]:
    """A value that no row has may be misspelt, or a label in place of its code."""
    for name, condition in where.items():
        listed = [*(condition.one_of or ()), *(condition.none_of or ())]
        values = known[name].dropna().drop_duplicates() if listed else known[name]
        if absent := [code for code in listed if not (find_codes(values, [[code]]) == 0).any()]:
            present = Classes.of(values.to_frame()).labels.iloc[:, 0]
            yield Note(
                "warning",
                f'A condition lists {name_some(absent)} for column "{name}", but no row has that. '
                f"Its values are {name_some(present, 10)}.",
            )


def _sort_into_bands(
    source: pd.Series, bands: Sequence[float] | Mapping[str, float]
) -> tuple[list[str], np.ndarray]:
    """A band runs from its own lowest value up to the next band's, which it does not include."""
    values = _numbers(source)
    edges = list(bands.values() if isinstance(bands, Mapping) else bands)
    if isinstance(bands, Mapping):
        names = list(bands)
    elif all(edge.is_integer() for edge in edges) and not (values % 1 > 0).any():
        names = [spell(low) + f"-{spell(high - 1)}" * (high - low > 1) for low, high in pairwise(edges)]
    else:
        names = [f"{spell(low)} to under {spell(high)}" for low, high in pairwise(edges)]
    names += [f"{spell(edges[-1])}+"] * (len(edges) - len(names))
    code = np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right"))
    if (code == 0).any():
        return [f"under {spell(edges[0])}", *names], code
    return names, np.maximum(code - 1, -1)


def _sort_into_values(name: str, source: pd.Series, recode: Recode) -> tuple[list[str], np.ndarray]:
    assert recode.values is not None
    listed = pd.Series([key for codes in recode.values.values() for key in set(map(code_key, codes))])
    if len(twice := listed[listed.duplicated()]):
        raise InputError(f'The recode "{name}" lists {name_some(sorted(twice))} under two new values.')
    new, code = list(recode.values), find_codes(source, recode.values.values())
    unlisted = source.where(code < 0)
    if recode.others is not None:
        return [*new, recode.others], np.where(unlisted.notna(), len(new), code)
    if unlisted.notna().any() and not recode.keep_others:
        raise refuse(
            f'The recode "{name}" gives no new value for these values of "{source.name}":',
            Classes.of(unlisted.to_frame()).labels.iloc[:, 0],
            "List them, make them missing codes, or set others or keep_others.",
        )
    return _add_as_they_are(new, code, unlisted)


def _add_as_they_are(new: list[str], code: np.ndarray, values: pd.Series) -> tuple[list[str], np.ndarray]:
    classes = Classes.of(values.to_frame())
    return [*new, *classes.labels.iloc[:, 0]], np.where(classes.codes < 0, code, classes.codes + len(new))


def _numbers(values: pd.Series) -> np.ndarray:
    numbers = as_numbers(values)
    raise_faults(row_faults(values, values.notna() & np.isnan(numbers), "must hold a number or nothing"))
    return numbers


def _as_numbers_if_all(texts: pd.Series) -> pd.Series:
    """Codes whose spelling matters, such as 01, stay text."""
    if not texts.dropna().str.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]*[1-9]|\.0)?(e[-+][0-9]+)?").all():
        return texts
    return texts.astype(float)

"""What became of each sampled case, and the columns that the weighting reads."""

import re

import numpy as np
import pandas as pd

from psuwalk.estimation.coding import spell
from psuwalk.estimation.faults import as_numbers
from psuwalk.schemas.settings.estimation import EstimationSettings
from psuwalk.schemas.settings.weighting import DispositionSettings, NonresponseSettings

OUTCOMES = tuple(DispositionSettings.model_fields)
COMPLETE, PARTIAL, REFUSAL, NONCONTACT, OTHER, UNKNOWN, INELIGIBLE = range(len(OUTCOMES))
UNLISTED = -1
AAPOR_CODES = {
    r"1(\.[01]\d*)?": COMPLETE,
    r"1\.2\d*": PARTIAL,
    r"2\.1\d*": REFUSAL,
    r"2\.2\d*": NONCONTACT,
    r"2(\.\d+)?": OTHER,
    r"3(\.\d+)?": UNKNOWN,
    r"4(\.\d+)?": INELIGIBLE,
}
"""The final disposition codes of AAPOR's Standard Definitions. The first pattern that fits is taken."""


def read_outcomes(table: pd.DataFrame, nonresponse: NonresponseSettings | None) -> np.ndarray:
    """Each row's place in `OUTCOMES`, or `UNLISTED`. A plain 0 for a nonrespondent is `OTHER`."""
    if nonresponse is None:
        return np.full(len(table), COMPLETE)
    column = table[nonresponse.responded]
    if nonresponse.dispositions is None:
        flags = as_numbers(column)
        return np.select([flags == 1, flags == 0], [COMPLETE, OTHER], UNLISTED)
    codes, distinct = pd.factorize(column)
    found = [_look_up(spell(value).strip(), nonresponse.dispositions) for value in distinct]
    return np.array([*found, UNLISTED])[codes]


def responded(table: pd.DataFrame, settings: EstimationSettings) -> np.ndarray:
    """Whether each case gave an interview. With a chosen person, the case is the household."""
    return np.isin(read_outcomes(table, settings.nonresponse), [COMPLETE, PARTIAL])


def stands_for_others(table: pd.DataFrame, settings: EstimationSettings) -> np.ndarray:
    """Whether each row shows that its PSU was not wholly observed, even if every case in it was issued."""
    partly = ~np.isin(read_outcomes(table, settings.nonresponse), [COMPLETE, PARTIAL, INELIGIBLE])
    if (person := settings.person) is not None:
        partly |= as_numbers(table[person.eligible]) > 1
        if person.responded is not None:
            partly |= as_numbers(table[person.responded]) == 0
    return partly


def weighting_columns(settings: EstimationSettings) -> list[str]:
    """The respondents' columns that the settings of the weights name."""
    names: list[str | None] = []
    if nonresponse := settings.nonresponse:
        names += [nonresponse.responded, *nonresponse.classes, *(nonresponse.eligibility_classes or [])]
    if person := settings.person:
        names += [person.eligible, person.responded, *person.classes, *person.household_answers]
    if settings.trimming:
        names += settings.trimming.classes or []
    return [name for name in dict.fromkeys(names) if name is not None]


def _look_up(code: str, dispositions: DispositionSettings | str) -> int:
    """A code is matched as it is spelt, whatever its letter case, and failing that as a number."""
    if isinstance(dispositions, str):
        code = code.replace(",", ".")
        return next((own for pattern, own in AAPOR_CODES.items() if re.fullmatch(pattern, code)), UNLISTED)
    listed = {
        each.strip().casefold(): place for place, (_, codes) in enumerate(dispositions) for each in codes
    }
    if code.casefold() in listed:
        return listed[code.casefold()]
    numbers = as_numbers(pd.Series([code, *listed]))
    equal = {own for own, value in zip(listed.values(), numbers[1:], strict=True) if value == numbers[0]}
    return equal.pop() if len(equal) == 1 else UNLISTED

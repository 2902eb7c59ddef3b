"""Which answers go to analysts: those that the user chose, or else all that identify no one at a glance."""

import re
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from psuwalk.errors import list_offenders, name_some, plural, raise_faults, suggest
from psuwalk.estimation.coding import spell
from psuwalk.files.cells import find_columns, fold
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import SUBPOPULATION, Labels

PERSONAL_NAME = re.compile(
    r"(respondents?|resp|contact|head|hh|household|person|home|work|mobile|cell|first|last|middle|full|given|"
    r"family|street|mailing|email|ip|gps){0,3}"
    r"((tele)?phone|tel|mobile|fax|whatsapp|e?mail|[fl]?name|surname|addr(ess)?|street|ssn|passport|"
    r"socialsecurity|nationalid|dob|birthdate|dateofbirth|gps|lat(itude)?|lon(g|gitude)?|t[eé]l[eé]phone|"
    r"tel[eé]fon[oe]?|celular|courriel|correo|nom|pr[eé]nom|nombre|apellidos?|nome|adresse|direcci[oó]n)"
    r"(number|num|no|nr|line)?"
)
"""The name or label of a column that may identify a person, in small letters and without anything else."""
PERSONAL_VALUE = re.compile(
    r"[\w.+-]+@[\w-]+\.\w|^\+\d[\d ()./-]{7,}$|(\(\d{3}\) ?|(?<![\d-])\d{3}[-. ])\d{3}[-. ]\d{4}$"
)
"""An e-mail address, or a telephone number that is written as one."""
MOST_CATEGORIES, VALUES_EXAMINED, LEAST_SHARE = 12, 2000, 0.25
HOW_TO_CHOOSE = "estimation.analyst_columns (--columns)"


def choose_answers(
    analysis: pd.DataFrame,
    answers: Sequence[str],
    chosen: Sequence[str] | None,
    estimated: Collection[str],
    labels: Mapping[str, Labels],
) -> tuple[list[str], list[Note]]:
    """`chosen` has names or patterns. Without it, a column that the estimates use is never left out."""
    if chosen is not None:
        found = {pattern: find_columns(pattern, list(analysis)) for pattern in chosen}
        raise_faults(
            [
                f'"{pattern}" is chosen for analysts, but is no answer.{suggest(pattern, answers)}'
                for pattern, columns in found.items()
                if not columns
            ]
        )
        wanted = {name for columns in found.values() for names in columns.values() for name in names}
        wanted |= {SUBPOPULATION, *(f"answer_{name}" for name in wanted)}
        return [name for name in answers if name in wanted], []

    used = set(map(fold, [*estimated, SUBPOPULATION]))
    others = [name for name in answers if fold(name) not in used]
    personal = [name for name in others if _is_personal(analysis[name], labels.get(name, Labels()).label)]
    notes = []
    if personal:
        message = (
            "These columns look like a way to identify or reach a respondent, so the analysis file leaves "
            f"them out:\n{list_offenders(personal)}\nTo release one, choose the columns with {HOW_TO_CHOOSE}."
        )
        notes.append(Note("warning", message))
    return [name for name in answers if name not in personal], notes


def unchosen_notes(answers: Sequence[str], estimated: Collection[str]) -> list[Note]:
    """Name the columns that go to analysts though no setting asks for them."""
    used = set(map(fold, [*estimated, SUBPOPULATION]))
    others = [name for name in answers if fold(name) not in used]
    message = (
        f"The analysis file has {plural(len(others), 'column')} that no estimate uses: "
        f"{name_some(others, 40)}. Check that each may go to analysts, or choose with {HOW_TO_CHOOSE}."
    )
    return [Note("note", message)] if others else []


def _is_personal(column: pd.Series, label: str) -> bool:
    """A question such as whether one has a phone has the name, but few values, and none is a long number."""
    distinct = column.dropna().drop_duplicates().sort_values()
    texts = [spell(value) for value in distinct.iloc[:: len(distinct) // VALUES_EXAMINED + 1]]
    if sum(bool(PERSONAL_VALUE.search(text[:200])) for text in texts) > LEAST_SHARE * len(texts):
        return True
    names = (re.sub(r"[\W\d_]+", "", fold(name))[:60] for name in (str(column.name), label))
    return any(map(PERSONAL_NAME.fullmatch, names)) and (
        len(texts) > min(MOST_CATEGORIES, column.count() / 4)
        or any(re.search(r"\d{4}", text) for text in texts)
    )

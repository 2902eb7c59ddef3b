"""Which statistics describe households, where one person is chosen in each."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from psuwalk.errors import InputError, name_some
from psuwalk.estimation.statistics import Statistic
from psuwalk.estimation.step1_answers.responses import DESIGN_COLUMNS
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import SUBPOPULATION
from psuwalk.schemas.settings.estimation import EstimationSettings


@dataclass(frozen=True)
class Divided:
    """The statistics, by the weight that they use."""

    others: list[Statistic]
    of_households: list[Statistic]
    settings: EstimationSettings
    """For the households' statistics: without the groupings by a person's answers."""
    notes: list[Note]


def household_columns(settings: EstimationSettings, year_column: str | None = "year") -> set[str | None]:
    """The columns that describe a household, whoever was chosen in it.

    Besides the household answers, they are the design's columns, the number of eligible persons, the
    households' nonresponse classes, and the recodes that are made from all these alone.
    """
    found = {*DESIGN_COLUMNS, year_column}
    if person := settings.person:
        found.update(person.household_answers, [person.eligible])
    if nonresponse := settings.nonresponse:
        found.update(nonresponse.classes, nonresponse.eligibility_classes or ())
    for name, recode in settings.recodes.items():
        if found.issuperset(recode.sources):
            found.add(name)
    return found | ({SUBPOPULATION} if found.issuperset(settings.subpopulation) else set())


def counts_households(columns: Collection[str], settings: EstimationSettings) -> bool:
    """Whether a statistic of these columns is the households'. It needs a household answer among them."""
    answers = set(settings.person.household_answers if settings.person else ())
    for name, recode in settings.recodes.items():
        if answers.intersection(recode.sources):
            answers.add(name)
    return bool(answers.intersection(columns)) and household_columns(settings).issuperset(columns)


def divide_statistics(
    statistics: Sequence[Statistic], settings: EstimationSettings, year_column: str | None
) -> Divided:
    """A household's statistic is broken down and standardised only by what describes a household."""
    described = household_columns(settings, year_column)
    own = [
        each
        for each in statistics
        if counts_households([each.column, each.denominator or each.column], settings)
    ]
    if not own:
        return Divided(list(statistics), [], settings, [])
    if personal := [name for name in settings.subpopulation if name not in described]:
        raise InputError(
            f'The subpopulation depends on "{personal[0]}", which is no household answer, so it does not say '
            f'which households "{own[0].variable}" is about. Estimate the household answers in a run of '
            "their own, or list that column among them if it describes the household."
        )
    needed = [*(name for each in own for name in each.columns), *(name for by in settings.by for name in by)]
    message = (
        f"The households' weights are used for {name_some(dict.fromkeys(each.variable for each in own))}."
    )
    if personal := [name for name in dict.fromkeys(needed) if name not in described]:
        message += f" Their statistics are not broken down by the chosen person's {name_some(personal)}."
    return Divided(
        [each for each in statistics if each not in own],
        [each for each in own if described.issuperset(each.columns)],
        settings.model_copy(update={"by": [by for by in settings.by if described.issuperset(by)]}),
        [Note("note", message)],
    )

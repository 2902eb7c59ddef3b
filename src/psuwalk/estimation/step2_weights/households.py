"""Which statistics describe households, where one person is chosen in each."""

from collections.abc import Sequence
from dataclasses import dataclass

from psuwalk.errors import InputError, name_some
from psuwalk.estimation.statistics import Statistic
from psuwalk.estimation.step1_answers.responses import DESIGN_COLUMNS
from psuwalk.notes import Note
from psuwalk.schemas.settings.estimation import EstimationSettings


@dataclass(frozen=True)
class Divided:
    """The statistics, by the weight that they use."""

    others: list[Statistic]
    of_households: list[Statistic]
    settings: EstimationSettings
    """For the households' statistics: without the groupings by a person's answers."""
    notes: list[Note]


def household_columns(settings: EstimationSettings) -> set[str]:
    """The household answers, and the recodes that are made from them and the design's columns alone."""
    found = set(settings.person.household_answers if settings.person else ())
    for name, recode in settings.recodes.items():
        if found.union(DESIGN_COLUMNS).issuperset(recode.sources):
            found.add(name)
    return found


def divide_statistics(
    statistics: Sequence[Statistic], settings: EstimationSettings, year_column: str | None
) -> Divided:
    """A statistic is the household's if all that it adds up are household answers, or recodes of them."""
    if settings.person is None:
        return Divided(list(statistics), [], settings, [])
    described = {*household_columns(settings), *DESIGN_COLUMNS, year_column}
    own = [each for each in statistics if described.issuperset(filter(None, [each.column, each.denominator]))]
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

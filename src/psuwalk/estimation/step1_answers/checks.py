"""The checks that end step 1, whichever way the answers came."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, plural
from psuwalk.estimation.dispositions import responded
from psuwalk.estimation.faults import as_numbers
from psuwalk.estimation.statistics import class_columns, list_statistics, numeric_columns
from psuwalk.estimation.step1_answers.labels import doubt_refusals, label_columns
from psuwalk.estimation.step1_answers.recodes import given_columns
from psuwalk.estimation.step1_answers.repeats import doubt_repeats, doubt_years
from psuwalk.estimation.step1_answers.survey import Answers, Survey, split_lone_clusters
from psuwalk.estimation.windows import Window
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import SUBPOPULATION, describe_conditions
from psuwalk.schemas.settings.estimation import EstimationSettings


def check_answers(
    survey: Survey, settings: EstimationSettings, windows: list[Window], notes: list[Note], *, by_psu: bool
) -> Answers:
    """Mark the subpopulation, list the statistics, and add the doubts about repeats and labelled codes."""
    if settings.subpopulation:
        survey = replace(survey, subpopulation=SUBPOPULATION)
    answered = responded(survey.columns, settings)
    labels = label_columns(survey.columns.columns, settings)
    notes = [*notes, *_subpopulation_notes(survey, answered, settings)]
    notes += doubt_refusals(survey.columns, answered & survey.inside, labels, settings)
    repeats = []
    if not settings.respondent:
        used = [name for names in given_columns(settings) for name in names]
        repeats = doubt_repeats(survey, used, answered, by_psu=by_psu)
    notes += repeats or doubt_years(survey, windows)
    statistics = list_statistics(_given_answers(survey, answered, settings), settings)
    return Answers(split_lone_clusters(survey), statistics, windows, notes, labels)


def _given_answers(survey: Survey, answered: np.ndarray, settings: EstimationSettings) -> pd.DataFrame:
    """Those that can enter an estimate. A nonrespondent's filler, such as -1, is no category or amount."""
    names = [*numeric_columns(settings), *class_columns(settings)]
    columns, entering = survey.columns[names], answered & survey.inside
    if (person := settings.person) is not None:
        spoke = as_numbers(columns[person.eligible]) > 0
        if person.responded is not None:
            spoke &= as_numbers(columns[person.responded]) == 1
        own = columns.columns.difference([*person.household_answers, *settings.recodes])
        columns = columns.assign(**{name: columns[name].where(spoke) for name in own})
    return columns if entering.all() else columns[entering]


def _subpopulation_notes(
    survey: Survey, answered: np.ndarray, settings: EstimationSettings
) -> Iterator[Note]:
    if not settings.subpopulation:
        return
    rule, count = describe_conditions(settings.subpopulation), int((survey.inside & answered).sum())
    if not count:
        raise InputError(f"No respondent is in the subpopulation, in which {rule}.")
    message = f"The estimates are for the {count:,} of {answered.sum():,} respondents for whom {rule}."
    if unknown := int((survey.answers[SUBPOPULATION].isna() & answered).sum()):
        message += f" For want of an answer, {plural(unknown, 'other is', 'others are')} taken to be outside."
    yield Note("note", message)

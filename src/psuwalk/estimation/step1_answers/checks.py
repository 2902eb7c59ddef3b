"""The checks that end step 1, whichever way the answers came."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psuwalk.errors import InputError, plural
from psuwalk.estimation.dispositions import responded
from psuwalk.estimation.statistics import list_statistics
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
    columns = survey.columns[survey.inside] if settings.subpopulation else survey.columns
    return Answers(split_lone_clusters(survey), list_statistics(columns, settings), windows, notes, labels)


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

"""Pooled estimates that rest on fewer years than their window has.

A question may be left out for a year, a domain may not be fielded, or a redesign may add or drop one.
The weights are divided by all the window's years nonetheless.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from psuwalk.estimation.coding import Classes
from psuwalk.estimation.faults import first_few
from psuwalk.estimation.statistics import Statistic
from psuwalk.estimation.survey import Survey
from psuwalk.estimation.windows import Window, name_years
from psuwalk.notes import Note

YEARS_LACKING = "some of the years have no answers, and add nothing to a total"
KEYS = ["window", "domain", "variable", "statistic"]


def mark_gaps(
    estimates: pd.DataFrame,
    survey: Survey,
    responded: np.ndarray,
    statistics: Sequence[Statistic],
    windows: Sequence[Window],
) -> tuple[pd.DataFrame, list[Note]]:
    """Remark on the estimates, groups' included, whose domain has no answer in one of their years."""
    pooled = [window for window in windows if len(window.span) > 1]
    if not pooled or estimates.empty:
        return estimates, []
    lacking = {
        (window.name, domain, statistic.variable, statistic.kind): years
        for statistic, domain, unanswered in _unanswered_years(survey, responded, statistics)
        for window in pooled
        if (years := unanswered.intersection(window.span))
    }
    keys = pd.MultiIndex.from_frame(estimates[KEYS])
    marked = keys.isin(list(lacking)) & estimates["estimate"].notna().to_numpy()
    if not marked.any():
        return estimates, []
    remarks = (estimates["remark"] + "; " + YEARS_LACKING).str.removeprefix("; ")
    cases = (
        f"{key[2]} in {key[1]}".removesuffix(" in all") + f" lacks {name_years(lacking[key])}"
        for key in keys[marked].unique()
    )
    message = (
        f"Some estimates pool years without answers: {first_few(cases)}. Their totals count those years as "
        "zero, and their other statistics describe the remaining years. Name windows that have answers."
    )
    return estimates.assign(remark=remarks.where(marked, estimates["remark"])), [Note("warning", message)]


def _unanswered_years(
    survey: Survey, responded: np.ndarray, statistics: Sequence[Statistic]
) -> list[tuple[Statistic, str, set[int]]]:
    """For each statistic and domain, the years in which no one gave the answers that it needs."""
    places = Classes.of(survey.cells[["domain", "year"]])
    place, labels = places.codes[survey.cell], places.labels.astype({"year": "int64"})
    years, found = set(labels["year"]), []
    for statistic in {(each.variable, each.kind): each for each in statistics}.values():
        needed = list(filter(None, [statistic.column, statistic.denominator]))
        answered = responded & survey.columns[needed].notna().all(axis=1).to_numpy()
        reached = labels[np.bincount(place, answered, len(labels)) > 0]
        by_domain = dict(iter(reached.groupby("domain")["year"])) | {"all": reached["year"]}
        found += [(statistic, domain, years.difference(own)) for domain, own in by_domain.items()]
    return found

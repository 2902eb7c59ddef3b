"""A rehearsal: the frame's own counts are read in the sampled PSUs, so the truth is known."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from psuwalk.errors import name_some, plural, raise_faults, suggest
from psuwalk.estimation.faults import refuse
from psuwalk.estimation.pipeline import estimate_answers
from psuwalk.estimation.statistics import Statistic
from psuwalk.estimation.step1_answers import Answers, Survey
from psuwalk.estimation.step1_answers.visits import list_visits, redesign_notes
from psuwalk.estimation.step5_tables import Estimates, no_estimates
from psuwalk.estimation.windows import Window, Years, choose_windows, name_years
from psuwalk.indexes import any_index
from psuwalk.notes import Note
from psuwalk.schemas.settings.estimation import EstimationSettings, RehearsalSettings

REHEARSAL = Note(
    "note",
    "This is a rehearsal: there are no respondents. The outcomes are the frame's own counts in the sampled "
    "PSUs, so the true values are known and are shown beside the estimates.",
)


@any_index
def rehearse(
    psus: pd.DataFrame,
    sample: pd.DataFrame,
    strata: pd.DataFrame,
    settings: EstimationSettings,
    *,
    seed: int = 0,
) -> Estimates:
    """Pooled totals and rates of `settings.rehearsal`, beside the truth; without it, empty tables.

    `psus` holds every PSU with its `unit_id`, `domain` and counts. Across a redesign, all three tables have
    a column `period`. The seed serves only bootstrap replicates.
    """
    rehearsal = settings.rehearsal
    if rehearsal is None:
        return no_estimates()
    patterns = rehearsal.outcomes | {"base": rehearsal.base}
    visits = list_visits(sample, strata)
    frames, notes = _read_years(psus, visits, patterns)
    windows, window_notes = choose_windows(frames.keys(), settings, "the sample and the frame's counts")
    if not windows:
        return no_estimates(notes)

    frame = pd.concat(frames, names=["year"])
    cells = visits[visits["year"].isin(frames)].reset_index(drop=True)
    positions = frame.index.get_indexer(pd.MultiIndex.from_frame(cells[["year", "psu"]]))
    if (positions < 0).any():
        absent = cells.loc[positions < 0, "psu"].unique()
        raise refuse(
            "The sample has PSUs that the table of PSUs lacks:",
            absent,
            "Give the PSUs that it was drawn from.",
        )
    answers = frame.iloc[positions][list(patterns)].reset_index(drop=True)
    survey = Survey(
        cells,
        np.arange(len(cells)),
        1 / cells["probability"].to_numpy(),
        answers,
        answers[[]],
        counts_population=False,
    )
    statistics = [
        statistic
        for name in rehearsal.outcomes
        for statistic in (
            Statistic(name, "total", name),
            Statistic(name, "rate", name, "base", rehearsal.per),
        )
    ]
    notes = [
        REHEARSAL,
        *notes,
        *window_notes,
        *redesign_notes(visits, windows),
        *_uncovered(psus, frame, rehearsal),
    ]
    unweighted = settings.model_copy(update={"by": [], "nonresponse": None})
    result = estimate_answers(Answers(survey, statistics, windows, notes), unweighted, None, seed)
    truths = pd.concat({window.name: _truth(frame, window, rehearsal) for window in windows})
    rows = pd.MultiIndex.from_frame(result.estimates[["window", "statistic", "domain", "variable"]])
    return replace(result, estimates=result.estimates.assign(truth=truths.reindex(rows).to_numpy()))


def _read_years(
    psus: pd.DataFrame, visits: pd.DataFrame, patterns: dict[str, str]
) -> tuple[dict[int, pd.DataFrame], list[Note]]:
    """The counts by PSU, for each year of the sample that has them all. A PSU's domain is under ""."""
    counts = list(psus.select_dtypes("number").columns)
    forms = {re.sub(r"\d{4}", "{year}", name) for name in counts}
    raise_faults(
        [
            f'estimation.rehearsal asks for "{pattern}", but the frame has no such count.'
            f"{suggest(pattern, sorted(forms))} Counts are listed under frame.counts."
            for pattern in dict.fromkeys(patterns.values())
            if not any(
                re.fullmatch(r"\d+".join(map(re.escape, pattern.split("{year}"))), name) for name in counts
            )
        ]
    )
    frames, lacking = {}, {}
    for year, period in visits.groupby("year")["period"].first().items():
        own = (psus[psus["period"] == period] if "period" in psus else psus).set_index("unit_id").sort_index()
        columns = {name: pattern.replace("{year}", str(year)) for name, pattern in patterns.items()}
        absent = [column for column in columns.values() if column not in counts or own[column].isna().any()]
        if absent:
            lacking[year] = absent[0]
        else:
            frames[year] = pd.DataFrame(
                {"": own["domain"]} | {name: own[column].astype(float) for name, column in columns.items()}
            )
    if not lacking:
        return frames, []
    message = (
        f"The rehearsal leaves out {name_years(lacking)}, since the frame has no "
        f"{name_some(lacking.values(), 3)}."
        + ("" if frames else " That leaves nothing to estimate: set draw.first_year to a year that it has.")
    )
    return frames, [Note("note" if frames else "warning", message)]


def _truth(frame: pd.DataFrame, window: Window, rehearsal: RehearsalSettings) -> pd.Series:
    """The true values by statistic, domain and outcome."""

    def pooled(years: Years) -> pd.Series:
        own = frame.loc[list(years)]
        shares = window.shares(years, own.index.get_level_values("year").to_numpy())
        totals = own.drop(columns="").mul(shares, axis=0).groupby(own[""]).sum()
        totals.loc["all"] = totals.sum()
        base = totals.pop("base")
        rates = totals.div(base.where(base != 0), axis=0) * rehearsal.per
        return pd.concat({"total": totals.stack(), "rate": rates.stack()})

    return pooled(window.years) - (pooled(window.less) if window.less else 0)


def _uncovered(psus: pd.DataFrame, frame: pd.DataFrame, rehearsal: RehearsalSettings) -> Iterator[Note]:
    if "probability" not in psus:
        return
    counted = frame.index.get_level_values("unit_id")[(frame[list(rehearsal.outcomes)] != 0).any(axis=1)]
    missed = sorted(set(psus.loc[psus["probability"] == 0, "unit_id"]) & set(counted.unique()))
    if missed:
        yield Note(
            "warning",
            f"The truth includes the outcomes of {plural(len(missed), 'PSU')} of size 0, which no sample can "
            f"reach, so the estimates fall short of it: {name_some(missed)}.",
        )

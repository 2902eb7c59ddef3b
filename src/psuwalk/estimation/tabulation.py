"""Every statistic in every window, domain and group."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from psuwalk.errors import plural
from psuwalk.estimation import summaries
from psuwalk.estimation.analysis import (
    ANALYSIS_COLUMNS,
    REPLICATION_COLUMNS,
    answer_names,
    build_analysis,
    build_replication,
    free_names,
)
from psuwalk.estimation.coding import Classes, describe
from psuwalk.estimation.faults import first_few, refuse
from psuwalk.estimation.gaps import mark_gaps
from psuwalk.estimation.pool import Groups, Pool
from psuwalk.estimation.statistics import Statistic
from psuwalk.estimation.survey import Survey
from psuwalk.estimation.weighting import plan_adjustments
from psuwalk.estimation.windows import Window
from psuwalk.notes import Note
from psuwalk.schemas.settings.estimation import EstimationSettings

ESTIMATE_COLUMNS: dict[str, Any] = (
    dict.fromkeys(["window", "domain", "group", "variable", "statistic", "level"], str)
    | {"estimate": float, "se": float, "df": "int64"}
    | dict.fromkeys(["ci_low", "ci_high", "truth", "cv", "design_effect", "effective_n"], float)
    | {"n": "int64", "n_missing": "int64", "se_with_replacement": float, "covariance": float}
    | dict.fromkeys(["suppress", "review", "unreliable_complement"], bool)
    | {"remark": str}
)
CELL_TOTALS_AT_ONCE = 10_000_000
RENAMED = "The analysis table has columns of its own by these names, so it holds"
LONE_POLICIES = {
    "adjust": "adds its square about zero, which overstates the variance",
    "average": "adds the average of the other strata",
    "certainty": "adds nothing, which understates the variance",
}


@dataclass(frozen=True)
class Estimates:
    """The estimates, the respondents with their final weights, and what any replicate weights are."""

    estimates: pd.DataFrame
    analysis: pd.DataFrame
    replication: pd.DataFrame
    notes: list[Note]


def no_estimates(notes: Sequence[Note] = ()) -> Estimates:
    """Valid tables without rows."""
    return Estimates(
        _empty(ESTIMATE_COLUMNS), _empty(ANALYSIS_COLUMNS), _empty(REPLICATION_COLUMNS), [*notes]
    )


def group_names(settings: EstimationSettings) -> dict[str, str]:
    """Each grouping variable's column in the estimates table."""
    names = list(dict.fromkeys(name for group in settings.by for name in group))
    return {name: name for name in names} | free_names(names, ESTIMATE_COLUMNS, "by_")


def tabulate(
    survey: Survey,
    statistics: Sequence[Statistic],
    windows: Sequence[Window],
    settings: EstimationSettings,
    *,
    controls: Mapping[str, pd.DataFrame],
    seed: int,
    notes: Sequence[Note],
) -> Estimates:
    """Weight each year, then pool and estimate each window. `notes` are those so far."""
    if not windows:
        return no_estimates(notes)
    survey = survey.in_years({year for window in windows for year in window.span})
    adjustments = plan_adjustments(survey.columns, survey.year, settings.nonresponse, controls)
    estimates: list[pd.DataFrame] = []
    analyses, replications = [], []
    lone: set[str] = set()
    uncorrected = 0
    for window in windows:
        part = survey.in_years(window.span)
        own = adjustments if part is survey else adjustments.take(np.isin(survey.year, window.span))
        pool = Pool(part, own, settings, seed)
        lone |= _lone_strata(pool)
        uncorrected = max(uncorrected, pool.layout.uncorrected)
        for groups, labels in _breakdowns(pool):
            estimates += _estimate(pool, window, statistics, groups, labels)
        if not window.less:
            analyses.append(build_analysis(pool, window.name, len(window.years)))
            if settings.replicates is not None:
                replications.append(build_replication(pool, window.name))

    table = _stack(estimates, ESTIMATE_COLUMNS)
    told = [
        *_design_notes(sorted(lone), uncorrected, settings),
        *_answer_notes(survey, adjustments.responded, statistics, settings),
        *_estimate_notes(table),
    ]
    table, gap_notes = mark_gaps(table, survey, adjustments.responded, statistics, windows)
    analysis, replication = _stack(analyses, ANALYSIS_COLUMNS), _stack(replications, REPLICATION_COLUMNS)
    return Estimates(table, analysis, replication, [*notes, *told, *gap_notes])


def _breakdowns(pool: Pool) -> Iterator[tuple[Groups, pd.DataFrame]]:
    """The whole and then each domain, first undivided and then by each grouping, with the groups' labels."""
    survey, names = pool.survey, group_names(pool.settings)
    scopes = [Classes.of(survey.cells[[]])]
    # The years before a redesign brought domains in lie in the whole, and in none of them.
    if (divided := survey.cells["domain"] != "all").any():
        scopes.append(Classes.of(survey.cells["domain"].where(divided).to_frame()))
    for by in dict.fromkeys([(), *(tuple(dict.fromkeys(group)) for group in pool.settings.by)]):
        for scope in scopes:
            domains = scope.labels.get("domain", pd.Series(["all"])).to_numpy()
            codes, values = scope.codes[survey.cell], scope.labels[[]]
            if by:
                keys = survey.columns[list(by)]
                inside = pool.adjustments.responded & (codes >= 0)
                keys.insert(0, -1, pd.Series(codes, keys.index).where(inside).array)
                classes = Classes.of(keys)
                codes, values = classes.codes, classes.labels[list(by)]
                domains = domains[classes.labels[-1].astype(int)]
            labels = {"domain": domains, "group": describe(values)}
            labels |= {column: values.get(name, "all") for name, column in names.items()}
            yield Groups(codes, len(values), None if by else scope.codes), pd.DataFrame(labels, dtype=str)


def _estimate(
    pool: Pool, window: Window, statistics: Sequence[Statistic], groups: Groups, labels: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    """The rows for one breakdown, a batch of groups at a time so that memory stays bounded."""
    confidence, size = pool.settings.confidence, max(1, CELL_TOTALS_AT_ONCE // len(pool.survey.cells))
    for start in range(0, groups.count if statistics else 0, size):
        batch = groups.batch(start, min(start + size, groups.count))
        parts = []
        for statistic in statistics:
            measure = pool.measure(statistic, batch, window.years)
            if window.less:
                less = pool.measure(statistic, batch, window.less)
                parts.append(summaries.summarise_difference(measure, less, confidence, pool.df))
            else:
                parts.append(summaries.summarise(measure, statistic.kind, confidence, pool.df))
        named = {
            name: np.repeat(labels[name].to_numpy()[start : start + size], len(parts)) for name in labels
        }
        yield pd.DataFrame(
            {"window": window.name, **named}
            | {"variable": [statistic.variable for statistic in statistics] * batch.count}
            | {"statistic": [statistic.kind for statistic in statistics] * batch.count}
            | {"level": [statistic.level for statistic in statistics] * batch.count}
            | {name: np.column_stack([part[name] for part in parts]).ravel() for name in parts[0]}
        )


def _empty(columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in columns.items()})


def _stack(tables: list[pd.DataFrame], columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else _empty(columns)


def _lone_strata(pool: Pool) -> set[str]:
    layout = pool.layout
    names = set(layout.names[layout.plain.stratum[layout.plain.unit[layout.first.lone[layout.first.unit]]]])
    if names and pool.settings.one_psu_strata == "refuse":
        raise refuse(
            f"{plural(len(names), 'stratum has', 'strata have')} one sampled variance unit:",
            sorted(names),
            'Merge each with a like stratum, or set one_psu_strata to "adjust", "average" or "certainty".',
        )
    return names


def _design_notes(lone: list[str], uncorrected: int, settings: EstimationSettings) -> Iterator[Note]:
    if lone:
        yield Note(
            "warning",
            f"{plural(len(lone), 'stratum has', 'strata have')} one sampled variance unit "
            f'({first_few(lone)}). Under one_psu_strata = "{settings.one_psu_strata}", '
            f"each {LONE_POLICIES[settings.one_psu_strata]}.",
        )
    if uncorrected and settings.variance == "corrected":
        yield Note(
            "note",
            f"The variance of {plural(uncorrected, 'strand')} is left uncorrected, and so errs high: a PSU "
            "with one sampled cluster shows no variance within it.",
        )


def _answer_notes(
    survey: Survey, responded: np.ndarray, statistics: Sequence[Statistic], settings: EstimationSettings
) -> Iterator[Note]:
    answers = [name for each in statistics for name in (each.column, each.denominator) if name is not None]
    columns = survey.columns
    missing = {
        name: int((columns[name].isna() & responded).sum()) for name in [*answers, *group_names(settings)]
    }
    if any(missing.values()):
        counts = first_few(f"{name} ({count:,})" for name, count in missing.items() if count)
        yield Note(
            "note", f"Respondents are left out of the estimates that need an answer they lack: {counts}."
        )
    if renamed := answer_names(survey.answers):
        pairs = first_few(f'"{old}" as "{new}"' for old, new in renamed.items())
        yield Note("note", f"{RENAMED} {pairs}.")


def _estimate_notes(estimates: pd.DataFrame) -> Iterator[Note]:
    wordings = {
        (
            summaries.WHOLLY_OBSERVED,
        ): "no sampling variance, being only certainty PSUs that are wholly observed",
        (
            summaries.CONFINED,
            summaries.NO_FREEDOM,
        ): "no interval, for want of two sampled PSUs in one stratum",
    }
    for remarks, wording in wordings.items():
        rows = estimates.loc[estimates["remark"].isin(remarks), ["domain", "group"]].drop_duplicates()
        if len(rows):
            names = (", ".join(part for part in row if part != "all") or "all" for row in rows.to_numpy())
            yield Note(
                "note", f"{plural(len(rows), 'domain has', 'domains have')} {wording}: {first_few(names)}."
            )

"""Simulate every variant of a design, and set the results side by side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.comparison import figures
from psuwalk.comparison.outcomes import Outcomes, read_outcomes
from psuwalk.comparison.tally import Field, Floats, Job, pool, tally
from psuwalk.comparison.variants import Design, Variant, build_variants
from psuwalk.errors import InputError, list_offenders, plural
from psuwalk.notes import Note
from psuwalk.parallel import Mapper, in_turn
from psuwalk.schemas.settings.comparison import CompareSettings
from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings
from psuwalk.walk import Plan

CELLS_IN_BATCH = 2_000_000
JOBS_PER_VARIANT = 4


@dataclass(frozen=True)
class Comparison:
    """Each scheme's `summary`, its `precision` by domain and outcome, and its `fieldwork` by domain."""

    summary: pd.DataFrame
    precision: pd.DataFrame
    fieldwork: pd.DataFrame
    notes: list[Note]


def compare_schemes(
    psus: pd.DataFrame,
    strata: pd.DataFrame,
    unit_graph: Graph,
    plan: Plan,
    *,
    stratification: StratificationSettings,
    walk: WalkSettings,
    draw: DrawSettings,
    settings: CompareSettings,
    seed: int,
    mapper: Mapper = in_turn,
) -> Comparison:
    """Simulate a design under each scheme, with more links, and stratified more deeply with fixed PSUs.

    `psus` are the units with their strata, probabilities, positions and counts. `strata` and `plan` are
    the design's own, made with the settings given here; if the plan has no transitions, they are solved for.
    Whole PSUs are observed, so the variances are those of the first stage.
    """
    psus = psus.sort_values("unit_id", ignore_index=True)
    _check(psus, strata)
    draw = draw.model_copy(update={"years": max(draw.years, settings.window)})
    years = range(draw.first_year, draw.first_year + draw.years)
    used = ["size", *stratification.variables, *walk.variables]
    outcomes = read_outcomes(psus, settings.outcomes, years, used)
    design = Design(psus, strata, unit_graph, plan, stratification, walk, draw, seed, mapper)
    variants, notes = build_variants(design, settings)
    domains = pd.Index(sorted(set(psus["domain"])))
    means = _simulate(variants, outcomes, domains, settings, seed, mapper)

    df = {variant.name: Field(variant, domains).df for variant in variants}
    precision = {name: figures.precision_figures(own, df[name]) for name, own in means.items()}
    for own in precision.values():
        own["gain"] = figures.gain(own, precision["fixed"], precision["fresh"])
    work = {name: figures.fieldwork_figures(own, means["fresh"], settings) for name, own in means.items()}
    counted = ~outcomes.used_in_design | outcomes.used_in_design.all()
    baseline = precision["fixed"] | work["fixed"]
    summary = {
        name: figures.summary_figures(precision[name] | work[name], baseline, counted) for name in means
    }

    all_df, labels = np.array(list(df.values())), [*domains, "all"]
    sampled = np.array([own["moves"][0, :-1] > 0 for own in means.values()])
    known = {
        "used_in_design": outcomes.used_in_design,
        "truth": _truth(psus, outcomes, settings.window),
        "df": all_df[:, :, None].astype(np.int64),
    }
    precision_table = _table(precision, {"domain": labels, "outcome": outcomes.names}, known)
    fieldwork_table = _table(work, {"domain": labels}, {})
    if list(domains) == ["all"]:
        precision_table = precision_table.drop_duplicates(["scheme", "outcome"], ignore_index=True)
        fieldwork_table = fieldwork_table.drop_duplicates("scheme", ignore_index=True)
    return Comparison(
        _table(summary, {}, {"df": all_df[:, -1] / sampled.sum(axis=1)}),
        precision_table,
        fieldwork_table,
        notes + _notes(outcomes, psus, precision["fixed"]),
    )


def _check(psus: pd.DataFrame, strata: pd.DataFrame) -> None:
    if not strata.loc[~strata["certainty"], "stratum_n"].any():
        raise InputError("Every sampled PSU is a certainty PSU, so all schemes give the same sample.")
    unplaced = psus.reindex(columns=["longitude", "latitude"]).isna().any(axis=1)
    if unplaced.any():
        offenders = list_offenders(psus.loc[unplaced, "unit_id"].tolist())
        raise InputError(f"A comparison of travel needs each PSU's longitude and latitude:\n{offenders}")


def _simulate(
    variants: list[Variant],
    outcomes: Outcomes,
    domains: pd.Index,
    settings: CompareSettings,
    seed: int,
    mapper: Mapper,
) -> dict[str, figures.Figures]:
    cells = variants[0].draw.years * int(variants[0].strata["stratum_n"].sum())
    size, replicates = max(CELLS_IN_BATCH // cells, 1), range(settings.replicates)
    batches = [replicates[start : start + size] for start in replicates[::size]]
    parts = min(len(batches), JOBS_PER_VARIANT)
    jobs = [
        Job(variant, outcomes, domains, settings.window, settings.confidence, seed, batches[part::parts])
        for variant in variants
        for part in range(parts)
    ]
    tallies = mapper(tally, jobs)
    means = {}
    for number, variant in enumerate(variants):
        own = tallies[number * parts : (number + 1) * parts]
        means[variant.name] = figures.trial_means(
            {key: np.sum([t[key] for t in own], axis=0) for key in own[0]}
        )
    return means


def _truth(psus: pd.DataFrame, outcomes: Outcomes, window: int) -> Floats:
    """The mean pooled total at [domain, outcome], with the whole population last."""
    pooled = pool(outcomes.values.swapaxes(1, 2), window).mean(axis=1)
    totals = pd.DataFrame(pooled.T).groupby(psus["domain"]).sum().to_numpy()
    return np.vstack([totals, totals.sum(axis=0)])


def _table(
    by_scheme: dict[str, figures.Figures], axes: dict[str, list[str]], known: dict[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each scheme and each combination of the axes. `known` columns have no simulation error."""
    index = pd.MultiIndex.from_product([list(by_scheme), *axes.values()], names=["scheme", *axes])
    shape = [len(by_scheme), *map(len, axes.values())]
    columns = {name: np.broadcast_to(value, shape).ravel() for name, value in known.items()}
    for name in by_scheme["fixed"]:
        trials = np.stack([own[name] for own in by_scheme.values()], axis=1)
        columns |= {name: trials[0].ravel(), f"{name}_error": figures.simulation_error(trials).ravel()}
    return pd.DataFrame(columns, index).reset_index()


def _notes(outcomes: Outcomes, psus: pd.DataFrame, fixed: figures.Figures) -> list[Note]:
    notes = []
    names = np.array(outcomes.names)
    if outcomes.used_in_design.all():
        message = (
            f"The design used every outcome compared ({', '.join(names)}), which flatters it and deeper "
            "strata most of all. Add to compare.outcomes a count that it did not use."
        )
        notes.append(Note("warning", message))
    elif outcomes.used_in_design.any():
        used = ", ".join(names[outcomes.used_in_design])
        notes.append(Note("note", f"The summary leaves out the outcomes that the design used: {used}."))
    missed = (outcomes.values[:, psus["probability"].to_numpy() == 0] != 0).any(axis=(1, 2))
    if missed.any():
        message = (
            f"PSUs that can never be drawn hold some of {', '.join(names[missed])}, which shows as bias."
        )
        notes.append(Note("warning", message))
    if unclear := int(((fixed["pooled_variance"][0] > 0) & np.isnan(fixed["gain"][0])).sum()):
        message = (
            f"No gain is given for {plural(unclear, 'pair')} of domain and outcome, where a fresh draw is "
            "not clearly more precise than fixed PSUs. More compare.replicates may settle it."
        )
        notes.append(Note("note", message))
    return notes

"""Strata and their samples, for the PSUs of the pipeline or for any table."""

from dataclasses import dataclass

import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.errors import InputError
from psuwalk.notes import Note
from psuwalk.parallel import Mapper, in_turn
from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.stratification.chain import default_chains
from psuwalk.stratification.findings import design_notes, refuse_infeasible
from psuwalk.stratification.population import Population
from psuwalk.stratification.search import Search, run_search
from psuwalk.stratification.sharing import share_budget, share_sample
from psuwalk.stratification.tables import precision_table, trace_table, unit_and_stratum_tables


@dataclass(frozen=True)
class Strata:
    """A stratified design. The tables follow `StratifiedPsus`, `StratumTable`, `Precision` and `Trace`."""

    psus: pd.DataFrame
    strata: pd.DataFrame
    precision: pd.DataFrame
    trace: pd.DataFrame
    notes: list[Note]


def design_strata(
    units: pd.DataFrame,
    graph: Graph,
    settings: StratificationSettings,
    *,
    seed: int,
    walkable: bool = True,
    equal_probability: bool = False,
    mapper: Mapper = in_turn,
) -> Strata:
    """Share the sample among domains, take out certainty PSUs, and stratify and allocate the rest.

    `units` has unit_id, domain, size, longitude, latitude and the columns that the settings name. Annealed
    strata are contiguous if `walkable`, unless the settings say otherwise. The variance is that of a draw
    proportional to size, or with `equal_probability` of a simple random one. Each certainty PSU is a
    stratum of its own, and every other probability is below 1.
    """
    population = Population(
        units,
        settings,
        id="unit_id",
        size="size",
        domain="domain",
        graph=graph if _contiguous(settings, walkable) else None,
        equal_probability=equal_probability,
    )
    return _solve(population, seed, mapper, lone_certainty=True)


def stratify(
    table: pd.DataFrame,
    settings: StratificationSettings,
    *,
    id: str = "unit_id",
    size: str | None = None,
    domain: str | None = None,
    graph: Graph | None = None,
    seed: int = 0,
    mapper: Mapper = in_turn,
) -> Strata:
    """Stratify and allocate any table of units. `id`, `size` and `domain` name its columns.

    With `size` the draw is proportional to size, and each certainty unit is a stratum of its own. Without
    it the draw is simple random, and a stratum may be taken whole. With a `graph` on the ids, strata are
    contiguous unless the settings say otherwise; the table then needs longitude and latitude.
    """
    if settings.contiguous and graph is None:
        raise InputError("Contiguous strata need a graph of which units are neighbours.")
    population = Population(
        table,
        settings,
        id=id,
        size=size,
        domain=domain,
        graph=graph if _contiguous(settings, True) else None,
        equal_probability=size is None,
    )
    return _solve(population, seed, mapper, lone_certainty=size is not None)


def _contiguous(settings: StratificationSettings, default: bool) -> bool:
    if settings.contiguous is None:
        return default and settings.method == "anneal"
    return settings.contiguous


def _solve(population: Population, seed: int, mapper: Mapper, *, lone_certainty: bool) -> Strata:
    domains, settings = population.domains, population.settings
    samples = share_sample(domains, settings)
    budgets = share_budget(domains, settings, samples)
    chains = [
        [
            Search(domain, settings, n, budget, seed, chain)
            for chain in range(settings.chains or default_chains(len(domain.size)))
        ]
        for domain, n, budget in zip(domains, samples, budgets, strict=True)
    ]
    found = iter(mapper(run_search, [search for searches in chains for search in searches]))
    outcomes = [min((next(found) for _ in searches), key=lambda outcome: outcome.rank) for searches in chains]
    searches = [first for first, *_ in chains]
    refuse_infeasible(searches, outcomes)
    return Strata(
        *unit_and_stratum_tables(population, outcomes, lone_certainty=lone_certainty),
        precision_table(domains, outcomes),
        trace_table(domains, outcomes),
        design_notes(population, searches, outcomes),
    )

"""A trial: one domain designed in earnest with so many PSUs, exactly as a run would design it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.costs import expected_work, total_cost
from psuwalk.errors import InputError
from psuwalk.parallel import Mapper
from psuwalk.precision.calibration import Calibration
from psuwalk.precision.indicators import Floats, Indicator
from psuwalk.precision.scheme import (
    SEED,
    Domain,
    FirstStage,
    first_stage_freedom,
    simulate_first_stage,
    split_plan,
)
from psuwalk.precision.stages import Ground
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.selection.rates import workloads
from psuwalk.stratification import design_strata
from psuwalk.walk import simulate
from psuwalk.walk.planning import plan_for

REPLICATES_FOR_COST = 100


@dataclass(frozen=True)
class Site:
    """A domain's PSUs, sorted by id, with all that does not depend on its sample size."""

    name: str
    units: pd.DataFrame
    graph: Graph
    """The links of all domains."""
    indicators: list[Indicator]
    whole_levels: Floats
    ground: Ground


@dataclass(frozen=True)
class Trial:
    """What the domain's first stage gives, and what it costs in an average year."""

    first: FirstStage
    cost: float
    ground: Ground


def with_sample(settings: StratificationSettings, psus: dict[str, int]) -> StratificationSettings:
    """The settings with these numbers of PSUs in place of whatever else decided the sample size."""
    return settings.model_copy(update={**dict.fromkeys(SIZE_SETTINGS), "n_per_domain": psus})


SIZE_SETTINGS = ("n", "n_per_stratum", "probability", "budget", "cv", "penalty")
"""The keys of [stratification] that a sized design gives up."""


def run_trials(
    wanted: Sequence[tuple[Site, int]], design: Design, mapper: Mapper
) -> Sequence[Trial | InputError]:
    """For each of several domains, the trial of a number of PSUs or why the design's limits rule it out."""
    try:
        return _run_together(wanted, design, mapper)
    except InputError as error:
        if len(wanted) == 1:
            return [error]
    half = len(wanted) // 2
    return [*run_trials(wanted[:half], design, mapper), *run_trials(wanted[half:], design, mapper)]


def _run_together(wanted: Sequence[tuple[Site, int]], design: Design, mapper: Mapper) -> list[Trial]:
    units = pd.concat([site.units for site, _ in wanted], ignore_index=True)
    graph, draw, walks = wanted[0][0].graph, design.draw, design.draw.scheme == "walk"
    settings = with_sample(design.stratification, {site.name: n for site, n in wanted})
    # A domain's strata depend on nothing outside it, but the settings may name what these domains lack.
    own = {
        "take_all": sorted(set(settings.take_all).intersection(units["unit_id"])),
        "variables": [name for name in settings.variables if units[name].any()],
    }
    strata = design_strata(
        units,
        graph,
        settings.model_copy(update=own),
        seed=design.seed,
        walkable=walks,
        equal_probability=draw.method == "simple_random",
        mapper=mapper,
    )
    psus = units.merge(strata.psus[["unit_id", "stratum", "probability"]], on="unit_id")
    plan = plan_for(psus, graph, design.walk, draw, mapper)
    parts, df, workload = (
        split_plan(plan, psus),
        first_stage_freedom(strata.strata),
        workloads(psus).to_numpy(),
    )
    calibration = Calibration.of(psus, design.estimation.calibrate_to_frame)
    domains = [
        Domain(
            parts[site.name][1],
            df[site.name],
            site.indicators,
            site.whole_levels,
            draw,
            design.pooled_years,
            calibration and calibration.part(parts[site.name][0]),
        )
        for site, _ in wanted
    ]
    rows = simulate(plan, draw, seed=SEED, replicates=REPLICATES_FOR_COST)
    work = expected_work(rows, plan.weights.merge(psus[["unit_id", "domain"]]), design.costs)
    costs = total_cost(work, design.costs)
    return [
        Trial(first, float(costs[site.name]), replace(site.ground, workload=workload[parts[site.name][0]]))
        for (site, _), first in zip(wanted, mapper(simulate_first_stage, domains), strict=True)
    ]

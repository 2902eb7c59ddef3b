"""Repeated samples from the US example, estimated through the public functions. The benchmark runs it too.

Several samples are estimated in one call, each with domains and strata of its own.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from psuwalk.adjacency import build_graph
from psuwalk.adjacency.graph import Graph
from psuwalk.estimation import EstimationSettings, estimate_survey, rehearse
from psuwalk.formation import form_units
from psuwalk.frame import load_frame
from psuwalk.stratification import design_strata
from psuwalk.walk import Plan, carry_over, draw_sample, plan_walk, simulate
from psuwalk.workspace.design_file import load_design

EXAMPLE = load_design(None)
YEARS = [2015, 2016, 2017]
DRAW = EXAMPLE.draw.model_copy(update={"years": len(YEARS)})
OUTCOMES = list(EXAMPLE.estimation.rehearsal.outcomes)
KEYS = ["window", "domain", "variable", "statistic"]
SEGMENTS = 4


@dataclass(frozen=True)
class Design:
    units: pd.DataFrame
    graph: Graph
    psus: pd.DataFrame | None = None
    strata: pd.DataFrame | None = None
    plan: Plan | None = None

    def stratified(self, seed, size="size"):
        """These units with new strata and a new walk, at 8 PSUs a state as in the example."""
        units = self.units.assign(size=self.units[size])
        n = round(EXAMPLE.stratification.n * units["domain"].nunique() / 51)
        strata = design_strata(
            units, self.graph, EXAMPLE.stratification.model_copy(update={"n": n}), seed=seed
        )
        psus = units.drop(columns=["domain", "size"]).merge(strata.psus)
        return replace(self, psus=psus, strata=strata.strata, plan=plan_walk(psus, self.graph, EXAMPLE.walk))


def example_design(states=None):
    """The example's design, for all states or only these."""
    areas = load_frame(EXAMPLE.frame).areas
    if states is not None:
        areas = areas[areas["boundary"].isin(states)].reset_index(drop=True)
    graph = build_graph(areas, EXAMPLE.adjacency).graph
    formed = form_units(areas, graph, EXAMPLE.formation)
    units = pd.DataFrame(formed.units.drop(columns="geometry"))
    return Design(units, graph.contract(formed.assignment.set_index("area_id")["unit_id"])).stratified(
        EXAMPLE.seed
    )


def walks(design, replicates):
    """Independent samples of three years."""
    first = draw_sample(design.plan, DRAW, seed=1)[["year", "stratum", "strand", "scheme"]].assign(
        method=DRAW.method
    )
    for rows in simulate(design.plan, DRAW, seed=1, replicates=replicates):
        drawn = design.plan.weights.iloc[rows.ravel()]
        yield first.assign(unit_id=drawn["unit_id"].array, probability=drawn["probability"].array)


def redesigned_walks(old, new, replicates):
    """Samples that walk for two years and are carried over to a new design for the third."""
    shared = pd.DataFrame(
        {"old_id": old.psus["unit_id"], "new_id": old.psus["unit_id"], "size": old.psus["size"]}
    )
    for seed, walk in enumerate(walks(old, replicates), 2):
        before = walk[walk["year"] < YEARS[2]]
        after = carry_over(old.plan, before[before["year"] == YEARS[1]], new.plan, shared, DRAW, seed=seed)
        yield pd.concat([before.assign(period=1), after.assign(period=2)], ignore_index=True)


def estimate_each(
    samples, designs, *, persons=None, windows=("2015-2017",), differences=(), outcomes=None, at_once=10
):
    """Every sample's estimates for each state, beside the truth. `designs` has one design for each period.

    With `persons`, each PSU is seen only through segments of so many persons. `outcomes` are rates of
    the frame to estimate in place of births and deaths.
    """
    samples, generator = list(samples), np.random.default_rng(7)
    strata = pd.concat([design.strata.assign(period=period) for period, design in enumerate(designs, 1)])
    psus = designs[0].psus.filter(regex=r"^(unit_id|domain|size|(births|deaths|pop)_201[567])$")
    wanted = EXAMPLE.estimation.rehearsal
    if outcomes:
        psus = psus.assign(**{name: designs[0].psus[column] for name, column in outcomes.items()})
        wanted = {"outcomes": {name: name for name in outcomes}}
    rehearsal = EstimationSettings(rehearsal=wanted, windows=windows, differences=differences)
    truth = rehearse(psus, samples[0], strata, rehearsal).estimates[[*KEYS, "truth"]]
    results = []
    for start in range(0, len(samples), at_once):
        batch = samples[start : start + at_once]
        tables = [_side_by_side(each) for each in ([psus] * len(batch), batch, [strata] * len(batch))]
        result = (
            rehearse(*tables, rehearsal)
            if persons is None
            else _subsample(*tables, windows, persons, generator)
        )
        results.append(result.estimates[result.estimates["domain"] != "all"].drop(columns="truth"))
    estimates = pd.concat(results).replace({"statistic": {"ratio": "rate"}})
    return estimates.assign(domain=estimates["domain"].str.split(":").str[1]).merge(truth)


def judge(estimates, se="se"):
    """For each state and statistic that has sampling variance: bias, variance ratio and coverage."""
    rows = estimates[~estimates["remark"].str.startswith("no sampling variance")]
    error = rows["estimate"] - rows["truth"]
    low, high = (
        rows["estimate"] + (rows[limit] - rows["estimate"]) * rows[se] / rows["se"]
        for limit in ("ci_low", "ci_high")
    )
    rows = rows.assign(error=error, estimated=rows[se] ** 2, covered=rows["truth"].between(low, high))
    groups = rows.groupby(KEYS)
    return pd.DataFrame(
        {
            "relative_bias": groups["error"].mean() / groups["truth"].first(),
            "bias_z": groups["error"].mean() / groups["error"].sem(),
            "variance_ratio": groups["estimated"].mean() / groups["error"].var(),
            "coverage": groups["covered"].mean(),
        }
    )


def _side_by_side(tables):
    """Copies that share no name, as one table."""
    stacked = pd.concat(tables, ignore_index=True)
    prefix = pd.Series(
        np.repeat([f"{copy}:" for copy in range(len(tables))], list(map(len, tables))), dtype=str
    )
    names = stacked.columns.intersection(
        ["unit_id", "predecessor_id", "domain", "stratum", "variance_stratum"]
    )
    return stacked.assign(**{name: prefix + stacked[name] for name in names})


def _subsample(psus, sample, strata, windows, persons, generator):
    """The counties have no segments, so each visit gets segments whose rates scatter around the PSU's.

    A certainty PSU gets up to four times as many, for more equal weights. A row stands for a whole segment.
    """
    visits = sample[["year", "unit_id", "probability"]].merge(psus)
    sampled = visits[visits["probability"] < 1]
    workload = (sampled["size"] / sampled["probability"]).groupby(sampled["domain"]).mean()
    share = (visits["size"] / visits["probability"] / visits["domain"].map(workload)).where(
        visits["probability"] == 1
    )
    visits["segments"] = (SEGMENTS * share.fillna(1).clip(1, 4)).round().astype(int)
    rows = visits.loc[visits.index.repeat(visits["segments"])].reset_index(drop=True)
    fraction = np.minimum(persons / rows["size"], 0.5 / rows["segments"])
    segments = rows[["year", "unit_id"]].assign(
        segment_id=rows.index.astype(str), segment_probability=fraction * rows["segments"], household_rate=1.0
    )
    responses = segments[["year", "unit_id", "segment_id"]].copy()
    for name in ["pop", *OUTCOMES]:
        expected = fraction * np.choose(rows["year"] - YEARS[0], [rows[f"{name}_{year}"] for year in YEARS])
        responses[name] = (
            expected if name == "pop" else generator.poisson(expected * generator.gamma(10, 0.1, len(rows)))
        )
    ratios = {name: {"numerator": name, "denominator": "pop", "per": 1000} for name in OUTCOMES}
    settings = EstimationSettings(totals=OUTCOMES, ratios=ratios, windows=windows)
    return estimate_survey(responses, sample, strata, settings, segments=segments)

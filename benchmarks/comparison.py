"""What the walk buys on the US example, against its targets, and which settings change that."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from benchmarks.measure import print_table, timed
from psuwalk.adjacency import build_graph
from psuwalk.adjacency.graph import Graph
from psuwalk.comparison import Comparison, compare_schemes
from psuwalk.formation import form_units
from psuwalk.frame import load_frame
from psuwalk.stratification import Strata, StratificationSettings, design_strata
from psuwalk.walk import plan_walk
from psuwalk.workspace.design_file import load_design

# The least gain and the most travel.
TARGETS = {"walk": (0.65, 0.25), "walk_4_links": (0.85, 0.40)}
QUICK = ("compare.replicates=500", 'compare.schemes=["walk"]', "compare.deep_strands=[]")
CHANGES = (
    "seed=1",
    "seed=2",
    "stratification.walkability=0",
    "stratification.walkability=1",
    "stratification.walkability=1 walk.travel_price=0.2",
    "stratification.contiguous=false",
    "walk.steps=1 walk.travel_price=0",
    # A one-step plan weighs one pair of years where a two-step plan weighs three, so a price bites harder.
    "walk.steps=1 walk.travel_price=0.7",
    "walk.travel_price=0",
    "walk.travel_price=3",
    "walk.variables=[]",
    "compare.min_links=[3,6]",
)


@dataclass(frozen=True)
class Country:
    units: pd.DataFrame
    graph: Graph


@cache
def country() -> Country:
    design = load_design(None)
    areas = load_frame(design.frame).areas
    graph = build_graph(areas, design.adjacency).graph
    formed = form_units(areas, graph, design.formation)
    return Country(formed.units, graph.contract(formed.assignment.set_index("area_id")["unit_id"]))


@cache
def strata_for(settings_json: str, seed: int) -> Strata:
    settings = StratificationSettings.model_validate_json(settings_json)
    return design_strata(country().units, country().graph, settings, seed=seed)


def compare(*overrides: str) -> Comparison:
    design = load_design(None, overrides)
    strata = strata_for(design.stratification.model_dump_json(), design.seed)
    psus = country().units.merge(strata.psus[["unit_id", "stratum", "probability", "certainty"]])
    return compare_schemes(
        psus,
        strata.strata,
        country().graph,
        plan_walk(psus, country().graph, design.walk),
        stratification=design.stratification,
        walk=design.walk,
        draw=design.draw,
        settings=design.compare,
        seed=design.seed,
    )


def percent(row: dict[str, Any], column: str) -> str:
    return f"{row[column]:.1%} ± {100 * row[f'{column}_error']:.2f}"


def main() -> None:
    country()
    example = timed(lambda: compare("compare.deep_strands=[2,1]"))
    rows = example.result.summary.set_index("scheme").to_dict("index")
    settings = load_design(None).compare
    print_table(
        f"The US example, {settings.replicates:,} replicates, averaged over states and over "
        f"{', '.join(settings.outcomes)}, with simulation errors in points. Travel is the distance that "
        "strands move, as a share of a fresh draw's, in which each strand goes to its own next PSU. Matched "
        "travel lets every scheme share out a stratum's next PSUs so as to move least.",
        ["scheme", "gain", "target", "travel", "target", "both met", "matched travel"],
        [
            [
                name,
                percent(rows[name], "gain"),
                f"at least {gain:.0%}",
                percent(rows[name], "travel_share"),
                f"at most {travel:.0%}",
                "yes" if rows[name]["gain"] >= gain and rows[name]["travel_share"] <= travel else "no",
                percent(rows[name], "matched_travel_share"),
            ]
            for name, (gain, travel) in TARGETS.items()
        ],
    )
    print_table(
        "Walking against stratifying more deeply. Variances are relative to one year of fixed PSUs. Making "
        f"and simulating these {len(rows)} designs took {example.cpu_seconds:.0f} CPU s.",
        ["scheme", "one year", "pooled", "change", "df", "coverage", "stays", "cost"],
        [
            [
                name,
                *(f"{row[f'relative_{kind}_variance']:.3f}" for kind in ("one_year", "pooled", "change")),
                f"{row['df']:.1f}",
                f"{row['coverage']:.1%}",
                f"{row['stay_share']:.1%}",
                f"{row['relative_cost']:.2f}",
            ]
            for name, row in rows.items()
        ],
    )
    print_table(
        "Changes to the example, with 500 replicates. Each gain is measured against fixed PSUs and a "
        "fresh draw in the same strata, so only the states' mean pooled CV compares different strata.",
        ["change", "scheme", "gain", "travel", "stays", "pooled CV"],
        [row for change in ("", *CHANGES) for row in walk_rows(change)],
    )


def walk_rows(change: str) -> list[list[str]]:
    result = compare(*QUICK, *change.split())
    states = result.precision.query("domain != 'all' and pooled_variance > 0 and not used_in_design")
    cv = (states["pooled_variance"] ** 0.5 / states["truth"]).groupby(states["scheme"]).mean()
    return [
        [
            f"`{change}`" if change else "none",
            row["scheme"],
            percent(row, "gain"),
            percent(row, "travel_share"),
            f"{row['stay_share']:.1%}",
            f"{cv[row['scheme']]:.2%}",
        ]
        for row in result.summary.to_dict("records")
        if row["scheme"].startswith("walk")
    ]


if __name__ == "__main__":
    main()

"""The walk's speed against a cold run, its checks on the US example, its growth, and a redesign's overlap."""

import json
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

from benchmarks.comparison import country, strata_for
from benchmarks.measure import print_table, timed
from psuwalk.adjacency import Graph
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings
from psuwalk.walk import Plan, carry_over, draw_sample, measure_overlap, plan_walk, simulate
from psuwalk.walk.sizes import proportional_probabilities
from psuwalk.workspace.design_file import load_design

PROGRAMS_TARGET = 0.2
REPLICATES_TARGET = 1.0
OVERLAP_TARGET = 0.95
REPLICATES = 10_000
REDESIGNS = 100


def example_psus(seed: int) -> pd.DataFrame:
    strata = strata_for(load_design(None).stratification.model_dump_json(), seed)
    return country().units.merge(strata.psus[["unit_id", "stratum", "probability"]])


def cold_run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        program = "import sys; from psuwalk.cli import main; sys.exit(main())"
        arguments = ["run", "--workspace", folder, "--json"]
        done = subprocess.run([sys.executable, "-c", program, *arguments], check=True, capture_output=True)
    if set(json.loads(done.stdout)["stages"].values()) != {"computed"}:
        raise RuntimeError("The run did not compute every stage.")


def speed(psus: pd.DataFrame, settings: WalkSettings) -> None:
    planning = timed(lambda: plan_walk(psus, country().graph, settings), repeats=2)
    plan = planning.result
    drawing = timed(lambda: simulate(plan, DrawSettings(), seed=1, replicates=REPLICATES), repeats=2)
    cold, solved = timed(cold_run).seconds, plan.diagnostics.query("status == 'Optimal'")
    programs = f"{len(solved)} linear programs through PuLP, {solved['n_variables'].sum():,} variables"
    print_table(
        f"The US example ({len(psus):,} PSUs), against a run from an empty cache, which took {cold:.1f} s.",
        ["work", "s", "CPU s", "share of a cold run", "target"],
        [
            [
                work,
                f"{timing.seconds:.2f}",
                f"{timing.cpu_seconds:.2f}",
                f"{timing.seconds / cold:.2f}",
                f"at most {target:g} ({'met' if timing.seconds / cold <= target else 'missed'})",
            ]
            for work, timing, target in (
                (programs, planning, PROGRAMS_TARGET),
                (f"{REPLICATES:,} replicates of the five-year draw", drawing, REPLICATES_TARGET),
            )
        ],
    )
    probability = plan.weights["probability"].to_numpy()
    found = np.bincount(drawing.result[:, -1].ravel(), minlength=len(psus)) / REPLICATES
    uncertain = (probability > 0) & (probability < 1)
    errors = (found - probability)[uncertain] / np.sqrt(probability * (1 - probability) / REPLICATES)[
        uncertain
    ]
    checks = solved[["calibration_error", "solver_residual", "flow_residual"]].max()
    print_table(
        "The worst of each check over the strata, and how far the PSUs' simulated frequencies in year 5 lie "
        "from their probabilities, in standard errors (chance alone gives a root mean square of 1).",
        [*checks.index.str.replace("_", " "), "root mean square", "largest"],
        [
            [
                *(f"{worst:.1e}" for worst in checks),
                f"{np.sqrt(np.mean(errors**2)):.2f}",
                f"{abs(errors).max():.1f}",
            ]
        ],
    )


def grid_row(side: int, n: int, reach: int) -> list[str]:
    """One stratum on a square grid, in which cells up to `reach` rows and columns apart are linked."""
    row, column = np.divmod(np.arange(side * side, dtype=np.int16), side)
    pairs = np.nonzero((abs(row[:, None] - row) <= reach) & (abs(column[:, None] - column) <= reach))
    graph = Graph.from_positions([f"{cell:05d}" for cell in range(side * side)], *pairs)
    size = np.random.default_rng(1).lognormal(0, 0.6, side * side)
    psus = pd.DataFrame(
        {"unit_id": graph.ids, "stratum": "A", "longitude": column / 10, "latitude": row / 10}
    )
    psus["probability"] = proportional_probabilities(size, n)
    timing = timed(lambda: plan_walk(psus, graph, WalkSettings()))
    (found,) = timing.result.diagnostics.itertuples()
    counts = side * side, n, len(graph.first), found.n_links, found.n_variables
    return [*(f"{count:,}" for count in counts), f"{found.flow_residual:.1e}", f"{timing.cpu_seconds:.2f}"]


def overlap_row(change: str, old: Plan, psus: pd.DataFrame) -> list[str]:
    new = plan_walk(psus, country().graph, WalkSettings(), solve=False)
    shared = pd.DataFrame({"old_id": psus["unit_id"], "new_id": psus["unit_id"], "size": psus["size"]})
    settings, kept = DrawSettings(scheme="overlap", years=1), []
    for seed in range(REDESIGNS):
        current = draw_sample(old, settings, seed=seed)
        carried = carry_over(old, current, new, shared, settings, seed=REDESIGNS + seed)
        overlap = measure_overlap(old, current, new, shared, carried)
        kept.append(overlap.kept)
    certain = len(old.weights.query("probability == 1").merge(new.weights[["unit_id", "probability"]]))
    shares = (np.array(kept) - certain) / (overlap.bound - certain)
    return [
        change,
        f"{shares.mean():.1%} ± {100 * shares.std(ddof=1) / REDESIGNS**0.5:.1f}",
        f"{(overlap.independent - certain) / (overlap.bound - certain):.1%}",
    ]


def main() -> None:
    design = load_design(None)
    psus = example_psus(design.seed)
    speed(psus, design.walk)
    print_table(
        "Planning one large stratum: queen grids, and last a stratum in which all PSUs are linked.",
        ["PSUs", "n", "links", "links walked", "variables", "flow residual", "CPU s"],
        [grid_row(10, 5, 1), grid_row(30, 40, 1), grid_row(55, 400, 1), grid_row(30, 40, 30)],
    )

    old = plan_walk(psus, country().graph, design.walk, solve=False)
    drifted = psus.assign(size=psus["size"] * np.random.default_rng(1).lognormal(0, 0.1, len(psus)))
    for rows in drifted.groupby("stratum").groups.values():
        n = round(psus.loc[rows, "probability"].sum())
        drifted.loc[rows, "probability"] = proportional_probabilities(drifted.loc[rows, "size"].to_numpy(), n)
    print_table(
        f"PSUs kept by {REDESIGNS} redesigns of the US example, as a share of the bound, without those that "
        f"are certain before and after. The target after a drift of sizes is {OVERLAP_TARGET:.0%}.",
        ["change", "kept", "an independent draw"],
        [
            overlap_row("sizes drift, with a standard deviation of 10%", old, drifted),
            overlap_row("strata are made anew, from another seed", old, example_psus(design.seed + 1)),
        ],
    )


if __name__ == "__main__":
    main()

"""Small strata for the walk's tests."""

import numpy as np
import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.schemas.settings.walk import WalkSettings
from psuwalk.walk import Plan, plan_walk
from tests.maps import grid_graph

SLIDES = [0.15, 0.1, 0.05, 0.1, 0.2, 0.1, 0.05, 0.1, 0.15]

VARIANTS = {
    "pooled variance": {"variables": ["cases"]},
    "no variables": {},
    "settled ties": {"settle_ties": True, "max_jump": 0.8},
    "dear stays": {"variables": ["cases"], "stay_price": 50.0},
    "proportional jumps": {"objective": "proportional_jumps"},
    "equal jumps": {"objective": "equal_jumps"},
    "least travel": {"objective": "least_travel"},
    "most overlap": {"objective": "most_overlap", "min_jump": 0.075},
    "bounds": {"variables": ["cases"], "min_jump": 0.075, "max_jump": 0.5},
    "extra links": {"variables": ["cases"], "min_links": 3},
    "few links": {"max_links": 2},
}


def linked(count, pairs):
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    return Graph.from_positions([f"{unit:04d}" for unit in range(count)], first, second)


def line(count):
    return grid_graph(1, count)


def complete(count):
    return linked(count, np.transpose(np.triu_indices(count, 1)))


def queen(rows, columns):
    row, column = np.divmod(np.arange(rows * columns), columns)
    touching = (abs(row[:, None] - row) <= 1) & (abs(column[:, None] - column) <= 1)
    return linked(rows * columns, np.argwhere(touching))


def stratum(sizes, n, columns=3):
    """PSUs in rows of so many, a tenth of a degree apart, with probabilities proportional to size."""
    sizes = np.asarray(sizes, dtype=float)
    row, column = np.divmod(np.arange(len(sizes)), columns)
    return pd.DataFrame(
        {
            "unit_id": [f"{unit:04d}" for unit in range(len(sizes))],
            "stratum": "A",
            "size": sizes,
            "probability": n * sizes / sizes.sum(),
            "cases": sizes * np.random.default_rng(1).random(len(sizes)),
            "longitude": column / 10,
            "latitude": row / 10,
        }
    )


def planned(sizes, n, graph, **settings):
    return plan_walk(stratum(sizes, n), graph, WalkSettings(**settings))


def jumps(plan):
    """The transition matrix A of a plan with one stratum, whether it walks in one step or two."""
    ids, weight = pd.Index(plan.weights["unit_id"]), plan.weights["poisson_weight"].to_numpy()
    steps, flows = plan.transitions, np.zeros((len(plan.weights), len(plan.weights)))
    np.add.at(flows, (ids.get_indexer(steps["from_id"]), ids.get_indexer(steps["to_id"])), steps["flow"])
    return flows / weight[:, None]


def copied(table, copies):
    """So many copies of a table, with ids and strata of their own: `0007:0001` is copy 7 of `0001`."""
    prefix = pd.Series([f"{copy:04d}:" for copy in range(copies)]).repeat(len(table)).reset_index(drop=True)
    result = table.iloc[np.tile(np.arange(len(table)), copies)].reset_index(drop=True)
    for column in result.columns[result.columns.str.endswith(("_id", "stratum"))]:
        result[column] = prefix + result[column]
    return result


def copied_plan(plan, copies):
    """One draw from this plan is so many independent draws from the original."""
    return Plan(*(copied(table, copies) for table in (plan.weights, plan.transitions, plan.diagnostics)))


def assert_frequencies(counts, probability, draws):
    """Counts within 4.5 standard errors of what these probabilities give."""
    probability = np.asarray(probability)
    error = np.sqrt(draws * probability * (1 - probability))
    assert (np.abs(np.asarray(counts) - draws * probability) <= 4.5 * error + 1e-6).all()

"""A walk under way must go on unchanged in every later release, so these expected samples never change.

The plan is spelt out, as a ledger would hold it: no solver has a say.
"""

import pandas as pd
import pytest

from psuwalk.schemas.settings.walk import DrawSettings
from psuwalk.walk import Plan, carry_over, draw_sample, step_sample

WEIGHTS = {"a": 0.375, "b": 0.25, "c": 0.25, "d": 0.125}
FLOWS = {
    1: {"aa": 2, "ab": 2, "ac": 2, "ba": 1, "bc": 2, "bd": 1, "ca": 3, "cd": 1, "db": 2},
    2: {"aaa": 1, "aab": 1, "abc": 1, "bca": 2, "caa": 1, "cab": 2, "abd": 1, "bdc": 1, "dca": 1}
    | {"aba": 1, "bac": 1, "acd": 1, "cdb": 1, "dbc": 1},
}


def stored_plan(steps, n=2):
    weight = pd.Series(WEIGHTS)
    pairs = weight * (1 - weight)
    weights = pd.DataFrame(
        {
            "stratum": "S",
            "unit_id": weight.index,
            "probability": (weight if n == 1 else 2 * pairs / pairs.sum()).to_numpy(),
            "poisson_weight": weight.to_numpy(),
            "longitude": 0.0,
            "latitude": 0.0,
        }
    )
    rows = [("S", path[:-2] or None, *path[-2:], flow / 16) for path, flow in FLOWS[steps].items()]
    steps = pd.DataFrame(rows, columns=["stratum", "previous_id", "from_id", "to_id", "flow"])
    leaving = steps.groupby(["previous_id", "from_id"], dropna=False)["flow"].transform("sum")
    return Plan(weights, steps.assign(probability=steps["flow"] / leaving), pd.DataFrame())


def spelt(sample):
    return " ".join(sample.groupby("year")["unit_id"].agg("".join))


@pytest.mark.parametrize(
    ("steps", "n", "settings", "expected"),
    [
        (2, 2, {}, "da cb ac bd ab ca da ba cb ac ba cb dc ba cb ac"),
        (1, 2, {}, "da bc ab ca ba db ac ab ac ac ab ac ba cd ab ca"),
        (2, 1, {"method": "exponential"}, "a c d b c a a a a a a b a c d b"),
        (2, 2, {"scheme": "fresh"}, "da ac ba ba ba bc ab ca bd ab cb ab da ad ca ba"),
        (
            2,
            2,
            {"scheme": "fresh", "method": "systematic"},
            "ca ab ca ca ba bd ac ca bd ac cb ab ba ac ca ca",
        ),
    ],
)
def test_a_seed_gives_the_sample_that_it_always_gave(steps, n, settings, expected):
    assert (
        spelt(draw_sample(stored_plan(steps, n), DrawSettings(years=16, **settings), seed=2027)) == expected
    )


def test_a_redesign_gives_the_sample_that_it_always_gave():
    shared = pd.DataFrame({"old_id": [*"abc"], "new_id": [*"dab"], "size": 1.0})
    plan, settings, years = stored_plan(2), DrawSettings(years=1), []
    current = draw_sample(plan, settings, seed=2027)
    for seed in range(8):
        years.append(carry_over(plan, current, plan, shared, settings, seed=seed))
        years.append(current := step_sample(plan, years[-1], settings, seed=seed, wave=1))
    assert spelt(pd.concat(years)) == "cd bc ba da bc da cd bc ca db ac ba ac ba ac bd"

import numpy as np
import pandas as pd
import pytest

import psuwalk as p

DRAW = p.DrawSettings(method="systematic", scheme="fresh", years=20)


def plan_of(ids, n):
    psus = pd.DataFrame({"unit_id": ids, "stratum": "all", "probability": n / len(ids)})
    return p.plan_walk(psus, p.Graph.from_positions(ids, [], []), p.WalkSettings(), solve=False)


def steps(sample, ids):
    """The distinct gaps between the sampled units, along `ids`."""
    places = sample["unit_id"].map(ids.index).groupby(sample["year"])
    return {int(gap) for _, year in places for gap in np.diff(sorted(year))}


@pytest.mark.parametrize("spelling", ["{}", "EA-{}", "7.{}.1", "{:03d}"])
def test_a_systematic_draw_runs_along_numbers_in_numeric_order(spelling):
    ids = [spelling.format(number) for number in range(1, 121)]
    plan = plan_of(ids, 6)
    sample = p.draw_sample(plan, DRAW, seed=1)
    shared = pd.DataFrame({"old_id": ids, "new_id": ids, "size": 1.0})
    carried = p.carry_over(plan, sample[sample["year"] == 1], plan, shared, DRAW, seed=2)
    assert steps(sample, ids) == steps(carried, ids) == {20}


def test_a_plan_stored_without_its_order_steps_along_the_text():
    ids = [str(number) for number in range(1, 121)]
    plan = plan_of(ids, 6)
    stored = p.Plan(plan.weights.drop(columns="sort_order"), plan.transitions, plan.diagnostics)
    first = p.draw_sample(stored, DRAW.model_copy(update={"years": 1}), seed=1)
    second = p.step_sample(stored, first, DRAW, seed=1, wave=1)
    assert steps(second, sorted(ids)) == {20}
    assert second["unit_id"].tolist() == ["70", "34", "16", "106", "52", "89"]  # As version 0.1.0 steps.


def order_by(sort_by, **columns):
    count = len(next(iter(columns.values())))
    psus = pd.DataFrame({"unit_id": [f"u{n}" for n in range(count)], "stratum": "A", **columns})
    psus["probability"] = 1 / psus.groupby("stratum")["stratum"].transform("size")
    graph = p.Graph.from_positions(psus["unit_id"], [], [])
    plan = p.plan_walk(psus[::-1], graph, p.WalkSettings(), solve=False, sort_by=sort_by)
    with pytest.raises(p.InputError, match=r"make it with sort_by=\['other'\]"):
        p.draw_sample(plan, p.DrawSettings(scheme="fixed", sort_by="other"), seed=1)
    return plan.weights.sort_values("sort_order")["unit_id"].str[1:].astype(int).tolist()


def test_the_sort_is_serpentine_at_every_level_and_starts_anew_in_each_stratum():
    grid = pd.MultiIndex.from_product([["A", "B"], range(3), range(2), range(2)], names=["stratum", *"xyz"])
    snake = [0, 1, 3, 2, 6, 7, 5, 4, 8, 9, 11, 10]
    assert order_by([*"xyz"], **grid.to_frame(index=False)) == [*snake, *(12 + row for row in snake)]


@pytest.mark.parametrize(
    "ascending",
    [
        [-2.5, 0.25, 3, 10],
        ["-2.5", "0.25", "3", "10"],
        ["-2,5", "0,25", "0,3", "10"],
        ["Ward 1", "ward 2", "Ward 10", "Zone"],
        ["1.1", "1.2", "1.10", "2.1"],
        ["Dori", "Est", "Étang", "Fada"],
    ],
)
def test_numbers_sort_as_numbers_however_they_are_stored(ascending):
    assert order_by(["x"], x=[ascending[row] for row in (2, 0, 3, 1, 0)]) == [1, 4, 3, 0, 2]

"""What each objective and guardrail does, and what a plan says about itself."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.optimize import linprog

from psuwalk.errors import InputError, PsuwalkError
from psuwalk.geography import distance_km
from psuwalk.parallel import on_threads
from psuwalk.schemas.settings.walk import WalkSettings
from psuwalk.schemas.tables.walk import Diagnostics, Transitions, Weights
from psuwalk.walk import links, plan_walk, solver
from psuwalk.walk.chain import on_cycles
from psuwalk.walk.paths import Paths
from psuwalk.walk.polish import polish
from tests.maps import grid_graph
from tests.walk.designs import SLIDES, VARIANTS, complete, jumps, line, linked, planned, queen, stratum

UNEVEN = [9, 1, 2, 1, 3, 1, 2, 1, 4]


def said(plan, level):
    return " ".join(note.message for note in plan.notes if note.level == level)


def least(cost, graph, weight):
    """The one-step optimum from a dense program that shares nothing with the product's."""
    count = len(weight)
    sums = np.vstack([np.kron(np.eye(count), np.ones(count)), np.kron(np.ones(count), np.eye(count))])
    bounds = [(0, None if free else 0) for free in (graph.matrix.toarray() + np.eye(count)).ravel()]
    return linprog(cost.ravel(), A_eq=sums, b_eq=np.r_[weight, weight], bounds=bounds).fun


def test_tables_fit_their_schemas_and_record_the_checks():
    plan = planned(SLIDES, 3, queen(3, 3), variables=["cases"])
    Weights.validate(plan.weights), Transitions.validate(plan.transitions)
    (row,) = Diagnostics.validate(plan.diagnostics).itertuples()
    assert (row.status, row.stratum_n, row.n_units, row.n_links) == ("Optimal", 3, 9, 20)
    assert max(row.calibration_error, row.flow_residual) < 1e-14 and row.solver_residual < 1e-8
    assert row.solver.startswith("HiGHS") and json.loads(row.solver_options)["solver"] == "simplex"


@pytest.mark.parametrize(("sizes", "n", "solve"), [(SLIDES, 2, False), ([1] * 9, 9, True), ([], 0, True)])
def test_plans_without_transitions_fit_their_schemas(sizes, n, solve):
    plan = plan_walk(stratum(sizes, n), queen(3, 3), WalkSettings(), solve=solve)
    Weights.validate(plan.weights), Diagnostics.validate(plan.diagnostics)
    assert Transitions.validate(plan.transitions).empty


def test_plans_do_not_depend_on_row_order_or_threads():
    halves = stratum(UNEVEN * 2, 4).assign(stratum=["A"] * 9 + ["B"] * 9)
    settings, graph = WalkSettings(variables=["cases"], min_links=3), grid_graph(6, 3)
    one = plan_walk(halves, graph, settings)
    shuffled = halves.sample(frac=1, random_state=1)
    other = plan_walk(shuffled, graph.subgraph(shuffled["unit_id"]), settings, mapper=on_threads(2))
    for name in ("weights", "transitions", "diagnostics"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert ((one.transitions["from_id"] < "0009") == (one.transitions["to_id"] < "0009")).all()


@pytest.mark.parametrize("steps", [1, 2])
def test_the_slides_example_keeps_their_bounds(steps):
    plan = planned(SLIDES, 1, queen(3, 3), steps=steps, never_stay=True, min_jump=0.075, max_jump=0.5)
    matrix, neighbours = jumps(plan), queen(3, 3).matrix.toarray() > 0
    assert not plan.notes and not matrix[~neighbours].any()
    assert matrix[neighbours].min() > 0.075 - 1e-12 and matrix.max() < 0.5 + 1e-12
    np.testing.assert_allclose(np.linalg.matrix_power(matrix, 200), [SLIDES] * 9, atol=1e-9)


@pytest.mark.parametrize("steps", [1, 2])
def test_most_overlap_moves_only_as_much_as_the_bounds_demand(steps):
    plan = planned(SLIDES, 1, queen(3, 3), steps=steps, objective="most_overlap", min_jump=0.075)
    weight, graph = np.array(SLIDES), queen(3, 3)
    matrix = graph.matrix.toarray()
    sums = np.kron(np.eye(9), np.ones(9)) - np.kron(np.ones(9), np.eye(9))
    floors = (0.075 * weight[:, None] * matrix).ravel()
    bounds = [(floor, None if floor else 0) for floor in floors]
    moved = linprog(np.ones(81), A_eq=sums, b_eq=np.zeros(9), bounds=bounds).fun
    assert plan.diagnostics["stay_share"].item() == pytest.approx(1 - moved)
    assert "No strand ever moves" in said(planned(SLIDES, 1, graph, objective="most_overlap"), "warning")


@pytest.mark.parametrize("steps", [1, 2])
def test_jumps_hit_their_aim_where_it_keeps_the_weights(steps):
    neighbours = queen(3, 3).matrix.toarray()
    equal = planned(neighbours.sum(axis=1), 1, queen(3, 3), steps=steps, objective="equal_jumps")
    np.testing.assert_allclose(jumps(equal), neighbours / neighbours.sum(axis=1)[:, None], atol=1e-12)
    ring = linked(4, [(0, 1), (1, 2), (2, 3), (3, 0)])
    proportional = planned([1, 3, 4, 2], 1, ring, steps=steps, objective="proportional_jumps")
    np.testing.assert_allclose(jumps(proportional), [[0, 0.6, 0, 0.4], [0.2, 0, 0.8, 0]] * 2, atol=1e-12)


@pytest.mark.parametrize("steps", [1, 2])
def test_least_travel_is_the_shortest_of_the_walks_that_stay_least(steps):
    plan = planned(UNEVEN, 2, queen(3, 3), steps=steps, objective="least_travel")
    x, y, weight = plan.weights[["longitude", "latitude", "poisson_weight"]].to_numpy().T
    (row,) = plan.diagnostics.itertuples()
    shortest = least(distance_km(x[:, None], y[:, None], x, y) + 1e4 * np.eye(9), queen(3, 3), weight)
    assert row.stay_share == pytest.approx(row.forced_stay_share)
    assert row.mean_step_km == pytest.approx(shortest - 1e4 * row.stay_share, rel=1e-3)


def test_the_pooled_variance_is_the_least_that_any_two_step_walk_has():
    psus, graph = stratum(UNEVEN, 1), grid_graph(3, 3)
    weight = psus["probability"].to_numpy()
    scores = np.c_[psus["cases"] / psus["size"], np.log(psus["size"])]
    scores -= weight @ scores
    scores /= np.sqrt(weight @ scores**2)
    covariance = (scores @ scores.T / 2 + np.eye(9)) / 2
    near = graph.matrix.toarray() + np.eye(9)
    i, j, k = np.nonzero(near[:, :, None] * near)
    cost = covariance[i, j] + covariance[j, k] + covariance[i, k]
    through = [1.0 * ((i == a) & (j == b)) - ((j == a) & (k == b)) for a, b in np.argwhere(near)]
    rows = np.vstack([j == np.arange(9)[:, None], *through])
    best = linprog(cost, A_eq=rows, b_eq=np.r_[weight, np.zeros(len(through))]).fun

    steps = plan_walk(psus, graph, WalkSettings(variables=["cases"], travel_price=0)).transitions
    i, j, k = steps[["previous_id", "from_id", "to_id"]].astype(int).to_numpy().T
    assert steps["flow"] @ (covariance[i, j] + covariance[j, k] + covariance[i, k]) == pytest.approx(best)


def test_two_steps_do_not_bounce_back():
    steps = planned([1] * 12, 1, grid_graph(4, 3)).transitions
    assert (steps["previous_id"] != steps["to_id"]).all() and (steps["from_id"] != steps["to_id"]).all()


def test_prices_trade_stays_for_travel():
    def figures(**prices):
        return planned(UNEVEN, 2, queen(3, 3), variables=["cases"], **prices).diagnostics.iloc[0]

    usual, thrifty, restless = figures(), figures(travel_price=2), figures(stay_price=100)
    assert thrifty["mean_step_km"] < usual["mean_step_km"] < restless["mean_step_km"]
    assert restless["stay_share"] == pytest.approx(restless["forced_stay_share"])


@given(
    st.lists(st.integers(1, 30), min_size=6, max_size=6), st.lists(st.booleans(), min_size=15, max_size=15)
)
def test_the_forced_share_is_the_least_that_stays(sizes, present):
    graph = linked(6, list(itertools.compress(itertools.combinations(range(6), 2), present)))
    weight = np.array(sizes) / sum(sizes)
    heavy, forced = links.forced_stays(graph, weight)
    assert forced == pytest.approx(least(np.eye(6), graph, weight), abs=1e-9)
    assert heavy.any() == (forced > 1e-9) and not (heavy[graph.first] & heavy[graph.second]).any()


def test_forced_stays_are_reported_with_their_cause_or_refused():
    graph = linked(5, [(0, 1), (0, 2), (2, 3), (1, 3), (1, 2)])
    plan = planned([6, 1, 1, 1, 1], 1, graph)
    assert plan.weights["forces_stays"].tolist() == [True, False, False, True, True]
    assert "The map forces 60.0%" in said(plan, "note") and "0000, 0003, 0004" in said(plan, "note")
    with pytest.raises(
        InputError, match=r"A: 60% must stay, because of 0000, 0003, 0004\nRaise walk.min_links"
    ):
        planned([6, 1, 1, 1, 1], 1, graph, never_stay=True)


def test_never_stay_holds_on_a_perfect_balance_and_not_a_hair_beyond():
    assert not np.diag(jumps(planned([1, 3, 3, 1], 2, line(4), never_stay=True))).any()
    for excess in (1e-11, 3e-9):
        with pytest.raises(InputError, match="never_stay cannot hold"):
            planned([1 + excess, 1], 1, line(2), never_stay=True)


@pytest.mark.parametrize(
    ("sizes", "graph", "options", "cause"),
    [
        ([100, 1, 100], complete(3), {"min_jump": 0.2}, "0001 is too small to take more"),
        ([1] * 4, complete(4), {"min_jump": 0.4}, "has too many links"),
        (
            [1, 2, 1],
            line(3),
            {"max_jump": 0.5, "never_stay": True},
            "0000 to 0001 is 1 (0000 has too few links)",
        ),
    ],
)
def test_bounds_give_way_visibly(sizes, graph, options, cause):
    plan = planned(sizes, 1, graph, **options)
    assert cause in said(plan, "warning") and plan.diagnostics["n_relaxed_bounds"].item() > 0


def test_strands_stay_rather_than_break_a_bound():
    plan = planned([1, 2, 1], 1, line(3), max_jump=0.5)
    assert jumps(plan)[0].tolist() == pytest.approx([0.5, 0.5, 0]) and not said(plan, "warning")


def test_extra_links_go_to_the_nearest_across_the_date_line():
    position = np.array([[179.9, 52], [-179.9, 52], [178.0, 52], [177.5, 52]])
    graph = links.add_nearest(linked(4, [(2, 3)]), position, 1)
    assert list(zip(graph.first, graph.second, strict=True)) == [(0, 1), (2, 3)]
    assert len(links.add_nearest(graph, np.zeros((4, 2)), 9).first) == 6


@pytest.mark.parametrize("placed", [True, False])
def test_a_dense_graph_is_thinned_openly(placed):
    psus = stratum(np.linspace(1, 2, 60), 5, columns=8)
    plan = plan_walk(
        psus if placed else psus.drop(columns=["longitude", "latitude"]), complete(60), WalkSettings()
    )
    (row,) = plan.diagnostics.itertuples()
    assert row.n_links <= 12 * 60 and row.n_variables < 120 * 60 and row.stay_share == 0
    assert f"leaves out {1770 - row.n_links:,} links" in said(plan, "note")


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("fault", ["noise", "stray paths", "other weights"])
@pytest.mark.parametrize("variant", ["pooled variance", "bounds"])
def test_polishing_balances_a_sloppy_answer_to_the_last_digit(variant, fault, steps):
    graph, generator = grid_graph(3, 3), np.random.default_rng(2)
    plan, paths = (
        planned([1] * 8 + [0.5], 1, graph, steps=steps, **VARIANTS[variant]),
        Paths.along(graph, steps),
    )
    found = plan.transitions.assign(
        previous_id=plan.transitions["previous_id"].fillna(plan.transitions["from_id"])
    )
    by_path = dict(zip(map(tuple, found.iloc[:, 1:4].astype(int).to_numpy()), found["flow"], strict=True))
    exact = np.array(
        [by_path.get(path, 0.0) for path in zip(paths.previous, paths.origin, paths.end, strict=True)]
    )
    weight, flow = plan.weights["poisson_weight"].to_numpy(), exact * generator.normal(1, 1e-7, len(exact))
    if fault == "stray paths":
        flow += generator.normal(0, 1e-9, len(flow)) * (generator.random(len(flow)) < 0.2)
    if fault == "other weights":
        weight = weight * generator.normal(1, 1e-7, 9)
    polished = polish(paths, flow, weight)
    assert paths.residual(flow, weight) > 1e-9 and paths.residual(polished, weight) < 1e-14
    assert polished.min() >= 0 and np.abs(polished - exact).max() < 1e-5
    assert on_cycles(paths.source[polished > 0], paths.target[polished > 0], len(paths.state_unit)).all()


def test_a_solver_stopped_at_a_limit_is_not_believed(monkeypatch):
    limited = {"solver": "simplex", "presolve": "off", "simplex_iteration_limit": 1}
    monkeypatch.setattr(solver, "ATTEMPTS", (limited, solver.ATTEMPTS[1]))
    assert json.loads(planned(UNEVEN, 2, queen(3, 3)).diagnostics["solver_options"].item())["solver"] == "ipm"
    monkeypatch.setattr(solver, "ATTEMPTS", (limited,))
    with pytest.raises(PsuwalkError, match=r"Stratum A: HiGHS stopped.*Iteration limit"):
        planned(UNEVEN, 2, queen(3, 3))


def test_an_answer_that_breaks_its_constraints_is_not_believed(monkeypatch):
    monkeypatch.setattr(solver, "ATTEMPTS", ({"presolve": "off", "primal_feasibility_tolerance": 10.0},))
    with pytest.raises(PsuwalkError, match="breaks a constraint"):
        planned(UNEVEN, 2, queen(3, 3))


def test_all_faults_in_the_table_are_reported_together():
    psus = stratum(UNEVEN, 2).drop(columns="latitude")
    psus.loc[1, ["unit_id", "probability", "cases"]] = "0000", 1.5, 1.0
    psus.loc[2, "cases"] = np.nan
    with pytest.raises(InputError) as caught:
        plan_walk(psus, queen(3, 3), WalkSettings(variables=["cases"], min_links=2))
    for fault in ("id of its own", "between 0 and 1", "whole number", '"cases" must be', "latitude"):
        assert fault in str(caught.value)
    with pytest.raises(InputError, match=r'named in walk.variables. Did you mean "cases"'):
        planned(UNEVEN, 2, queen(3, 3), variables=["case"])


@pytest.mark.parametrize(
    "options",
    [{"min_jump": 0.6, "max_jump": 0.5}, {"never_stay": True, "objective": "most_overlap"}, {"steps": 3}],
)
def test_contradictory_settings_are_refused(options):
    with pytest.raises(ValidationError):
        WalkSettings(**options)


@pytest.mark.parametrize("options", [{}, {"max_jump": 0.4}, {"settle_ties": True}])
def test_a_program_that_is_too_large_for_pulp_has_the_same_solution(monkeypatch, options):
    through_pulp = planned(UNEVEN, 2, queen(3, 3), **options)
    monkeypatch.setattr(solver, "MOST_PULP_VARIABLES", 0)
    direct = planned(UNEVEN, 2, queen(3, 3), **options)
    assert direct.transitions.equals(through_pulp.transitions)
    assert "PuLP" not in direct.diagnostics["solver"].item()

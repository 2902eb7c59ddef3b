"""Results do not hang on how a library settles ties, or on what else has used it."""

import itertools
import subprocess
import sys

import highspy
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from psuwalk.nearest import nearest_points
from psuwalk.stratification import starts
from psuwalk.stratification.bethel import cheapest_real, cheapest_whole
from psuwalk.walk import solver
from tests.maps import grid_graph
from tests.walk.designs import planned, queen

SIZES = [5, 3, 4, 6, 2, 7, 3, 5, 4, 6, 2, 3]
OTHER_ALGORITHMS = [{"solver": "ipm"}, {"solver": "simplex", "simplex_strategy": 4}]
TIED = [{}, {"objective": "equal_jumps"}, {"objective": "least_travel"}, {"min_jump": 0.02, "max_jump": 0.6}]


def flows(plan):
    return plan.transitions.fillna("").set_index(["previous_id", "from_id", "to_id"])["flow"]


@pytest.mark.parametrize("settings", TIED)
def test_settled_transitions_are_the_same_by_any_algorithm_and_as_good(monkeypatch, settings):
    solve, costs, plans = solver.solve, [], {False: [], True: []}

    def priced(program, settle_ties):
        solution = solve(program, settle_ties)
        costs.append(program.cost @ solution.values)
        return solution

    monkeypatch.setattr("psuwalk.walk.program.solve", priced)
    for options, settle in itertools.product([solver.ATTEMPTS[0], *OTHER_ALGORITHMS], plans):
        monkeypatch.setattr(solver, "ATTEMPTS", (options,))
        plans[settle].append(flows(planned(SIZES, 3, queen(3, 4), settle_ties=settle, **settings)))
    spread = {settle: pd.concat(found, axis=1).fillna(0).std(axis=1).max() for settle, found in plans.items()}
    assert spread[True] < 1e-12 and spread[False] > 1e-4
    assert costs == pytest.approx([costs[0]] * 6, rel=1e-9)


def test_the_solver_works_before_and_after_a_caller_who_uses_more_threads():
    def callers_own():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 2)
        highs.minimize(highs.addVariable(1, 2))
        return highs.getModelStatus()

    assert callers_own() == highspy.HighsModelStatus.kOptimal
    assert planned(SIZES, 3, queen(3, 4)).diagnostics["status"].tolist() == ["Optimal"]
    assert callers_own() == highspy.HighsModelStatus.kOptimal


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=4, max_size=60), st.integers(1, 4))
def test_of_equally_near_points_the_first_wins(places, count):
    points = np.array(places, dtype=float)
    targets = np.r_[points, points + 0.5]
    distances = np.sqrt(((targets[:, None] - points) ** 2).sum(axis=2))
    found = nearest_points(points, targets, count)
    np.testing.assert_array_equal(found[1], np.argsort(distances, kind="stable")[:, :count])
    np.testing.assert_array_equal(found[0], np.sort(distances)[:, :count])


def test_a_unit_as_near_to_two_seeds_follows_its_last_neighbour(monkeypatch):
    monkeypatch.setattr(starts, "_spread_seeds", lambda *_: np.array([0, 3, 13]))
    labels = starts.regions(sparse.csr_array(grid_graph(4, 4).matrix), None, None, 3, None)
    assert labels.reshape(4, 4).tolist() == [[0, 0, 1, 1], [0, 2, 1, 1], [2, 2, 2, 1], [2, 2, 2, 2]]


@pytest.mark.parametrize("loads", [[9.0, 7.0, 5.0], [6.1, 2.3, 11.0], [4.2, 4.2, 4.2], [3.7, 3.7, 3.7]])
def test_of_equally_cheap_allocations_the_most_precise_wins_and_then_the_first_stratum(loads):
    loads = np.array(loads)
    problem = (loads[:, None], np.ones(3), np.full(3, 2.0), np.full(3, 30.0))
    every = np.array(list(itertools.product(range(30, 1, -1), repeat=3)))
    burden = (loads / every).sum(axis=1).round(12)
    best = every[np.lexsort((burden, every.sum(axis=1), burden > 1))[0]]
    assert cheapest_whole(*problem, cheapest_real(*problem)).tolist() == best.tolist()


def test_kernels_compile_where_no_cache_can_be_written():
    script = (
        "import numba.core.caching as caching; caching.CacheImpl._locator_classes = [];"
        "import psuwalk.formation, psuwalk.stratification, psuwalk.walk.poisson as poisson, numpy as np;"
        "assert poisson.calibrate(np.array([0.2, 0.8, 0.5, 0.5]), 2)[1] < 1e-12"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "NUMBA_CACHE_DIR" in done.stderr, done.stderr

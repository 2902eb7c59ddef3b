"""Simulated figures against those that can be worked out."""

from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from psuwalk.comparison.travel import matched_km
from psuwalk.geography import distance_km
from psuwalk.schemas.settings.walk import WalkSettings
from psuwalk.walk import plan_walk
from tests.comparison.designs import assert_near, compare, grid_design, row_of


def distances(psus):
    x, y = psus["longitude"].to_numpy(), psus["latitude"].to_numpy()
    return distance_km(x[:, None], y[:, None], x, y)


def test_one_strand_has_the_variances_and_travel_of_its_markov_chain():
    psus, _, graph = design = grid_design([("A", 3, 1)])
    result = compare(design, walk={"steps": 1}, draw={"years": 4}, replicates=20_000)
    steps = plan_walk(psus, graph, WalkSettings(steps=1)).transitions
    walk = steps.pivot(index="from_id", columns="to_id", values="probability").fillna(0).to_numpy()
    p = psus["probability"].to_numpy()
    error = psus["poor"].to_numpy() / p - psus["poor"].sum()
    chains = {"fixed": np.eye(9), "overlap": np.eye(9), "walk": walk, "fresh": np.tile(p, (9, 1))}

    for scheme, chain in chains.items():
        lag = [p * error @ np.linalg.matrix_power(chain, k) @ error for k in range(3)]
        pooled = (3 * lag[0] + 4 * lag[1] + 2 * lag[2]) / 9
        precision, fieldwork = row_of(result.precision, scheme), row_of(result.fieldwork, scheme)
        assert_near(precision, "bias", 0)
        assert_near(precision, "one_year_variance", lag[0])
        assert_near(precision, "pooled_variance", pooled)
        assert_near(precision, "change_variance", 2 * (lag[0] - lag[1]))
        assert_near(precision, "gain", (lag[0] - pooled) / (lag[0] * 2 / 3))
        assert precision["df"] == 0
        assert np.isnan(precision["coverage"])

        stay, km = p @ np.diag(chain), p @ (chain * distances(psus)).sum(axis=1)
        others = [np.arange(9) != psu for psu in range(9)]
        never = [p[k] @ np.linalg.matrix_power(chain[np.ix_(k, k)], 3).sum(axis=1) for k in others]
        assert_near(fieldwork, "distinct_psus", 9 - sum(never))
        assert_near(fieldwork, "new_psus", 1 + 3 * (1 - stay))
        assert_near(fieldwork, "moved_km", 3 * km)
        assert_near(fieldwork, "travel_share", km / (p @ distances(psus) @ p))
        assert_near(fieldwork, "cost", 10_000 * (1 + 3 * (1 - stay)) + 50 * 3 * km)
        assert abs(fieldwork["stay_share"] - stay) <= 4 * fieldwork["stay_share_error"] + 1e-12


def test_simple_random_samples_have_the_textbook_variance_and_the_enumerated_coverage():
    psus, _, _ = design = grid_design([("A", 3, 3), ("B", 2, 2), ("B", 1, 3)], equal=True)
    result = compare(design, draw={"method": "simple_random"}, replicates=20_000, schemes=[])
    variances = []
    for domain, n in {"A": 3, "B": 2}.items():
        own = psus[(psus["domain"] == domain) & ~psus["certainty"]]
        values, count = own["poor"].to_numpy(), len(own)
        factor = count**2 * (1 - n / count) / n
        variances.append(factor * values.var(ddof=1))
        samples = np.array(list(combinations(range(count), n)))
        reach = stats.t.ppf(0.975, n - 1) * np.sqrt(factor * values[samples].var(axis=1, ddof=1))
        covered = np.abs(count * values[samples].mean(axis=1) - values.sum()) <= reach

        fixed = row_of(result.precision, "fixed", domain)
        assert fixed["df"] == n - 1
        assert fixed["truth"] == pytest.approx(psus.loc[psus["domain"] == domain, "poor"].sum())
        assert_near(fixed, "pooled_variance", variances[-1])
        assert_near(fixed, "variance_ratio", 1)
        assert_near(fixed, "coverage", covered.mean())
        assert_near(row_of(result.precision, "fresh", domain), "pooled_variance", variances[-1] / 3)

        km, fresh = distances(own), row_of(result.fieldwork, "fresh", domain)
        pairings = [km[samples[:, None], samples[:, order]].sum(axis=2) for order in permutations(range(n))]
        assert_near(fresh, "matched_km", 4 * np.min(pairings, axis=0).mean())
        assert_near(fresh, "moved_km", 4 * n * km.mean())
        assert_near(fresh, "distinct_psus", count * (1 - (1 - n / count) ** 5) + 3 * (domain == "B"))
        assert_near(fresh, "new_psus", n + 4 * n * (1 - n / count) + 3 * (domain == "B"))
    assert_near(row_of(result.precision, "fixed"), "pooled_variance", sum(variances))
    assert row_of(result.precision, "fixed")["df"] == 3


def test_a_yearly_outcome_is_read_for_each_year():
    psus, _, _ = design = grid_design([("A", 3, 3)], equal=True)
    result = compare(
        design, draw={"first_year": 2, "years": 1}, replicates=10_000, schemes=[], outcomes=["y_{year}"]
    )
    values = psus[["y_2", "y_3", "y_4"]]
    factor = 9**2 * (1 - 3 / 9) / 3
    fixed, fresh = (row_of(result.precision, scheme, outcome="y") for scheme in ("fixed", "fresh"))
    assert fixed["truth"] == pytest.approx(values.sum().mean())
    assert_near(fixed, "pooled_variance", factor * values.mean(axis=1).var())
    assert_near(fixed, "change_variance", factor * values.diff(axis=1).var().mean())
    assert_near(fresh, "pooled_variance", factor * values.var().mean() / 3)


def test_simulation_errors_match_the_spread_between_independent_simulations():
    """Like domains are simulated independently, so their spread shows what the errors should be."""
    psus, strata, graph = grid_design([(f"D{k:02d}", 2, 2) for k in range(80)], equal=True)
    psus["poor"] = np.tile([10.0, 25, 30, 45, 70, 80], 80)
    result = compare((psus, strata, graph), replicates=400, schemes=[])
    table = pd.merge(result.precision, result.fieldwork).query("scheme == 'fresh' and domain != 'all'")
    for column in ("bias", "pooled_variance", "coverage", "variance_ratio", "distinct_psus", "cost"):
        assert table[column].std() / table[f"{column}_error"].mean() == pytest.approx(1, abs=0.25)
    summary = result.summary.set_index("scheme").loc["fresh"]
    assert summary["coverage_error"] == pytest.approx(table["coverage"].sem(), rel=0.35)


@given(st.integers(1, 7), st.integers(0, 1000))
def test_matching_finds_the_shortest_of_all_pairings(strands, seed):
    random = np.random.default_rng(seed)
    x, y = random.uniform(-5, 5, (2, 10))
    before, after = random.permuted(np.tile(np.arange(10), (2, 3, 1)), axis=2)[:, :, :strands]
    orders = np.array(list(permutations(range(strands))))
    start, end = before[:, None], after[:, orders]
    expected = distance_km(x[start], y[start], x[end], y[end]).sum(axis=2).min(axis=1)
    assert matched_km(before, after, x, y) == pytest.approx(expected)

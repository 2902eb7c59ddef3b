import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.errors import InputError
from psuwalk.parallel import on_threads
from psuwalk.stratification import StratificationSettings, stratify
from tests.stratification.truth import check, cvs, skewed, two_strata_designs, variance

VARIABLES = ["a", "b"]


def run(table, size=None, domain=None, **settings):
    settings = {"variables": VARIABLES, "chains": 2, "effort": 0.3} | settings
    design = stratify(table, StratificationSettings(**settings), size=size, domain=domain)
    check(design, proportional=size is not None, pipeline=size is not None)
    return design


def cost_of(table, design):
    return (table["cost"] * design.psus["probability"]).sum()


@pytest.mark.parametrize(
    ("size", "modelled", "norm"),
    [(None, False, 2), (None, True, 1), ("size", False, "max"), ("size", True, 3)],
)
def test_annealing_finds_the_optimum_of_full_enumeration(size, modelled, norm):
    table, importance = skewed(10, seed=3), np.array([1.0, 2.0])
    m, model = table[size].to_numpy() if size else None, table["mv"].to_numpy() if modelled else None
    columns = table[VARIABLES].to_numpy().T

    def objective(labels, samples):
        own = [np.sqrt(variance(y, labels, samples, m, model)) / y.sum() for y in columns]
        return np.linalg.norm(importance * own, np.inf if norm == "max" else norm)

    def feasible(labels, samples):
        return m is None or all(n * m[labels == h].max() < m[labels == h].sum() for h, n in samples.items())

    best = min(objective(*design) for design in two_strata_designs(10, 5) if feasible(*design))
    models = {name: {"column": "mv"} for name in VARIABLES} if modelled else {}
    design = run(
        table,
        size,
        n=5,
        strata=2,
        norm=norm,
        importance={"b": 2},
        models=models,
        certainty_threshold=1,
        chains=6,
    )
    samples = design.strata.set_index("stratum")["stratum_n"].to_dict()
    assert objective(design.psus["stratum"].to_numpy(), samples) == pytest.approx(best, rel=1e-9)
    assert design.trace["best_objective"].iloc[-1] == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("size", [None, "size"])
def test_reported_cvs_follow_from_the_labels(size):
    table = skewed(300)
    design = run(table, size, "kind", n_per_domain=20, strata=4, models={"a": {"column": "mv"}})
    expected = cvs(table, design, VARIABLES, size=size, models=["mv", None])
    np.testing.assert_allclose(design.precision["cv"], expected.ravel(), rtol=1e-10)
    assert design.strata.groupby("domain")["stratum_n"].sum().tolist() == [20, 20]
    assert (design.precision["gain_over_unstratified"] > 0).all()
    rural = table[table["kind"] == "rural"]
    plain = variance(rural["b"], np.zeros(len(rural)), {0: 20}, rural[size] if size else None)
    assert design.precision["cv_unstratified"][1] == pytest.approx(np.sqrt(plain) / rural["b"].sum())


@pytest.mark.parametrize("gamma", [0, 0.75])
def test_model_parameters_equal_the_variances_they_imply(gamma):
    table = skewed(100).assign(mv=lambda t: (0.2 * t["a"] ** gamma) ** 2)
    design = run(table, n=12, strata=3, models={"a": {"sigma": 0.4, "gamma": gamma, "slope": 2}})
    np.testing.assert_allclose(design.precision["cv"], cvs(table, design, VARIABLES, models=["mv", None])[0])


def test_result_depends_on_neither_row_order_nor_threads():
    table = skewed(200)
    settings = StratificationSettings(n=30, strata=3, variables=VARIABLES, effort=0.1)
    one = stratify(table, settings, domain="kind", seed=4)
    other = stratify(
        table.sample(frac=1, random_state=1), settings, domain="kind", seed=4, mapper=on_threads(3)
    )
    for name in ("psus", "strata", "precision", "trace"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_targets_pull_their_variable_down_and_only_hard_ones_refuse():
    table = skewed(300)
    free = run(table, n=30, strata=4).precision["cv"]
    hard = run(table, n=30, strata=4, cv={"b": 0.8 * free[1]})
    assert cvs(table, hard, VARIABLES)[0, 1] <= 0.8 * free[1]
    assert hard.precision["cv"][0] > free[0]
    soft = run(table, n=30, strata=4, cv={"b": 0.001}, penalty=5)
    assert soft.precision["cv"][1] < 0.8 * free[1]
    assert soft.precision["met"].tolist() == [True, False]
    assert [note.level for note in soft.notes] == ["warning"]


def test_an_unreachable_target_names_an_n_that_works():
    table = skewed(200)
    with pytest.raises(InputError, match=r"out of reach") as error:
        run(table, n=10, strata=3, cv=0.04)
    n = int(str(error.value).split("; n = ")[1].split()[0])
    assert run(table, n=n, strata=3, cv=0.04).precision["met"].all()


def test_least_n_is_that_of_full_enumeration():
    table = skewed(10, seed=5)
    y = table[VARIABLES].to_numpy().T

    def reachable(n):
        return any(
            all(np.sqrt(variance(v, *design)) <= 0.12 * v.sum() for v in y)
            for design in two_strata_designs(10, n)
        )

    least = next(n for n in range(4, 11) if reachable(n))
    design = run(table, cv=0.12, strata=2)
    assert design.strata["stratum_n"].sum() == least
    assert cvs(table, design, VARIABLES).max() <= 0.12


@pytest.mark.parametrize("size", [None, "size"])
def test_least_cost_is_below_the_cost_of_the_least_n(size):
    table = skewed(200).assign(cost=lambda t: 1 + 10 * t["a"])
    by_n, by_cost = run(table, size, cv=0.05, strata=4), run(table, size, cv=0.05, strata=4, cost="cost")
    assert cvs(table, by_cost, VARIABLES, size=size).max() <= 0.05
    assert cost_of(table, by_cost) < cost_of(table, by_n)


@pytest.mark.parametrize("size", [None, "size"])
def test_a_budget_is_spent_but_not_passed(size):
    table = skewed(300)
    design = run(table, size, "kind", budget=150, cost="cost", strata=3)
    assert 144 < cost_of(table, design) <= 150


def test_a_budget_limits_a_given_n():
    table = skewed(200).assign(cost=lambda t: 1 + t["a"])
    budget = 0.8 * cost_of(table, run(table, n=30, strata=3))
    design = run(table, n=30, strata=3, budget=budget, cost="cost")
    assert cost_of(table, design) <= budget
    assert design.strata["stratum_n"].sum() == 30


def test_bounds_categories_and_take_all_units_hold_together():
    table = skewed(200)
    design = run(
        table,
        n=40,
        strata=5,
        separate_by=["kind"],
        min_units=30,
        max_units=45,
        take_all=["0007"],
        take_all_from={"a": 8},
    )
    taken = (table["a"] >= 8) | (table["unit_id"] == "0007")
    assert design.psus["certainty"].tolist() == taken.tolist()
    assert design.strata.loc[~design.strata["certainty"], "n_units"].between(30, 45).all()
    assert (table["kind"][~taken].groupby(design.psus["stratum"]).nunique() == 1).all()
    assert design.strata["stratum_n"].sum() == 40


def test_size_bounds_and_the_band_hold():
    table = skewed(200)
    total = table["size"].sum()
    strata = run(
        table,
        "size",
        n=20,
        strata=4,
        size_per_strand=(0.9, 1.1),
        min_size=0.18 * total,
        max_size=0.32 * total,
    ).strata
    assert (strata["size"] / strata["stratum_n"] / (total / 20)).between(0.9, 1.1).all()
    assert (strata["size"] / total).between(0.18, 0.32).all()


def test_outliers_get_a_take_all_stratum():
    table = skewed(200)
    table.loc[:2, "a"] = [1e12, 3e9, 5e7]
    design = run(table, n=20, strata=4, importance={"b": 0})
    assert design.psus["certainty"][:3].all()
    np.testing.assert_allclose(design.precision["cv"], cvs(table, design, VARIABLES)[0], rtol=1e-6)


def test_heavy_skew_does_not_trap_the_search_in_its_k_means_start(counties_path):
    counties = pd.read_parquet(counties_path, columns=["GEOID", "region", "poverty_count", "unemployed"])
    west = counties[counties["region"] == "West"].rename(columns={"GEOID": "unit_id"})
    both = ["poverty_count", "unemployed"]
    alone = run(west, variables=both[:1], n=28, strata=6, method="optimal_boundaries")
    together = run(west, variables=both, n=28, strata=6, chains=None)
    assert np.linalg.norm(together.precision["cv"]) < np.linalg.norm(cvs(west, alone, both))


def test_allocation_only_keeps_the_strata_and_finds_the_best_allocation():
    table = skewed(90).assign(own=lambda t: pd.qcut(t["a"], 3, labels=["low", "middle", "high"]))
    design = run(table, n=18, start="own", keep_strata=True, norm="max")
    assert (design.psus["stratum"] == "all-" + table["own"].astype("str")).all()
    allocations = [
        {"low": i, "middle": j, "high": 18 - i - j} for i in range(2, 15) for j in range(2, 17 - i)
    ]
    best = min(
        max(np.sqrt(variance(table[v], table["own"], samples)) / table[v].sum() for v in VARIABLES)
        for samples in allocations
    )
    assert design.precision["cv"].max() == pytest.approx(best)


def test_a_given_start_is_improved_on():
    design = run(skewed(200), n=20, start="kind")
    assert len(design.strata) == 2
    assert design.precision["gain_over_start"].mean() > 0.3


def test_a_dominant_unit_is_certain_and_the_rest_keep_feasible_probabilities():
    table = skewed(50)
    table.loc[0, "size"] = 1000
    design = run(table, "size", n=9, strata=2)
    assert design.psus["certainty"].tolist() == [True] + [False] * 49
    assert design.psus["probability"].sum() == pytest.approx(9)


@pytest.mark.parametrize("method", ["anneal", "root_frequency", "optimal_boundaries"])
@pytest.mark.parametrize("values", [[7.0] * 40, [0.0] * 37 + [1.0] * 3, [1.0, 2.0] * 20])
def test_constant_and_tied_values_give_a_design_without_variance(values, method):
    design = run(skewed(40).assign(a=values), variables=["a"], n=10, strata=4, method=method)
    assert design.strata["stratum_n"].sum() == 10
    assert design.precision["cv"][0] == pytest.approx(0, abs=1e-9)


@given(
    values=st.lists(st.sampled_from([0, 1, 1, 2, 50, 1e9]), min_size=8, max_size=25).filter(any),
    size=st.sampled_from([None, "size"]),
    extra=st.integers(0, 4),
    strata=st.integers(1, 2),
)
def test_awkward_values_always_give_an_honest_design(values, size, extra, strata):
    table = skewed(len(values)).assign(a=np.array(values, dtype=float))
    design = run(table, size, n=2 * strata + extra, strata=strata, effort=0.05)
    assert design.strata["stratum_n"].sum() == 2 * strata + extra
    np.testing.assert_allclose(design.precision["cv"], cvs(table, design, VARIABLES, size=size)[0], atol=1e-9)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"n_per_domain": 7, "strata": 4}, r"needs 8 \(2 for each of 4 strata\)"),
        ({}, {"n": 7, "strata": 4}, "at least 8"),
        ({}, {"n": 41, "strata": 2}, "more than the 40 units"),
        ({"a": 0.0}, {"n": 8, "strata": 2}, '"a" totals zero'),
        ({"a": [1.0, -1.0] * 20}, {"n": 8, "strata": 2}, '"a" totals zero'),
        ({"a": np.nan, "unit_id": "x"}, {"n": 8, "strata": 2}, "(?s)not repeat.*finite number"),
        ({}, {"n": 8, "variables": ["sise"]}, 'Did you mean "size"'),
        ({}, {"n": 8, "strata": 2, "max_units": 10}, "max_units; the nearest design"),
        ({}, {"n": 8, "strata": 1, "separate_by": ["kind"]}, "raise strata"),
        ({}, {"budget": 1, "cost": "cost"}, "budget of 1 is too small"),
        ({}, {"n": 8, "take_all": ["nobody"]}, "nobody"),
        ({}, {"n": 8, "contiguous": True}, "need a graph"),
    ],
)
def test_impossible_requests_say_why(change, settings, message):
    with pytest.raises(InputError, match=message):
        run(skewed(40).assign(**change), **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "give n, n_per_domain, budget or cv"),
        ({"budget": 5}, "budget needs cost"),
        ({"n": 9, "strata": 2, "strands_per_stratum": 3}, "only one of"),
        ({"variables": ["income"], "cv": {"incme": 0.1}}, 'Did you mean "income"'),
        ({"variables": ["a"], "cv": 0.1, "penalty": 1}, "penalty needs n or budget"),
        ({"n": 9, "method": "root_frequency"}, "exactly one variable"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        StratificationSettings(**settings)


def test_settings_survive_json():
    settings = StratificationSettings(
        n=9, variables=["a"], cv={"a": 0.1}, norm="max", size_per_strand=(0.5, 2), models={"a": {"sigma": 1}}
    )
    assert StratificationSettings.model_validate(settings.model_dump(mode="json")) == settings

"""An office's own strata, their samples, and its own probabilities."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from psuwalk import Graph, InputError, StratificationSettings, allocate, design_strata, stratify
from psuwalk.sampling import pps_probabilities
from psuwalk.schemas.tables.stratification import StratifiedPsus, StratumTable
from psuwalk.stratification import AllocationSettings, summarise_strata

COUNTS = {("North", "Urban"): 9, ("North", "Rural"): 30, ("South", "Urban"): 14, ("South", "Rural"): 22}
NAMES = ["North-Rural", "North-Urban", "South-Rural", "South-Urban"]


def office(seed=0):
    generator = np.random.default_rng(seed)
    units = pd.DataFrame([key for key, n in COUNTS.items() for _ in range(n)], columns=["domain", "res"])
    size = generator.integers(60, 200, len(units)).astype(float)
    spread = np.where(units["res"] == "Urban", 0.6, 0.1)
    units = units.assign(size=size, poor=size * (0.2 + spread * generator.random(len(units))))
    return units.assign(unit_id=[f"E{n}" for n in units.index], price=np.where(spread > 0.5, 9.0, 1.0))


def designed(units=None, previous=None, **settings):
    units = office() if units is None else units
    graph = Graph.from_positions(units["unit_id"], [], [])
    settings = StratificationSettings(**{"given": ["res"]} | settings)
    made = design_strata(units, graph, settings, seed=1, previous=previous)
    StratifiedPsus.validate(made.psus), StratumTable.validate(made.strata)
    return made


def samples(made):
    return made.strata.groupby(made.strata["stratum"].str.replace(r"-C\d+$", "", regex=True))[
        "stratum_n"
    ].sum()


def said(made):
    return " ".join(note.message for note in made.notes)


def test_strata_keep_their_names_and_are_prefixed_only_where_they_cross_domains():
    units = office().assign(own=lambda table: table["res"] + " " + table["domain"])
    assert samples(designed(units, n_per_stratum=3)).to_dict() == dict.fromkeys(NAMES, 3)
    assert "Urban North" in samples(designed(units, given="own", n_per_stratum=3))
    assert "Urban-North" in samples(designed(units, given=["res", "domain"], n_per_stratum=3))


@pytest.mark.parametrize("seed", range(8))
def test_probabilities_are_the_textbook_ones_with_certainty_psus_inside_the_stated_sample(seed):
    units, generator = office(seed), np.random.default_rng(seed)
    units["size"] *= generator.choice([0, 1, 1, 1, 1, 1, 1, 1, 12], len(units))
    stated = dict(zip(NAMES, generator.integers(1, 9, 4).tolist(), strict=True))
    made = designed(units.sample(frac=1, random_state=seed), n_per_stratum=stated)
    found = units.merge(made.psus[["unit_id", "stratum", "probability"]])
    for (domain, res), own in found.groupby(["domain", "res"]):
        expected = pps_probabilities(own["size"].to_numpy(), stated[f"{domain}-{res}"])
        np.testing.assert_allclose(own["probability"], expected, rtol=1e-12)
        assert own["stratum"].str.startswith(f"{domain}-{res}").all()
    assert (made.strata["n_units"][made.strata["certainty"]] == 1).all()


def test_stated_strata_stated_domains_and_the_rest_of_n_add_up():
    found = samples(
        designed(n=25, n_per_domain={"South": 9}, n_per_stratum={"North-Urban": 5, "South-Urban": 1})
    )
    assert found.tolist() == [11, 5, 8, 1]
    assert samples(designed(n_per_stratum={"*": 4, "South-Rural": 7})).tolist() == [4, 4, 7, 4]
    assert samples(designed(n=20, domain_power=0)).groupby(lambda name: name[:5]).sum().tolist() == [10, 10]
    assert samples(designed(n=24, min_per_domain=12)).groupby(lambda name: name[:5]).sum().min() == 12


@pytest.mark.parametrize(("allocation", "power"), [("proportional", 1), ("equal", 0), ("power", 0.3)])
def test_the_rules_without_variables_share_by_size(allocation, power):
    weights = office().groupby(["domain", "res"])["size"].sum().to_numpy() ** power
    found = samples(designed(n=24, allocation=allocation, power=0.3))
    assert found.sum() == 24 and (abs(found - 24 * weights / weights.sum()) < 1).all()


def spreads():
    """The variance of one draw by size from each stratum."""
    return np.array(
        [
            np.cov(own["poor"] / own["size"] * own["size"].sum(), aweights=own["size"], ddof=0)
            for _, own in office().groupby(["domain", "res"])
        ]
    )


def test_neymans_allocation_is_the_best_by_brute_force():
    options = np.array([n for n in itertools.product(range(2, 10), repeat=4) if sum(n) == 17])
    best = options[(spreads() / options).sum(axis=1).argmin()]
    assert samples(designed(n=17, allocation="neyman", variables=["poor"])).tolist() == best.tolist()


def test_a_budget_buys_the_best_allocation_by_brute_force():
    options = np.array(list(itertools.product(range(2, 12), repeat=4)))
    options = options[options @ [1, 9, 1, 9] <= 90]
    found = samples(designed(budget=90, cost="price", allocation="optimal", variables=["poor"]))
    assert found.tolist() == options[(spreads() / options).sum(axis=1).argmin()].tolist()


def test_the_budget_holds_although_certainty_psus_shift_the_sample_to_dear_ones():
    units = office().assign(price=5.0)
    units.loc[[0, 9, 39, 53], ["size", "price"]] = 1e5, 1.0
    made = designed(units, budget=60, cost="price")
    assert 40 < made.psus.merge(units).eval("probability * price").sum() <= 60


def test_a_target_alone_gets_the_least_sample_of_each_domain():
    made, totals = designed(cv=0.07, variables=["poor"]), office().groupby("domain")["poor"].sum()
    options = np.array(list(itertools.product(range(2, 15), repeat=2)))
    for own, total, found in zip(
        spreads().reshape(2, 2), totals, samples(made).to_numpy().reshape(2, 2), strict=True
    ):
        assert found.sum() == options[np.sqrt((own / options).sum(axis=1)) <= 0.07 * total].sum(axis=1).min()
    assert made.precision["met"].all()
    assert designed(cv=0.001, variables=["poor"]).psus["certainty"].all()


def test_a_simple_random_draw_gets_the_allocation_of_the_classical_tool():
    units, settings = office(), {"n": 22, "variables": ["poor"]}
    made = stratify(units, StratificationSettings(given=["domain", "res"], allocation="neyman", **settings))
    summary = summarise_strata(units.assign(stratum=units["domain"] + "-" + units["res"]), variables=["poor"])
    classical = allocate(summary, AllocationSettings(method="neyman", n=22)).strata
    assert samples(made).tolist() == classical["stratum_n"].tolist()


def test_kept_strata_share_a_new_total_as_they_shared_the_old():
    before = designed(n_per_stratum=dict(zip(NAMES, [2, 4, 1, 3], strict=True)))
    assert samples(designed(n=20, previous=before.psus)).tolist() == [4, 8, 2, 6]
    assert samples(designed(n=10, previous=before.psus)).tolist() == [2, 4, 1, 3]


def with_own(digits=15):
    """Probabilities that owe nothing to the size, with a certainty PSU and one that was left out."""
    units = office().assign(other=np.random.default_rng(5).uniform(1, 2, 75))
    units.loc[0, "other"], units.loc[20, "other"] = 1000, 0
    exact = units.groupby(["domain", "res"])["other"].transform(
        lambda own: pps_probabilities(own.to_numpy(), 4)
    )
    return units.assign(exact=exact, pi=exact.round(digits))


@pytest.mark.parametrize("digits", [15, 3])
def test_the_offices_probabilities_stand_but_for_their_rounding(digits):
    made = designed(with_own(digits), probability="pi", n_per_stratum=4, n=16)
    found = with_own().merge(made.psus[["unit_id", "probability"]])
    np.testing.assert_allclose(found["probability"], found["exact"], atol=10.0 ** (1 - digits))
    sums = made.psus.groupby("stratum")["probability"].sum()
    np.testing.assert_allclose(sums, [4, 3, 1, 4, 4], rtol=1e-14)
    assert ("look rounded" in said(made)) == (digits == 3) and "probability is 0: E20" in said(made)


def test_single_strands_are_collapsed_and_a_small_stratum_is_taken_whole():
    made = designed(n_per_stratum={"*": 1, "South-Urban": 20})
    assert made.strata.set_index("stratum")["variance_stratum"]["North-Urban"] == "North-Rural"
    assert "collapsed for the variance: North-Rural, North-Urban" in said(made)
    assert "estimated well: South-Rural" in said(made) and "taken whole: South-Urban" in said(made)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_per_stratum": {"North Urban": 3}}, 'Did you mean "North-Urban"'),
        ({"n_per_stratum": {"North-Urban": 3}}, "No sample is given for 3 strata"),
        ({"n_per_domain": {"Urban": 6}}, "n_per_stratum gives the samples of strata"),
        ({"n": 7}, "at least 8 are needed"),
        ({"n": 76}, "only 75 PSUs"),
        ({"n": 13, "n_per_stratum": 3}, "add up to 12"),
        ({"n_per_domain": 7, "n_per_stratum": 3}, "add up to 6"),
        ({"n_per_stratum": 2, "take_all": ["E0", "E1"]}, "North-Urban: 2 for 3"),
        ({"n": 8, "cv": 0.01, "variables": ["poor"]}, "hard CV target is out of reach"),
        ({"probability": "pi", "n_per_stratum": 5}, "North-Rural: 5 for 4"),
        ({"probability": "other"}, "not weights or percentages"),
        ({"probability": "short"}, "whole number of PSUs.*\n  North-Rural: 3.6"),
    ],
)
def test_samples_that_cannot_be_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        designed(with_own().assign(short=lambda units: units["pi"] * 0.9), **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_per_stratum": 2}, "n_per_stratum needs given"),
        ({"given": "a"}, "n_per_stratum, probability"),
        ({"given": "a", "n": 9, "strata": 2}, "strata shapes a search"),
        ({"given": "a", "n": 9, "allocation": "neyman"}, "needs variables"),
        ({"given": "a", "probability": "p", "take_all": ["x"]}, "leave out take_all"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(settings, message):
    with pytest.raises(ValidationError, match=message):
        StratificationSettings(**settings)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    aim=st.sampled_from([{"n": 20}, {"n": 45}, {"n_per_domain": 9}, {"budget": 150}, {"cv": 0.1}]),
    allocation=st.sampled_from([None, "equal", "neyman", "optimal"]),
    threshold=st.sampled_from([0.5, 1]),
    take_all=st.sampled_from([[], ["E0", "E1"]]),
    equal=st.booleans(),
)
def test_any_frame_gets_the_sample_that_was_asked_for(seed, aim, allocation, threshold, take_all, equal):
    generator = np.random.default_rng(seed)
    units = office(seed).assign(res=generator.choice(["a", "b", "c"], 75, p=[0.04, 0.16, 0.8]))
    units[["size", "poor"]] *= generator.choice([0, 1, 1, 1, 1, 1, 1, 20], (75, 1))
    units["price"] = generator.uniform(1, 3, 75)
    asked = StratificationSettings(
        given="res",
        variables=["poor"],
        cost="price",
        allocation=allocation,
        certainty_threshold=threshold,
        take_all=take_all,
        **aim,
    )
    made = design_strata(
        units, Graph.from_positions(units["unit_id"], [], []), asked, seed=1, equal_probability=equal
    )
    psus, strata = made.psus.merge(units[["unit_id", "price"]]), made.strata.set_index("stratum")
    assert psus.groupby("stratum")["probability"].sum().to_dict() == pytest.approx(
        strata["stratum_n"].to_dict()
    )
    assert ((psus["probability"] == 1) == psus["certainty"]).all() and (psus["probability"] <= 1).all()
    assert (psus["probability"][psus["size"] > 0] > 0).all() and psus["certainty"][
        psus["unit_id"].isin(take_all)
    ].all()
    totals = strata.groupby("domain")["stratum_n"].sum()
    assert totals.sum() == aim.get("n", totals.sum()) and (totals == aim.get("n_per_domain", totals)).all()
    assert psus["probability"] @ psus["price"] <= aim.get("budget", np.inf) * (1 + 1e-9)
    assert made.precision["met"].all()

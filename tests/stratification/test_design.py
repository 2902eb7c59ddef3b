from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.adjacency.graph import Graph
from psuwalk.errors import InputError
from psuwalk.stratification import StratificationSettings, design_strata
from tests.stratification.truth import check, cvs, grid_units, two_strata_designs, variance

VARIABLES = ["a", "b"]


def run(units, graph, *, walkable=True, equal=False, previous=None, **settings):
    settings = StratificationSettings(**{"variables": VARIABLES, "chains": 2, "effort": 0.2} | settings)
    design = design_strata(
        units, graph, settings, seed=1, walkable=walkable, equal_probability=equal, previous=previous
    )
    check(design, proportional=not equal)
    return design


def pieces(graph, psus):
    return [graph.subgraph(ids).components().max() + 1 for _, ids in psus.groupby("stratum")["unit_id"]]


def samples(design):
    return design.strata.groupby("domain")["stratum_n"].sum().to_dict()


def said(design, words):
    return any(words in note.message for note in design.notes)


def repeats(graph, sizes, labels):
    labels = np.asarray(labels)
    support = (graph.matrix.toarray() * (labels[:, None] == labels)) @ sizes
    return np.maximum(sizes - support / 2, 0).sum() / sizes.sum()


def three_domains():
    units, graph = grid_units(10, 10, sizes=np.ones(100))
    return units.assign(domain=["A"] * 64 + ["B"] * 32 + ["C"] * 4), graph


@pytest.mark.parametrize("walkability", [0, 2])
def test_contiguous_annealing_finds_the_optimum_of_full_enumeration(walkability):
    units, graph = grid_units(2, 5, sizes=[3, 2, 3, 2, 2, 2, 3, 2, 3, 3])
    m, y = units["size"].to_numpy(), units[VARIABLES].to_numpy().T

    def allowed(labels, strands):
        return all(
            n * m[labels == h].max() < 0.75 * m[labels == h].sum()
            and not graph.subgraph(graph.ids[labels == h]).components().any()
            for h, n in strands.items()
        )

    def objective(labels, strands):
        norm = np.linalg.norm([np.sqrt(variance(v, labels, strands, m)) / v.sum() for v in y])
        return norm * (1 + walkability * repeats(graph, m, labels))

    best = min(objective(*design) for design in two_strata_designs(10, 4) if allowed(*design))
    design = run(units, graph, n=4, strata=2, walkability=walkability)
    found = objective(design.psus["stratum"].to_numpy(), dict.fromkeys(design.strata["stratum"], 2))
    assert found == pytest.approx(best) == design.trace["best_objective"].iloc[-1]


@pytest.mark.parametrize("strands", [1, 2, 3])
def test_strata_are_connected_and_have_the_strands_asked_for(strands):
    units, graph = grid_units(10, 10)
    design = run(units, graph, n=12, strands_per_stratum=strands)
    assert set(pieces(graph, design.psus)) == {1}
    assert len(design.strata) == 12 // strands
    assert design.psus["probability"].max() < 0.75
    assert (design.strata.groupby("variance_stratum").size() == (2 if strands == 1 else 1)).all()
    np.testing.assert_allclose(design.precision["cv"], cvs(units, design, VARIABLES, size="size")[0])


def test_one_strand_strata_are_even_in_size():
    units, graph = grid_units(10, 10)
    sizes = run(units, graph, walkable=False, n=8, strands_per_stratum=1).strata["size"]
    assert sizes.max() < 1.2 * sizes.min()


def test_an_odd_one_strand_stratum_makes_a_triple():
    strata = run(*grid_units(8, 8), n=5, strands_per_stratum=1).strata
    assert sorted(strata.groupby("variance_stratum").size()) == [2, 3]


def test_free_strata_are_more_precise_and_scattered():
    units, graph = grid_units(10, 10)
    free, contiguous = (run(units, graph, walkable=walkable, n=12) for walkable in (False, True))
    assert max(pieces(graph, free.psus)) > 1
    assert np.linalg.norm(free.precision["cv"]) < np.linalg.norm(contiguous.precision["cv"])


def test_walkability_gives_psus_more_neighbours():
    units, graph = grid_units(10, 10)
    plain, walkable = (run(units, graph, n=15, walkability=weight).psus["stratum"] for weight in (0, 20))
    sizes = units["size"].to_numpy()
    assert repeats(graph, sizes, walkable) < repeats(graph, sizes, plain)


def test_without_variables_strata_are_the_quadrants():
    units, graph = grid_units(6, 6, sizes=np.ones(36))
    design = run(units, graph, n=8, strands_per_stratum=2, variables=[])
    quadrants = units.groupby([units["longitude"] > -94.75, units["latitude"] > 40.25]).ngroup()
    assert (design.psus["stratum"].groupby(quadrants).nunique() == 1).all()
    assert len(design.strata) == 4
    assert design.precision.empty


def test_an_island_joins_the_nearest_land():
    units, graph = grid_units(6, 6, sizes=np.ones(36))
    edges = graph.to_edges()
    design = run(units, Graph.from_edges(graph.ids, edges[edges["from_id"] != "0000"]), n=9)
    assert design.psus["stratum"][0] == design.psus["stratum"][1]
    assert said(design, "several pieces")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"n": 26}, [16, 8, 2]),
        ({"n": 28, "min_per_domain": 6}, [16, 8, 4]),
        ({"n": 24, "domain_power": 0}, [10, 10, 4]),
        ({"n": 21, "domain_power": 0.5}, [11, 7, 3]),
        ({"n": 20, "n_per_domain": {"B": 11}}, [7, 11, 2]),
        ({"n_per_domain": 5}, [5, 5, 4]),
    ],
)
def test_domains_share_the_sample(settings, expected):
    assert list(samples(run(*three_domains(), effort=0.02, **settings)).values()) == expected


def test_cv_targets_alone_set_each_domains_sample():
    units, graph = three_domains()
    loose, tight = (run(units, graph, cv=cv) for cv in (0.08, 0.04))
    assert cvs(units, tight, VARIABLES, size="size").max() <= 0.04
    assert sum(samples(loose).values()) < sum(samples(tight).values()) < 60


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n": 11, "min_per_domain": 4}, "at least 12"),
        ({"n_per_domain": {"A": 4}}, "leaves out 2 domains"),
        ({"n": 20, "n_per_domain": {"AA": 4}}, 'Did you mean "A"'),
    ],
)
def test_a_sample_that_cannot_be_shared_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(*three_domains(), **settings)


def test_certainty_psus_come_out_repeatedly():
    design = run(*grid_units(1, 12, sizes=[100, 12, 5, *[1] * 9]), n=5)
    assert design.psus["certainty"].tolist() == [True] * 3 + [False] * 9
    assert design.strata["stratum"].tolist() == ["A-01", "A-C01", "A-C02", "A-C03"]


def test_the_last_two_strands_stay_and_a_note_says_so():
    above = run(*grid_units(1, 4, sizes=[4, 2, 2, 2]), n=2)
    assert above.psus["probability"][0] == pytest.approx(0.8)
    assert said(above, "above the certainty threshold")
    raised = run(*grid_units(1, 4, sizes=[100, 1, 1, 1]), n=2)
    np.testing.assert_allclose(raised.psus["probability"], [1, 2 / 3, 2 / 3, 2 / 3])
    assert said(raised, "from 2 to 3")


def test_other_domains_give_up_what_a_dominated_one_needs():
    units, graph = three_domains()
    units.loc[96:, "size"] = [3, 0.1, 0.1, 0.1]
    assert samples(run(units, graph, n=12)) == {"A": 6, "B": 3, "C": 3}


def test_psus_of_size_zero_have_a_stratum_and_no_chance():
    units, graph = three_domains()
    units.loc[[0, 99], "size"] = 0
    design = run(units, graph, n=20, min_per_domain=4)
    assert design.psus["probability"][[0, 99]].tolist() == [0, 0]
    assert design.psus["stratum"][[0, 99]].tolist() == [design.psus["stratum"][1], "C-Z"]
    assert [note.level for note in design.notes if "size zero" in note.message] == ["warning"]


def test_a_simple_random_design_ignores_sizes():
    units, graph = grid_units(6, 6, sizes=[500, *[1] * 35])
    units[VARIABLES] = units[VARIABLES].div(units["size"], axis=0)
    design = run(units, graph, equal=True, n=9)
    assert not design.psus["certainty"].any()
    np.testing.assert_allclose(design.precision["cv"], cvs(units, design, VARIABLES)[0])


def test_hajek_is_near_the_exact_variance_without_replacement():
    units, graph = grid_units(3, 4, seed=2, sizes=np.linspace(1, 2, 12))
    design = run(units, graph, n=4, strata=1)
    pi, y = design.psus["probability"].to_numpy(), units["a"].to_numpy()
    sets = np.array(list(combinations(range(12), 4)))
    sampford = (pi / (1 - pi))[sets].prod(axis=1) * (1 - pi[sets]).sum(axis=1)
    exact = np.average(((y / pi)[sets].sum(axis=1) - y.sum()) ** 2, weights=sampford)
    assert design.precision["cv_hajek"][0] == pytest.approx(np.sqrt(exact) / y.sum(), rel=0.01)


@given(
    sizes=st.lists(st.sampled_from([0, 1, 1, 1, 2, 5, 40]), min_size=12, max_size=12),
    n=st.integers(2, 12),
    strands=st.integers(1, 3),
    equal=st.booleans(),
    links=st.integers(0, 17),
    separate=st.booleans(),
)
def test_any_small_map_gives_a_valid_design_and_update(sizes, n, strands, equal, links, separate):
    units, graph = grid_units(3, 4, sizes=[3, *sizes[1:]])
    units["side"] = np.where(units["longitude"] > -94.95, "east", "west")
    graph = Graph.from_edges(graph.ids, graph.to_edges()[:links])
    n = min(max(n, 4 * separate), 12 if equal else np.count_nonzero(units["size"]))
    settings = {"n": n, "strands_per_stratum": strands, "separate_by": ["side"] * separate, "effort": 0.02}
    design = run(units, graph, equal=equal, **settings)
    assert samples(design)["A"] == n or said(design, "raised")
    grown = units.assign(size=np.array(sizes[::-1]) + 1.0)
    updated = run(grown, graph, equal=equal, previous=design.psus, **settings | {"n": max(n, 4)})
    assert samples(updated)["A"] == max(n, 4) or said(updated, "raised")


def test_an_update_with_the_same_sizes_changes_nothing():
    units, graph = three_domains()
    old = run(units, graph, n=24, min_per_domain=4)
    new = run(units, graph, n=24, min_per_domain=4, previous=old.psus)
    pd.testing.assert_frame_equal(old.psus, new.psus)
    pd.testing.assert_frame_equal(old.strata, new.strata)


def test_an_update_promotes_releases_places_and_drops_psus():
    units, graph = grid_units(8, 8, sizes=[30, *[1] * 63])
    old = run(units[:-1], graph, n=10)
    busiest = old.strata.loc[old.strata["stratum_n"].idxmax(), "stratum"]
    grown = old.psus.index[old.psus["stratum"] == busiest][2]
    units.loc[[0, grown], "size"] = [1, 30]
    new = run(units.drop(index=62), graph, n=10, previous=old.psus)
    assert new.psus.loc[new.psus["certainty"], "unit_id"].tolist() == [units["unit_id"][grown]]
    both = old.psus.merge(new.psus, on="unit_id").query("not certainty_x and not certainty_y")
    assert len(both) == 60
    assert (both["stratum_x"] == both["stratum_y"]).all()
    strata = new.psus.set_index("unit_id")["stratum"]
    assert strata["0063"] == strata["0055"]
    assert samples(new) == {"A": 10}

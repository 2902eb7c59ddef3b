import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from psuwalk.adjacency import Graph, build_graph
from psuwalk.formation import FormationSettings, form_units, search
from psuwalk.schemas.settings.adjacency import AdjacencySettings
from psuwalk.schemas.settings.formation import SORTS
from tests.formation.truth import avoidable_splits, drawn, formed, frame_of, labels
from tests.maps import grid_areas, grid_graph


def ragged_map(seed):
    """A grid with lakes and islands, sizes that are often 0, and two boundaries that interleave."""
    random = np.random.default_rng(seed)
    areas = grid_areas(7, 8, random.geometric(0.2, 56) * (random.random(56) < 0.8))
    areas["boundary"] = np.where(np.arange(56) + random.integers(20, size=56) < 40, "A", "B")
    areas = areas[random.random(56) < 0.85].reset_index(drop=True)
    return areas, grid_graph(7, 8).subgraph(areas["area_id"])


@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from(SORTS), st.sampled_from([0, 200]))
def test_only_unavoidable_splits_remain_on_any_map(seed, min_size, method, effort):
    areas, graph = ragged_map(seed)
    formation = form_units(areas, graph, FormationSettings(min_size=min_size, method=method, effort=effort))
    assert avoidable_splits(areas, graph, formation.assignment, min_size) == []
    members = areas.merge(formation.assignment, validate="1:1")
    assert len(members) == len(areas)
    assert members.groupby("unit_id")["boundary"].nunique().max() == 1
    for _, boundary in members.groupby("boundary"):
        sizes = boundary.groupby("unit_id")["size"].sum()
        assert sizes.min() >= min_size or len(sizes) == 1
    assert formation.units["has_island"].equals(formation.units["splits"] > 0)


def test_a_split_that_the_sort_makes_is_mended_without_losing_a_unit():
    areas, _ = drawn("111 111")
    assert formed(areas, min_size=2, method="id", repair=False).units["splits"].tolist() == [0, 1, 0]
    units = formed(areas, min_size=2, method="id").units
    assert units[["splits", "size"]].to_numpy().tolist() == [[0, 2]] * 3


def test_rows_become_squares():
    units = formed(drawn("1111 1111 1111 1111")[0], min_size=4, method="id").units
    assert units["polsby_popper"].tolist() == pytest.approx([np.pi / 4] * 4)


def test_a_unit_that_the_sort_wastes_is_regained():
    areas, _ = drawn("14 12")
    assert len(formed(areas, min_size=4, method="id", repair=False).units) == 1
    assert labels(formed(areas, min_size=4, method="id")) == [0, 1, 0, 0]


def test_a_unit_is_not_gained_by_making_a_ring():
    areas, _ = drawn("111 181 111")
    assert formed(areas, min_size=8).units["holes"].tolist() == [0]


def test_the_worth_that_the_search_keeps_is_that_of_its_units(monkeypatch):
    plans, new_plan = [], search.new_plan
    monkeypatch.setattr(search, "new_plan", lambda count: plans.append(new_plan(count)) or plans[-1])
    areas = grid_areas(12, 12, np.random.default_rng(1).geometric(0.3, 144))
    for effort in 0, 30, 400:
        units = form_units(areas, grid_graph(12, 12), FormationSettings(min_size=25, effort=effort)).units
        plan = plans[-2]
        names = plan.unit[units["unit_id"].astype(int)]
        corners = [shapely.get_coordinates(shape) / 1000 for shape in units.geometry]
        diameters = np.array([np.linalg.norm(ring - ring[:, None], axis=2).max() for ring in corners])
        expected = units["polsby_popper"] + 4 * units["area_km2"] / (np.pi * diameters**2)
        expected += search.UNIT_WORTH - search.HOLE_COST * units["holes"]
        assert plan.size[names].tolist() == units["size"].tolist()
        assert plan.worth[names] == pytest.approx(expected.to_numpy(), abs=0.03)
    totals = [plan.worth[np.unique(plan.unit)].sum() for plan in plans[::2]]
    assert totals[0] < totals[1] < totals[2]


def test_an_undersized_island_joins_the_nearest_unit_and_is_flagged():
    formation = formed(drawn("55..1...5")[0], min_size=5)
    assert labels(formation) == [0, 1, 1, 2]
    assert formation.units["has_island"].tolist() == [False, True, False]
    [note] = formation.notes
    assert (note.level, note.message.split(": ")[1]) == ("note", "0002 (unit 0001).")


def test_nearest_is_from_shore_to_shore():
    long_unit, island, small_unit = (
        shapely.box(x, 0, y, 100) for x, y in [(0, 9000), (9100, 9200), (9400, 9500)]
    )
    assert labels(formed(frame_of([long_unit, island, small_unit], [5, 1, 5]), min_size=5)) == [0, 0, 1]


def test_an_archipelago_makes_units_of_its_own():
    assert labels(formed(drawn("2.2.2....3.3")[0], min_size=5)) == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("repair", [True, False])
@pytest.mark.parametrize("picture", ["11.1", "000"])
def test_a_boundary_under_the_minimum_is_one_flagged_unit(picture, repair):
    formation = formed(drawn(picture)[0], min_size=5, repair=repair)
    assert formation.units[["n_areas", "below_min_size"]].to_numpy().tolist() == [[3, True]]
    assert any(note.level == "warning" and "whole boundary" in note.message for note in formation.notes)


def test_areas_of_size_zero_are_kept():
    units = formed(drawn("0500 0005 .... 0...")[0], min_size=5).units
    assert (units["size"].tolist(), units["n_areas"].sum()) == ([5, 5], 9)


@pytest.mark.parametrize("min_size", [0, 5])
def test_the_search_ends_where_no_move_is_legal(min_size):
    assert labels(formed(drawn("55 55")[0], min_size=min_size, effort=10_000)) == [0, 1, 2, 3]


def test_a_link_that_the_user_adds_makes_an_island_a_neighbour():
    areas, _ = drawn("5.1...5")
    bridge = Graph.from_positions(areas["area_id"], [1], [2])
    formation = form_units(areas, bridge, FormationSettings(min_size=5))
    assert labels(formation) == [0, 1, 1]
    assert formation.units[["splits", "geometric_splits"]].sum().tolist() == [0, 1]


def test_the_maximum_area_is_met_where_it_can_be():
    areas, _ = drawn("500005 000000")
    free = formed(drawn("50005 00... 00...")[0], min_size=5).units
    limited = formed(drawn("50005 00... 00...")[0], min_size=5, max_area_km2=5.5)
    assert free["area_km2"].max() > 5.5 > limited.units["area_km2"].max()
    assert limited.notes == []

    impossible = formed(areas, min_size=5, max_area_km2=1.5)
    flagged = impossible.units[impossible.units["above_max_area"]]
    assert flagged["unit_id"].tolist() == impossible.units.query("area_km2 > 1.5")["unit_id"].tolist()
    [note] = impossible.notes
    assert note.level == "warning"
    assert all(unit in note.message for unit in flagged["unit_id"])


def test_the_maximum_length_is_met_where_it_can_be_and_never_steers_the_published_method():
    areas, _ = drawn("50000005")
    assert formed(areas, min_size=5).units["length_km"].max() > 4.5
    assert labels(formed(areas, min_size=5, max_length_km=4.5)) == [0] * 4 + [1] * 4
    plain = formed(areas, min_size=5, max_length_km=4.5, repair=False)
    assert labels(plain) == labels(formed(areas, min_size=5, repair=False))
    assert plain.units["above_max_length"].sum() == 1
    assert "over the maximum length of 4.5 km" in plain.notes[0].message


@pytest.mark.parametrize("repair", [True, False])
def test_pins_that_overlap_make_one_group(repair):
    pins = [["0000", "0001"], ["0002", "0001"]]
    formation = formed(drawn("55555")[0], min_size=5, pins=pins, repair=repair)
    assert labels(formation) == [0, 0, 0, 1, 2]
    assert formation.units["has_pin"].tolist() == [True, False, False]


def test_pinned_areas_that_are_not_neighbours_are_reported():
    formation = formed(drawn("555")[0], min_size=5, pins=[["0000", "0002"]])
    assert labels(formation) == [0, 1, 0]
    assert "pinned areas are not neighbours: 0000" in formation.notes[0].message


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 40))
def test_pinned_neighbours_stay_together_in_connected_units(seed, min_size):
    areas, graph = ragged_map(seed)
    areas["boundary"] = "A"
    pins = graph.to_edges().sample(6, random_state=seed)[["from_id", "to_id"]].to_numpy().tolist()
    assignment = form_units(areas, graph, FormationSettings(min_size=min_size, pins=pins)).assignment
    unit = dict(assignment.to_numpy())
    assert all(unit[one] == unit[other] for one, other in pins)
    assert avoidable_splits(areas, graph, assignment, min_size) == []


def test_queen_neighbours_may_share_a_unit():
    areas, _ = drawn("1. .1")
    graph = build_graph(areas, AdjacencySettings(contiguity="queen")).graph
    unit = form_units(areas, graph, FormationSettings(min_size=2)).units.iloc[0]
    assert unit[["splits", "geometric_splits", "has_island"]].tolist() == [0, 1, False]

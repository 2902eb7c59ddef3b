from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psuwalk.adjacency import build_graph
from psuwalk.frame import frame_from
from psuwalk.geography import on_sphere


def points(x, y, crs=4326, **columns):
    ids = [f"P{number:03d}" for number in range(len(x))]
    return gpd.GeoDataFrame({"area_id": ids, **columns}, geometry=gpd.points_from_xy(x, y), crs=crs)


def pairs(graph):
    return {tuple(sorted(pair)) for pair in graph.to_edges()[["from_id", "to_id"]].to_numpy().tolist()}


@pytest.mark.parametrize(("longitude", "latitude"), [(-1, 12), (180, -17), (20, 75)])
def test_points_are_linked_if_the_circle_between_them_is_empty(longitude, latitude):
    x, y = np.random.default_rng(3).normal(0, 0.05, (2, 60)) + np.array([[longitude], [latitude]])
    areas, xyz = points((x + 180) % 360 - 180, y), on_sphere(x, y)
    found = pairs(build_graph(areas).graph)
    for one, other in combinations(range(60), 2):
        u, v = (np.delete(xyz, [one, other], axis=0) - xyz[end] for end in (one, other))
        cosine = ((u * v).sum(axis=1) / np.linalg.norm(u, axis=1) / np.linalg.norm(v, axis=1)).min()
        if abs(cosine) > 0.003:
            assert ((f"P{one:03d}", f"P{other:03d}") in found) == (cosine > 0)


def test_a_grid_of_points_has_the_links_of_a_rook():
    row, column = np.divmod(np.arange(30), 6)
    graph = build_graph(points(500_000 + 200 * column, 900_000 + 200 * row, crs=32629)).graph
    assert sorted(set(graph.second - graph.first)) == [1, 6] and len(graph.first) == 5 * 5 + 4 * 6
    assert not graph.border_m.any()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=1, max_size=12), st.randoms())
def test_points_on_a_line_or_at_one_place_are_connected_whatever_their_order(places, random):
    areas = points(*(np.array(places).T / 100))
    graph = build_graph(areas).graph
    assert not graph.components().any()
    assert pairs(build_graph(areas.iloc[random.sample(range(len(areas)), len(areas))]).graph) == pairs(graph)


def test_each_group_of_points_is_linked_as_if_it_were_alone():
    x, y = np.random.default_rng(1).random((2, 40))
    areas = points(x, y, kind=["urban", "rural"] * 20)
    alone = [pairs(build_graph(own).graph) for _, own in areas.groupby("kind")]
    assert pairs(build_graph(areas, within=["kind"]).graph) == alone[0] | alone[1]


LIST = pd.DataFrame(
    {
        "ea": ["E10", "E2", "E3", "E1", "E9", "E4"],
        "region": list("NNNNSS"),
        "ward": ["Ward 2", "Ward 2", "Ward 10", "Ward 10", "Ward 1", "Ward 1"],
        "kind": list("uruuuu"),
        "hh": 5,
    }
)


def test_a_list_is_linked_along_its_hierarchy_with_numbers_in_numeric_order():
    roles = {"id": "ea", "size": "hh", "domain": "region", "order": ["ward"], "categories": ["kind"]}
    for rows in (LIST, LIST[::-1]):
        areas = frame_from(rows, **roles).areas
        assert list(areas.sort_values("list_order")["area_id"]) == ["E2", "E10", "E1", "E3", "E4", "E9"]
        assert pairs(build_graph(areas).graph) == {("E10", "E2"), ("E1", "E10"), ("E1", "E3"), ("E4", "E9")}
    assert build_graph(areas, within=["kind"]).graph.islands() == ["E2"]


def test_supplied_links_take_the_place_of_a_lists_order():
    links = pd.DataFrame({"from_id": ["E1", "E2", "E3"], "to_id": ["E9", "E4", "E10"]})
    adjacency = build_graph(frame_from(LIST, id="ea", size="hh").areas, supplied=links)
    assert pairs(adjacency.graph) == {("E1", "E9"), ("E2", "E4"), ("E10", "E3")} and not adjacency.notes

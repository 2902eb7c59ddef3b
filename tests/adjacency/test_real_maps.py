import geopandas as gpd
import numpy as np
import pytest
import shapely
from libpysal.graph import Graph as PeerGraph
from pyproj import Geod

from psuwalk.adjacency import build_graph
from psuwalk.schemas.settings.adjacency import AdjacencySettings
from tests.adjacency.drawing import said

ISLANDS = ["02016", "15001", "15003", "15007", "25007", "25019", "53055"]


def read_areas(path):
    return gpd.read_parquet(path).rename(columns={"GEOID": "area_id"})


def pairs(graph):
    return set(zip(graph.first.tolist(), graph.second.tolist(), strict=True))


def peer_pairs(areas, contiguity):
    rows, columns = PeerGraph.build_contiguity(areas, rook=contiguity == "rook", strict=True).sparse.nonzero()
    return {
        (row, column) for row, column in zip(rows.tolist(), columns.tolist(), strict=True) if row < column
    }


def test_the_counties_have_their_known_graph_and_geodesic_borders(counties_path):
    areas = read_areas(counties_path)
    result = build_graph(areas)
    graph = result.graph
    assert (len(graph.first), sorted(graph.islands())) == (8787, ISLANDS)
    assert pairs(graph) == peer_pairs(areas, "rook")
    assert not said(result.notes, "warning")

    shapes, some = areas.geometry.to_numpy(), slice(None, None, 40)
    shared = shapely.intersection(shapes[graph.first[some]], shapes[graph.second[some]])
    expected_m = [Geod(ellps="GRS80").geometry_length(line) for line in shapely.segmentize(shared, 0.01)]
    np.testing.assert_allclose(graph.border_m[some], expected_m, rtol=1e-5)


@pytest.mark.parametrize("contiguity", ["rook", "queen"])
@pytest.mark.parametrize(
    "name",
    [
        "blocks_cambridge_2020",
        "blocks_denver_2020",
        "blocks_providence_2010",
        "blocks_rockland_2010",
        "tracts_north_carolina_2000",
    ],
)
def test_clean_maps_agree_with_libpysal(reference, name, contiguity):
    areas = read_areas(reference / "data" / f"{name}.parquet")
    graph = build_graph(areas, AdjacencySettings(contiguity=contiguity)).graph
    assert pairs(graph) == peer_pairs(areas, contiguity)


def test_feet_and_degrees_give_the_same_borders(reference):
    areas = read_areas(reference / "data/blocks_denver_2020.parquet")
    in_feet, in_degrees = build_graph(areas).graph, build_graph(areas.to_crs(4269)).graph
    assert pairs(in_feet) == pairs(in_degrees)
    np.testing.assert_allclose(in_feet.border_m, in_degrees.border_m, rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "n_islands", "flaw"),
    [("us_counties_2010_500k", 7, "share no side"), ("blocks_henrico_2010", 1, "Slivers")],
)
def test_dirty_maps_gain_only_links_between_areas_that_meet(reference, name, n_islands, flaw):
    areas = read_areas(reference / "data" / f"{name}.parquet")
    result, strict = build_graph(areas), peer_pairs(areas, "rook")
    gained = areas.geometry.to_numpy()[np.array(sorted(pairs(result.graph) - strict)).T]
    assert pairs(result.graph) > strict
    assert shapely.dwithin(*gained, 1e-6).all()
    assert len(result.graph.islands()) == n_islands
    assert flaw in said(result.notes, "note")

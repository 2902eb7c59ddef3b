from itertools import combinations

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from shapely import box

from psuwalk.adjacency import build_graph
from psuwalk.errors import InputError
from psuwalk.schemas.settings.adjacency import AdjacencySettings
from tests.adjacency.drawing import areas_of, borders, links, polygon, said
from tests.maps import grid_areas, grid_graph

GLOBE = Geod(ellps="WGS84")
LEFT = box(0, 0, 100, 100)


def test_a_grid_has_its_rook_graph_and_nothing_to_say():
    result = build_graph(grid_areas(4, 5))
    assert links(result.graph) == links(grid_graph(4, 5))
    assert result.notes == []


def test_queen_adds_corners_with_no_border():
    found = borders(grid_areas(2, 2), contiguity="queen")
    assert found == links(grid_graph(2, 2)) | {"00000003": 0, "00010002": 0}


@pytest.mark.parametrize("tolerance_m", [0, 0.5])
def test_neighbours_need_no_common_vertex(tolerance_m):
    areas = areas_of(LEFT, box(100, 20, 200, 50), box(100, 50, 200, 170), box(-50, 40, 0, 40.25))
    assert borders(areas, tolerance_m=tolerance_m) == {"AB": 30, "AC": 50, "BC": 100, "AD": 0.25}


def test_a_slanted_t_junction_survives_rounding():
    areas = areas_of(LEFT, box(100, 20, 200, 50))
    areas.geometry = areas.rotate(33, origin=(0, 0)).translate(500_000, 4_000_000)
    assert borders(areas, tolerance_m=0) == pytest.approx({"AB": 30})


@pytest.mark.parametrize(
    "other",
    [
        polygon((100, 0), (200, 0), (200, 100), (100, 100), (150, 50)),
        polygon((100, 20), (200, 0), (200, 100), (100, 80), (150, 50)),
        polygon((100, 0), (200, 0), (200, 100), (100, 100), (101, 50)),
        polygon((100, 0), (200, 0), (102, 100)),
    ],
    ids=["two vertices", "two points on a side", "a thin lens", "a thin wedge"],
)
def test_touching_at_points_is_queen_but_not_rook(other):
    assert borders(areas_of(LEFT, other)) == {}
    assert borders(areas_of(LEFT, other), contiguity="queen") == {"AB": 0}


def test_queen_sees_a_tip_whose_own_sides_are_all_shared():
    fan = [
        polygon((100, 50), *far)
        for far in [[(100, 0), (200, 0)], [(200, 0), (200, 100)], [(200, 100), (100, 100)]]
    ]
    assert set(borders(areas_of(LEFT, *fan))) == {"AB", "AD", "BC", "CD"}
    assert set(borders(areas_of(LEFT, *fan), contiguity="queen")) == {"AB", "AC", "AD", "BC", "BD", "CD"}


@pytest.mark.parametrize(
    ("gap", "tolerance_m", "linked"),
    [(0.01, 0.5, True), (0.49, 0.5, True), (0.51, 0.5, False), (0.01, 0, False), (3, 5, True)],
)
@pytest.mark.parametrize(("crs", "unit_m"), [(32615, 1), (2232, 1200 / 3937)])
def test_a_gap_is_bridged_up_to_the_tolerance_in_metres(gap, tolerance_m, linked, crs, unit_m):
    areas = areas_of(LEFT, box(100 + gap / unit_m, 0, 200, 100), crs=crs)
    result = build_graph(areas, AdjacencySettings(tolerance_m=tolerance_m))
    assert links(result.graph) == pytest.approx({"AB": 100 * unit_m} if linked else {})
    assert (f"({tolerance_m} m) of each other:\n  A and B" in said(result.notes, "note")) == linked


@pytest.mark.parametrize("latitude", [0, 45, -70])
@pytest.mark.parametrize("crs", [4326, 3857])
def test_the_tolerance_is_in_ground_metres_at_any_latitude(latitude, crs):
    def gapped(gap_m):
        east = GLOBE.fwd(10, latitude, 90, gap_m)[0]
        shapes = box(9.99, latitude, 10, latitude + 0.01), box(east, latitude, 10.01, latitude + 0.01)
        return borders(areas_of(*shapes, crs=4326).to_crs(crs))

    length_m = GLOBE.line_length([10, 10], [latitude, latitude + 0.01])
    assert gapped(0.45) == pytest.approx({"AB": length_m}, rel=1e-6 if crs == 4326 else 1e-2)
    assert gapped(0.55) == {}


def test_a_thin_area_keeps_its_two_neighbours_apart():
    assert set(borders(areas_of(LEFT, box(100, 0, 100.1, 100), box(100.1, 0, 200, 100)))) == {"AB", "BC"}


def test_a_sliver_wider_than_the_tolerance_links_and_is_reported():
    result = build_graph(areas_of(LEFT, box(97, 10, 200, 90)))
    assert links(result.graph) == {"AB": 83}
    assert "Slivers" in said(result.notes, "note")
    assert not said(result.notes, "warning")


def test_an_overlap_at_a_corner_is_only_a_corner():
    areas = areas_of(LEFT, box(99.8, 99.8, 200, 200))
    assert borders(areas) == {}
    assert borders(areas, contiguity="queen") == {"AB": 0}


def test_an_enclave_is_a_neighbour_and_a_missing_hole_is_a_warning():
    enclave = box(40, 40, 60, 60)
    assert borders(areas_of(LEFT.difference(enclave), enclave)) == {"AB": 80}
    result = build_graph(areas_of(LEFT, enclave))
    assert set(links(result.graph)) == {"AB"}
    assert "A and B" in said(result.notes, "warning")


def test_a_shape_given_twice_has_the_neighbours_of_its_twin():
    found = borders(areas_of(LEFT, LEFT, box(100, 0, 200, 100)))
    assert found == {"AB": 400, "AC": 100, "BC": 100}


def test_parts_add_up_and_no_side_joins_one_ring_to_the_next():
    parts = shapely.MultiPolygon([LEFT, box(200, 0, 300, 100), box(200, 500, 300, 600)])
    assert borders(areas_of(box(100, 0, 200, 100), parts, box(290, 200, 310, 400))) == {"AB": 200}


def test_unrepaired_and_absent_shapes_do_no_harm():
    bow_tie = polygon((90, 0), (200, 100), (200, 0), (90, 100))
    result = build_graph(areas_of(None, shapely.force_3d(LEFT, 7), shapely.Polygon(), bow_tie))
    assert set(links(result.graph)) == {"BD"}
    assert result.graph.islands() == ["A", "C"]


@pytest.mark.parametrize("shapes", [[], [LEFT], [None]])
@pytest.mark.parametrize("contiguity", ["rook", "queen"])
def test_the_smallest_maps(shapes, contiguity):
    assert borders(areas_of(*shapes), contiguity=contiguity) == {}


@pytest.mark.parametrize(
    ("west", "east"),
    [
        (box(179, 51, 180, 52), box(-180, 51, -179, 52)),
        (box(179, 50, 180, 52), box(-180, 51, -179, 53)),
        (box(179, 51, 179.999999, 52), box(-179.999999, 51, -179, 52)),
        (box(359, 51, 360, 52), box(0, 51, 1, 52)),
        (box(-181, 51, -180.5, 52), box(179.5, 51, 180, 52)),
        (polygon((179, 51), (-179, 51), (-179, 52), (179, 52)), box(-179, 51, -178, 52)),
    ],
    ids=["cut", "cut with no common vertex", "cut short", "from 0 to 360", "beyond -180", "uncut"],
)
def test_neighbours_across_the_180th_meridian(west, east):
    areas = areas_of(west, east, box(90, 51.2, 91, 51.8), crs=4326)
    assert borders(areas) == pytest.approx({"AB": GLOBE.line_length([0, 0], [51, 52])}, rel=1e-5)


def test_a_corner_on_the_180th_meridian():
    areas = areas_of(box(179, 51, 180, 52), box(-180, 52, -179, 53), crs=4326)
    assert (borders(areas), borders(areas, contiguity="queen")) == ({}, {"AB": 0})


def test_a_map_that_has_fallen_apart_is_a_warning():
    areas = grid_areas(2, 2)
    areas.geometry = areas.buffer(-5, join_style="mitre")
    assert "raise adjacency.tolerance_m" in said(build_graph(areas).notes, "warning")


@pytest.mark.parametrize(
    ("areas", "message"),
    [
        (areas_of(LEFT, crs=None), "frame.crs"),
        (areas_of(LEFT, shapely.Point(0, 0)), "B: Point"),
        (areas_of(LEFT, LEFT).assign(area_id="twin"), "twin"),
        (areas_of(LEFT).drop(columns="area_id"), "area_id"),
    ],
)
def test_bad_areas_are_refused(areas, message):
    with pytest.raises(InputError, match=message):
        build_graph(areas)


def cut_rectangles(generator, count):
    """Bricks made by cutting at multiples of 10 m, so with many T-junctions and some crossroads."""
    bricks = [np.array([0, 0, 12, 12])]
    for _ in range(count):
        brick, axis = bricks[generator.integers(len(bricks))], generator.integers(2)
        if brick[axis + 2] - brick[axis] > 1:
            bricks.append(brick.copy())
            brick[axis + 2] = bricks[-1][axis] = generator.integers(brick[axis] + 1, brick[axis + 2])
    return shapely.box(*(10.0 * np.array(bricks).T))


@given(st.integers(0, 10**6), st.sampled_from([0, 1e-4, 0.15]), st.sampled_from(["rook", "queen"]))
def test_shaken_bricks_have_the_graph_of_the_clean_ones(seed, shake_m, contiguity):
    generator = np.random.default_rng(seed)
    clean = areas_of(*cut_rectangles(generator, 20))
    expected = {
        one + other: shape.intersection(other_shape).length
        for (one, shape), (other, other_shape) in combinations(clean.itertuples(index=False), 2)
        if shape.intersects(other_shape) and (contiguity == "queen" or shape.intersection(other_shape).length)
    }

    def shaken(shape):
        points = shapely.get_coordinates(shapely.segmentize(shape, generator.choice([7, 1000])))[:-1]
        return shapely.Polygon(points + generator.uniform(-shake_m, shake_m, points.shape))

    dirty = clean.set_geometry(gpd.GeoSeries(map(shaken, clean.geometry), crs=clean.crs).rotate(seed, (0, 0)))
    found = borders(dirty, contiguity=contiguity)
    assert found == pytest.approx(expected, abs=1e-5 + 10 * shake_m)
    assert borders(dirty.sample(frac=1, random_state=seed), contiguity=contiguity) == found

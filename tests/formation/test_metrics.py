import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod

from psuwalk.formation.metrics import between_unit_variance
from tests.formation.truth import dissolved_metrics, drawn, formed, frame_of


def measured(picture):
    areas, marks = drawn(picture, 1.0)
    return formed(areas, given=marks, min_size=1, method="id").units.set_index("unit_id")


def measured_alone(*shapes, **options):
    return formed(frame_of(shapes, **options), min_size=len(shapes), method="id").units.iloc[0]


COLUMNS = ["area_km2", "perimeter_km", "length_km", "width_km", "reock", "polsby_popper", "convex_hull_ratio"]


@pytest.mark.parametrize(
    ("picture", "expected"),
    [
        ("aa aa", [4, 8, 2, 2, 2 / np.pi, np.pi / 4, 1]),
        ("aaaa", [4, 10, 4, 1, 16 / (17 * np.pi), 4 * np.pi / 25, 1]),
        ("ab aa", [3, 8, 2, 2, 3 / (2 * np.pi), 3 * np.pi / 16, 6 / 7]),
        ("aaa aba aaa", [8, 16, 3, 3, 16 / (9 * np.pi), np.pi / 8, 8 / 9]),
        ("aba", [2, 8, 3, 1, 4 / (5 * np.pi), np.pi / 8, 2 / 3]),
    ],
)
def test_shapes_made_of_squares(picture, expected):
    assert measured(picture).loc["a", COLUMNS].tolist() == pytest.approx(expected, rel=1e-6)


def test_a_disc_scores_one():
    unit = measured_alone(shapely.Point(0, 0).buffer(1000, quad_segs=200))
    assert unit[COLUMNS].tolist() == pytest.approx([np.pi, 2 * np.pi, 2, 2, 1, 1, 1], rel=1e-4)


def test_a_slanted_rectangle_keeps_its_sides():
    unit = measured_alone(shapely.affinity.rotate(shapely.box(0, 0, 5000, 2000), 37))
    assert [unit["length_km"], unit["width_km"]] == pytest.approx([5, 2])


def test_an_equilateral_triangles_circle_passes_through_all_three_corners():
    unit = measured_alone(shapely.Polygon([(0, 0), (2000, 0), (1000, 1000 * 3**0.5)]))
    assert unit["reock"] == pytest.approx(3 * 3**0.5 / (4 * np.pi))


@pytest.mark.parametrize(
    ("picture", "holes"),
    [
        ("aaa aba aaa", 1),
        ("aaa a.a aaa", 0),
        ("aaaa abca aaaa", 1),
        ("aaaaa abaca aaaaa", 2),
        ("aaaaa ab.ca aaaaa", 1),
        ("aaaa ab.a aa.a", 0),
        ("aaa aba aac", 1),
        ("cac aba cac", 0),
        ("aaaaa a...a a.b.a a...a aaaaa", 1),
        ("aaaaa a...a a.a.a a...a aaaaa", 0),
    ],
)
def test_a_hole_holds_another_units_area_and_a_lake_is_none(picture, holes):
    assert measured(picture).loc["a", "holes"] == holes


def test_an_area_in_two_parts_is_a_geometric_split_only():
    twins = shapely.MultiPolygon([shapely.box(0, 0, 10, 10), shapely.box(20, 0, 30, 10)])
    assert measured_alone(twins)[["splits", "geometric_splits"]].tolist() == [0, 1]
    assert measured("ababa").loc["a", ["splits", "geometric_splits"]].tolist() == [2, 2]


def test_a_unit_across_the_180th_meridian_is_measured_whole():
    west, east = shapely.box(179.9, 52, 180, 52.1), shapely.box(-180, 52, -179.9, 52.1)
    unit = measured_alone(west, east, crs=4326)
    globe = Geod(ellps="WGS84")
    assert unit["area_km2"] == pytest.approx(2 * globe.geometry_area_perimeter(west)[0] / 1e6, rel=1e-5)
    assert unit["length_km"] == pytest.approx(globe.inv(179.9, 52, -179.9, 52)[2] / 1e3, rel=1e-3)
    assert [abs(unit["longitude"]), unit["latitude"]] == pytest.approx([180, 52.05], abs=1e-3)


@pytest.mark.parametrize(
    "shapes",
    [
        [(0, 0, 2000, 1000), (0, 1000, 700, 2000), (700, 1000, 2000, 2000)],
        [(0, 0, 1010, 2000), (1000, 0, 2000, 2000)],
    ],
    ids=["unmatched vertices", "overlap"],
)
def test_borders_that_do_not_match_are_still_inside_the_unit(shapes):
    unit = measured_alone(*(shapely.box(*bounds) for bounds in shapes))
    assert unit[["area_km2", "perimeter_km", "geometric_splits"]].tolist() == pytest.approx([4, 8, 0])
    assert unit["geometry"].equals(shapely.box(0, 0, 2000, 2000))


def test_an_area_drawn_on_top_of_another_is_kept():
    square = shapely.box(0, 0, 1000, 1000)
    units = formed(frame_of([square, square, shapely.box(1000, 0, 2000, 1000)]), min_size=1).units
    assert units["area_km2"].tolist() == pytest.approx([1, 1, 1])


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_metrics_are_those_of_the_dissolved_shapes(seed, count):
    random = np.random.default_rng(seed)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(random.random((60, 2)) * 5000)))
    areas = frame_of(cells[random.random(60) < 0.93])
    marks = [
        str(mark) for mark in random.integers(count, size=len(areas)) * (random.random(len(areas)) < 0.4)
    ]
    formation = formed(areas, given=marks, min_size=1, method="id")
    units = formation.units.assign(rectangle_km2=lambda units: units["length_km"] * units["width_km"])
    for column, expected in dissolved_metrics(areas, formation.assignment).iloc[:, 1:-1].items():
        assert units[column].tolist() == pytest.approx(expected.tolist(), rel=1e-3), column


def test_between_unit_variance_is_that_of_one_draw_by_size():
    size, group = np.array([1.0, 3, 0, 2, 2]), np.array([0, 0, 0, 1, 1])
    totals = np.array([[4.0, 2], [4, 6], [0, 0], [1, 0], [3, 0]])
    # The first total, 8, is estimated as 16 once in four draws and as 16/3 otherwise. The second is exact.
    first = (64 / 4 + (8 / 3) ** 2 * 3 / 4) / 64
    assert between_unit_variance(size, totals, group).tolist() == pytest.approx([first / 2, 0.25 / 2])
    assert np.isnan(between_unit_variance(size, totals[:, :0], group)).all()

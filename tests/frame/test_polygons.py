import pytest
import shapely

from psuwalk.errors import InputError
from tests.frame.notes import said

SQUARE = shapely.box(0, 0, 2, 2)


@pytest.mark.parametrize(
    ("broken", "mended"),
    [
        (
            "POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))",
            "MULTIPOLYGON (((0 0, 1 1, 0 2, 0 0)), ((2 0, 2 2, 1 1, 2 0)))",
        ),
        ("POLYGON ((0 0, 2 0, 3 0, 2 0, 2 2, 0 2, 0 0))", SQUARE.wkt),
        ("MULTIPOLYGON (((0 0, 2 0, 2 2, 0 2, 0 0)), ((0 0, 1 0, 1 1, 0 0)))", SQUARE.wkt),
    ],
    ids=["bow tie", "spike", "parts that overlap"],
)
def test_an_invalid_polygon_is_repaired_and_reported(counties, load, broken, mended):
    counties.loc[1, "geometry"] = shapely.from_wkt(broken)
    frame = load(counties)
    assert frame.areas.geometry[1].equals(shapely.from_wkt(mended))
    assert frame.areas.geometry[0].equals_exact(counties.geometry[0], 0)
    (note,) = frame.notes
    assert "repaired 1 invalid polygon" in note.message
    assert "in 01003" in note.message


def test_collections_and_heights_become_plain_polygons(counties, load):
    counties.loc[0, "geometry"] = shapely.GeometryCollection([SQUARE, shapely.Point(5, 5)])
    counties.loc[1, "geometry"] = shapely.force_3d(SQUARE, 7)
    shapes = load(counties).areas.geometry[:2]
    assert shapes.geom_equals(SQUARE).all()
    assert (shapes.geom_type.tolist(), shapes.has_z.any()) == (["Polygon"] * 2, False)


def test_a_ring_across_the_180th_meridian_is_cut_there(counties, load):
    counties.loc[0, "geometry"] = shapely.Polygon([(179, 50), (-178, 50), (-178, 51), (179, 51)])
    counties.loc[1, "geometry"] = polar = shapely.box(-180, -90, 180, -80)
    frame = load(counties)
    halves = shapely.MultiPolygon([shapely.box(179, 50, 180, 51), shapely.box(-180, 50, -178, 51)])
    assert frame.areas.geometry[0].equals(halves)
    assert frame.areas.geometry[1].equals(polar)
    assert "cut 1 shape at the 180th meridian: 01001" in said(frame, "note")


@pytest.mark.parametrize("shape", [None, shapely.Polygon(), shapely.Polygon([(0, 0), (1, 1), (2, 2)])])
def test_an_area_with_no_shape_is_left_out_only_if_it_has_no_size(counties, load, shape):
    counties.loc[1, "geometry"] = shape
    with pytest.raises(InputError, match=r"30\.00% of the size:\n  row 2 \(01003\): 300"):
        load(counties)
    counties.loc[1, "pop"] = 0
    frame = load(counties)
    assert len(frame.areas) == 3
    assert "no shape and no size: 01003" in said(frame, "note")


def test_points_among_polygons_and_lines_are_refused(counties, load):
    counties.loc[2, "geometry"] = shapely.Point(0, 0)
    with pytest.raises(InputError, match=r"(?s)must be all polygons or all points.*row 3 \(09001\): Point"):
        load(counties)

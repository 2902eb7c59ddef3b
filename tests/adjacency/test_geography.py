import geopandas as gpd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from shapely import box

from psuwalk.geography import EARTH_RADIUS_KM, distance_km, local_crs, mean_position

places = st.tuples(st.floats(-180, 180), st.floats(-90, 90))


@given(places, places)
def test_distances_are_those_of_geodesics_on_a_sphere(one, other):
    expected = Geod(a=EARTH_RADIUS_KM, b=EARTH_RADIUS_KM).inv(*one, *other)[2]
    assert distance_km(*one, *other) == pytest.approx(expected, abs=1e-3)


def test_the_mean_position_lies_between_points_on_both_sides_of_the_180th_meridian():
    assert mean_position([178, -176], [0, 0]) == pytest.approx((-179, 0))
    assert mean_position([20, 20], [10, 50]) == pytest.approx((20, 30))


def test_the_local_projection_keeps_areas_and_nearness_across_the_180th_meridian():
    shapes = gpd.GeoSeries([box(179, 51, 180, 52), box(-180, 51, -179, 52)], crs=4326).segmentize(0.01)
    projected = shapes.to_crs(local_crs(shapes))
    true_m2 = abs(Geod(ellps="WGS84").geometry_area_perimeter(shapes[0])[0])
    assert projected.area.tolist() == pytest.approx([true_m2] * 2, rel=1e-6)
    assert projected[0].distance(projected[1]) < 1e-3

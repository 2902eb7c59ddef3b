import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from psuwalk.adjacency import build_graph
from psuwalk.errors import InputError
from psuwalk.formation import FormationSettings, form_units
from psuwalk.frame import frame_from
from psuwalk.redesign.whereabouts import locate_areas
from psuwalk.schemas.tables.formation import MethodComparison, Units
from tests.surveys import invoke


def form(rows, **settings):
    areas = frame_from(rows, id="ea", size="hh", boundary="ward").areas
    formed = form_units(areas, build_graph(areas).graph, FormationSettings(**settings))
    Units.validate(formed.units), MethodComparison.validate(formed.comparison)
    return areas, formed


def scattered(count=90):
    random = np.random.default_rng(5)
    x, y = random.random((2, count)) / 10
    columns = {"hh": random.integers(0, 100, count), "ward": (x > 0.05).astype(int)}
    return pd.DataFrame({"ea": range(1, count + 1), **columns, "longitude": x + 30, "latitude": y - 2})


def test_a_list_is_cut_in_its_own_order():
    rows = pd.DataFrame({"ea": [8, 9, 10, 11, 12], "hh": [10, 4, 6, 10, 9], "ward": "a"})
    _, formed = form(rows, min_size=15, method="id", repair=False)
    units = formed.units
    assert list(units["unit_id"]) == ["10", "11"] and list(units["size"]) == [20, 19]
    assert list(units["list_order"]) == [1, 4]
    assert units[["longitude", "area_km2", "length_km", "reock", "geometry"]].isna().all(axis=None)
    with pytest.raises(InputError, match="needs shapes or coordinates"):
        form(rows, min_size=15, method="hilbert")


def test_the_units_of_a_list_are_runs_of_at_least_the_minimum():
    areas, formed = form(scattered()[["ea", "hh", "ward"]], min_size=120)
    order = areas["list_order"].groupby(formed.assignment["unit_id"])
    assert (order.max() - order.min() + 1 == order.size()).all() and (formed.units["size"] >= 120).all()


def test_points_are_joined_to_near_points_whatever_the_order_of_the_rows():
    areas, formed = form(scattered(), min_size=120, max_length_km=1)
    units = formed.units.set_index("unit_id")
    assert (units["size"] >= 120).all() and not units["splits"].any() and units["reock"].isna().all()
    assert any("needs polygons" in note.message for note in formed.notes)
    assert (shapely.get_num_geometries(units.geometry.to_numpy()) == units["n_areas"]).all()
    x = areas.geometry.x.groupby(formed.assignment["unit_id"])
    assert np.allclose(units["longitude"], x.mean(), atol=1e-6, rtol=0) and x.std().mean() < 0.008
    assert form(scattered()[::-1], min_size=120)[1].assignment.equals(formed.assignment)


def test_a_new_point_joins_an_older_psu_only_if_it_is_near_and_a_list_places_nothing():
    old = pd.DataFrame({"ea": list("abcd"), "hh": 5, "ward": "w", "longitude": [1, 2, 5, 6], "latitude": 0})
    new = pd.concat([old, old[:3].assign(ea=list("xyz"), longitude=[2.4, 4.6, 9])])
    formed, areas = form(old, min_size=10)[1], form(new, min_size=0)[0]

    def homes(areas, psus):
        located, notes = locate_areas(areas, formed.assignment, psus)
        return dict(located[["area_id", "unit_id"]].to_numpy()[4:]), notes[0].message

    assert homes(areas, formed.units)[0] == {"x": "a", "y": "c"}
    mapped = gpd.GeoDataFrame(
        formed.units[["unit_id"]], geometry=shapely.box([0, 8], -1, [3, 10], 1), crs=4326
    )
    assert homes(areas, mapped)[0] == {"x": "a", "z": "c"}
    placed, message = homes(form(new[["ea", "hh", "ward"]], min_size=0)[0], formed.units)
    assert not placed and "3 areas with a new id cannot be placed" in message


def test_the_command_takes_a_list_but_writes_no_map_of_it(tmp_path):
    scattered(12)[["ea", "hh"]].to_csv(tmp_path / "list.csv", index=False)
    command = ["form", tmp_path / "list.csv", "--id", "ea", "--size", "hh", "--min-size", 90, "--out"]
    status, out, err = invoke(*command, tmp_path / "units.csv")
    assert status == 0 and "Reock" not in out + err and len(pd.read_csv(tmp_path / "units.csv")) == 12
    status, _, err = invoke(*command, tmp_path / "units.gpkg")
    assert status == 2 and "no shapes or coordinates to put in units.gpkg" in err

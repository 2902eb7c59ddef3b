"""Points, plain lists, several files, joins on other columns, and variables with psuwalk's own names."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

from psuwalk.errors import InputError
from psuwalk.frame import frame_from, load_frame, suggest_settings
from psuwalk.geography import frame_kind
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.settings.frame import FrameSettings
from tests.frame.notes import said

EAS = pd.DataFrame(
    {
        "ea": ["011", "012", "021", "022"],
        "ward": ["01", "01", "02", "02"],
        "number": [1, 2, 1, 2],
        "hh": [90, 1200, 70, 40],
        "lon": [-1.512, -1.523, -1.534, -1.545],
        "lat": [12.345, 12.356, 12.367, 12.378],
    }
)
PLACED = {"longitude": "lon", "latitude": "lat"}
POINTS = gpd.GeoDataFrame(EAS, geometry=gpd.points_from_xy(EAS["lon"], EAS["lat"]), crs=4326)


def read(path, **settings):
    return load_frame(FrameSettings(path=path, **{"id": "ea", "size": "hh"} | settings))


def of(rows, **settings):
    return frame_from(rows, **{"id": "ea", "size": "hh"} | settings)


def test_coordinates_a_point_layer_and_a_joined_table_of_coordinates_give_one_frame(tmp_path):
    EAS.to_csv(tmp_path / "comma.csv", sep=";", decimal=",", index=False)
    EAS.rename(columns={"lon": "Longitude", "lat": "LATITUDE"}).to_csv(tmp_path / "usual.csv", index=False)
    EAS[["ea", "lon", "lat"]].to_csv(tmp_path / "gps.csv", index=False)
    POINTS.to_file(tmp_path / "layer.gpkg")
    frames = [
        read(tmp_path / "comma.csv", **PLACED),
        read(tmp_path / "usual.csv"),
        read(tmp_path / "layer.gpkg"),
        of(EAS[["ea", "hh"]], **PLACED, tables=[{"path": tmp_path / "gps.csv", "id": "ea"}]),
    ]
    for frame in frames:
        assert_geodataframe_equal(frame.areas, frames[2].areas)
        assert "measures of shape" in said(frame, "note")
    assert list(frames[0].areas.geometry.y) == list(EAS["lat"])
    assert frame_kind(read(tmp_path / "usual.csv", longitude="").areas) == "list"
    found = suggest_settings(tmp_path / "comma.csv")
    assert (found.id, found.size, found.longitude, found.latitude) == ("ea", "hh", "lon", "lat")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lat": [12, None, 12, 12]}, r"no point in 1 row, with 85.71% of the size:\n  row 2 \(012\)"),
        ({"lat": [12, 12, 999, 12]}, r'"lat" must be a latitude in degrees.*row 3 \(021\): 999'),
        ({"lon": ["1", "x", "2", "3"]}, '"lon" must hold numbers'),
    ],
)
def test_bad_coordinates_are_named(change, words):
    with pytest.raises(InputError, match=f"(?s){words}"):
        of(EAS.assign(**change), **PLACED)


def test_a_lone_point_at_zero_is_pointed_out_and_metres_take_a_crs():
    lost = EAS.assign(lon=[0, *EAS["lon"][1:]], lat=[0, *EAS["lat"][1:]])
    assert "both 0, far from the others, in 1 area: 011" in said(of(lost, **PLACED), "warning")
    utm = POINTS.to_crs(32630).geometry
    areas = of(EAS.assign(lon=utm.x, lat=utm.y), **PLACED, crs="EPSG:32630").areas
    assert np.allclose(areas.to_crs(4326).geometry.x, EAS["lon"])


def test_several_files_give_the_frame_of_one_however_each_was_saved(tmp_path):
    first, second = tmp_path / "a.csv", tmp_path / "b.parquet"
    first.write_text("ea;ward;hh;lon;lat\n011;01;90,0;-1,512;12,345\n012;01;1.200,0;-1,523;12,356\n")
    EAS[2:].rename(columns=str.upper).iloc[:, ::-1].to_parquet(second)
    whole = of(EAS, **PLACED, domain="ward").areas
    assert_geodataframe_equal(read([second, first], **PLACED, domain="ward").areas, whole)
    assert list(read([first, second], keep={"ward": "02"}).areas["area_id"]) == ["021", "022"]

    POINTS[:2].to_file(tmp_path / "a.gpkg")
    POINTS[2:].to_crs(32630).to_file(tmp_path / "b.gpkg")
    assert np.allclose(read([tmp_path / "a.gpkg", tmp_path / "b.gpkg"]).areas.geometry.x, EAS["lon"])
    with pytest.raises(InputError, match=r"a\.csv: holds no shapes, though b\.gpkg does"):
        read([first, tmp_path / "b.gpkg"])


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("ea,hh\n2,5\n1,6\n", "1: lines 2 of a.csv, 3 of b.csv"),
        ("ea,hh\n2,5\n3,\n", r"line 3 of b.csv \(3\)"),
        ("ea,homes\n2,5\n", 'b.csv: there is no column "hh", though a.csv has one'),
    ],
)
def test_a_fault_in_one_of_several_files_names_that_file(tmp_path, second, words):
    (tmp_path / "a.csv").write_text("ea,hh\n1,5\n")
    (tmp_path / "b.csv").write_text(second)
    with pytest.raises(InputError, match=words):
        read([tmp_path / "a.csv", tmp_path / "b.csv"])


def test_a_table_flags_the_areas_that_it_lists_by_other_columns(table):
    flag = {"name": "residence", "listed": "rural", "unlisted": "urban"}
    keys = {"id": ["w", "n"], "on": ["ward", "number"], "flag": flag}
    frame = of(EAS, tables=[table("w,n,hh\n1,02,7\n2,1,8\n9,9,9\n", **keys)])
    assert list(frame.areas["residence"]) == ["urban", "rural", "rural", "urban"]
    assert list(frame.areas["size"]) == list(EAS["hh"]) and "9/9" in said(frame, "warning")
    assert not said(of(EAS, keep={"ward": "01"}, tables=[table("w,n\n1,2\n2,1\n", **keys)]), "warning")
    with pytest.raises(InputError, match="lists no area"):
        of(EAS, tables=[table("w,n\n7,7\n", **keys)])


def test_areas_may_share_a_row_of_labels_but_not_of_counts(table):
    wards = table("code,zone,clinics\n1,coast,3\n2,hills,4\n", id="code", on="ward")
    assert list(of(EAS, domain="zone", tables=[wards]).areas["domain"]) == ["coast"] * 2 + ["hills"] * 2
    with pytest.raises(InputError, match="would be counted for several areas"):
        of(EAS, counts=["clinics"], tables=[wards])


def test_variables_with_psuwalks_names_are_renamed_in_the_tables_and_the_settings():
    design = Design(
        frame={"path": "a.csv", "id": "ea", "size": "hh", "counts": ["w*", "area_km2"]},
        formation={"min_size": 0, "variables": ["area_km2", "size"]},
        stratification={
            **{"given": "stratum", "probability": "probability"},
            **{"variables": ["weight"], "importance": {"weight": 2}},
        },
        draw={"sort_by": ["window", "latitude"]},
        precision={"indicators": {"heavy": {"count": "weight"}}},
    )
    assert Design.model_validate(design.model_dump()) == design
    strata = design.stratification
    assert design.formation.variables == ["frame_area_km2", "size"]
    assert design.formation.within == strata.given == ["frame_stratum"]
    assert (strata.probability, strata.importance) == ("frame_probability", {"frame_weight": 2})
    assert design.draw.sort_by == ["frame_window", "latitude"]
    assert design.precision.indicators["heavy"].count == "frame_weight"
    rows = EAS.drop(columns="ward").assign(stratum="a", probability=0.5, weight=3, area_km2=9, window=1)
    areas = of(rows, counts=design.frame.counts, categories=design.frame.categories).areas
    assert areas.filter(like="frame_").iloc[0].to_dict() == {
        f"frame_{name}": rows[name][0] for name in ("stratum", "probability", "weight", "area_km2", "window")
    }


def test_liberia_is_two_shapefiles_and_a_list_of_the_rural_areas(reference):
    folder, keys = reference / "data/enumeration_areas/liberia", ["CCODE1", "DCODE1", "CLCODE1", "EACODE1"]
    rural = {"path": folder / "grand_bassa_ruralEAs.dbf", "id": keys, "on": keys, "flag": {"name": "rural"}}
    files = [folder / "Bassa_EA.shp", folder / "Greater_Monrovia_EA.shp"]
    areas = read(files, id="EFEACODE", size="HH", domain="CCNAME", tables=[rural]).areas
    assert areas.groupby(["domain", "rural"]).size().to_dict() == {
        ("Grand Bassa", "no"): 146,
        ("Grand Bassa", "yes"): 322,
        ("Montserrado", "no"): 1967,
    }

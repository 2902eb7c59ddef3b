import io

import geopandas as gpd
import pandas as pd
import pytest

from tests.formation.truth import drawn


@pytest.fixture
def form(command, tmp_path, monkeypatch):
    """Run the command on a map of two rows of three areas, in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    areas = drawn("111 111")[0].rename(columns={"area_id": "code", "size": "people"})
    areas.assign(side=list("WEEWEE"), poor=[0, 1, 0, 1, 1, 0]).to_parquet("map.parquet")
    return lambda *options: command("form", "map.parquet", "--id", "code", "--size", "people", *options)


def unit_ids(text):
    return pd.read_csv(io.StringIO(text))["unit_id"].tolist()


def test_without_repair_it_prints_the_published_methods_units(form):
    status, out, err = form("--min-size", 2, "--method", "id", "--no-repair")
    assert (status, out.splitlines()[:2]) == (0, ["area_id,unit_id", "0000,0000"])
    assert unit_ids(out) == [0, 0, 2, 2, 4, 4]
    assert "1 unit left in pieces" in err


def test_it_writes_the_assignment_the_dissolved_units_and_the_comparison(form):
    status, out, _ = form(
        *("--min-size", 2, "--boundary", "side", "--variables", "poor", "--weights", "splits=3,variance=1"),
        *("--sorts", "id,tsp", "--out", "areas.gpkg", "--units", "units.gpkg", "--comparison", "methods.csv"),
    )
    assert status == 0
    assert "repaired (kept)" in out
    areas, units = gpd.read_file("areas.gpkg"), gpd.read_file("units.gpkg")
    assert units["boundary"].tolist() == ["W", "E", "E"]
    assert units.geom_equals(areas.dissolve("unit_id").reset_index()).all()
    methods = pd.read_csv("methods.csv")
    assert methods["method"].tolist() == ["tsp", "id", "hybrid", "repaired"] * 3
    assert methods["between_unit_variance"].notna().all()


def test_pins_and_limits(form):
    pins = "--pin", "0000,0003", "--pin", "0001,0002"
    status, out, err = form("--min-size", 1, *pins, "--max-area-km2", 1.5, "--max-length-km", 5)
    assert (status, unit_ids(out)) == (0, [0, 1, 1, 0, 4, 5])
    assert "2 units over the maximum area of 1.5 km2: 0000 (area_km2 2), 0001 (area_km2 2)." in err


def test_it_scores_an_assignment_whose_ids_lost_their_zeros(form, tmp_path):
    (tmp_path / "mine.csv").write_text("AREA_ID,unit_id\n0,07\n1,08\n2,07\n3,09\n4,09\n5,09\n")
    status, out, err = form("--min-size", 1, "--assignment", "mine.csv")
    assert (status, out.splitlines()[1:3]) == (0, ["0000,07", "0001,08"])
    assert "1 unit given in pieces: 07" in err

    (tmp_path / "mine.csv").write_text("area_id,unit_id\n0,a\n1,\n77,a\n")
    status, _, err = form("--min-size", 1, "--assignment", "mine.csv")
    assert status == 2
    assert "mine.csv: areas are not in the frame (1):\n  77" in err
    assert "mine.csv: areas of the frame have no unit (5)" in err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--method", "zigzag"), "hilbert"),
        (("--weights", "splits=many"), "splits"),
        (("--pin", "0000,9999"), "9999"),
        (("--out", "map.parquet"), "already read or written"),
        (("--out", "a.csv", "--units", "a.csv"), "already read or written"),
        (("--comparison", "methods.gpkg"), "no shapes"),
        (("--out", "units.doc"), "extension"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(form, tmp_path, options, words):
    status, out, err = form("--min-size", 2, *options)
    assert (status, out) == (2, "")
    assert words in err
    assert [path.name for path in tmp_path.iterdir()] == ["map.parquet"]


def test_variables_may_be_named_like_columns_of_the_units(command, tmp_path):
    frame = gpd.GeoDataFrame(
        {"name": list("abcd"), "Size": [1, 2, 3, 4], "weight": [5, 6, 7, 8]},
        geometry=gpd.points_from_xy(range(4), [0] * 4).buffer(0.5, cap_style="square"),
        crs=4326,
    )
    frame.to_parquet(tmp_path / "own.parquet")
    status, out, _ = command(
        *("form", tmp_path / "own.parquet", "--id", "name", "--size", "size", "--min-size", 3),
        *("--variables", "SIZE,weight", "--units", tmp_path / "units.parquet"),
    )
    assert status == 0 and out.startswith("area_id,unit_id")
    totals = gpd.read_parquet(tmp_path / "units.parquet")[["size", "size_total", "weight_total"]].sum()
    assert totals.tolist() == [10, 10, 26]

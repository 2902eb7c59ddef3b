"""Rows are left out of a frame, or united, only on proof or on request."""

import pandas as pd
import pytest
import shapely
from pydantic import ValidationError

from psuwalk import FrameSettings, build_graph
from psuwalk.errors import InputError, suggest
from tests.frame.notes import said

HOMES = "fips,homes\n01001,1\n01003,2\n09001,3\n46102,4\n"


@pytest.mark.parametrize("row", ["01000,30", "01,30", "00000,30", "Total,30", "47001,10"])
def test_a_row_with_no_shape_that_is_not_proved_a_total_is_a_fault(counties, table, load, row):
    with pytest.raises(InputError, match="no shape for 1 row"):
        load(counties, size="homes", tables=[table(f"{HOMES}{row}\n")])


def test_totals_of_any_hierarchy_and_language_in_a_joined_table(counties, table, load):
    counties["GEOID"] = ["AB111", "AB112", "AB121", "AB200"]
    rows = "Kokku,10\nAB1,6\nAB11,3\nAB111,1\nAB112,2\nAB12,3\nAB121,3\nAB2,4\nAB20,4\nAB200,4\n"
    frame = load(counties, size="homes", tables=[table("fips,homes\n" + rows)])
    assert frame.areas["size"].tolist() == [1, 2, 3, 4]


def test_on_a_map_a_total_must_cover_what_it_adds_up(counties, load):
    counties["GEOID"], counties["pop"] = ["AB111", "AB112", "AB121", "AB11"], [100, 300, 50, 400]
    assert load(counties).areas["size"].sum() == 850
    counties.loc[3, "geometry"] = shapely.box(-100, 40, -98, 41)
    frame = load(counties)
    assert frame.areas["size"].sum() == 450
    assert "In 2 pairs of areas, one covers over 10% of the other" in said(frame, "warning")


@pytest.mark.parametrize(
    ("outline", "pairs"), [((-100, 40, -98, 41), "2 pairs"), ((-99, 40, -98, 41), "1 pair")]
)
def test_nested_and_duplicated_polygons_are_found_whatever_their_ids(counties, load, outline, pairs):
    extra = counties[:1].assign(GEOID="X", pop=7, geometry=[shapely.box(*outline).segmentize(1)])
    areas = load(pd.concat([counties, extra])).areas
    assert f"In {pairs} of areas, one covers over 10%" in said(build_graph(areas), "warning")


def test_us_advice_is_for_us_frames_only(counties, table, load):
    abroad = counties.set_geometry(counties.translate(105, 5))
    for shapes, advised in ((counties, True), (counties.to_crs(5070), True), (abroad, False)):
        with pytest.raises(InputError) as caught:
            load(shapes, size="homes", tables=[table(HOMES + "09180,900\n69381,70\n")])
        assert [place in str(caught.value) for place in ("Connecticut", "Puerto Rico")] == [advised] * 2


def test_an_area_drawn_as_several_rows_is_united_on_request(counties, load):
    counties["GEOID"], counties["pop"], counties["state"] = list("ABBC"), [10, 20, 20, 35], "S"
    with pytest.raises(InputError, match="unite_rows"):
        load(counties)
    for how, size in (("same", 20), ("sum", 40)):
        areas = load(counties, unite_rows=how, boundary="state").areas
        assert areas["size"].tolist() == [10, size, 35]
        assert areas.geometry[1].equals(shapely.box(-99, 40, -97, 41))
    with pytest.raises(InputError, match='"pop" must be the same in all rows of an id'):
        load(counties.assign(pop=[1, 2, 3, 4]), unite_rows="same")
    with pytest.raises(InputError, match='"state" must be the same in all rows of an id'):
        load(counties.assign(state=list("SSTT")), unite_rows="sum", boundary="state")


def test_commands_unite_rows_too_and_add_only_the_size(counties, command, tmp_path):
    shapes = counties.assign(GEOID=list("ABBC"), pop=[10, 20, 20, 35], n=1)
    shapes.to_file(path := tmp_path / "map.geojson")
    options = "--id GEOID --size pop --stratum-n n --years 1 --replicates 30 --unite-rows sum"
    status, out, _ = command("walk", path, *options.split())
    assert status == 0 and f"B,{40 / 85}" in out


def test_ids_with_points_keep_their_spelling_and_their_parts(counties, load):
    counties["GEOID"] = ["1.0", "1.1", "1.10", "12.1"]
    assert load(counties).areas["area_id"].tolist() == counties["GEOID"].tolist()
    with pytest.raises(InputError, match=r"cuts a part in two in 12\.1"):
        load(counties, boundary_prefix=1)


def test_no_message_suggests_the_name_that_it_could_not_find(counties, table, load):
    with pytest.raises(InputError) as caught:
        load(counties, counts=["old"], tables=[table(HOMES, columns={"old": "home"})])
    assert str(caught.value) == 'table.csv: there is no column "home". Did you mean "homes"?'
    assert suggest("poor", ["poor", "poor_2020"]) == ' Did you mean "poor_2020"?'


def test_a_backslash_that_became_a_control_character_is_named():
    with pytest.raises(ValidationError, match=r"backslash.*\\t became"):
        FrameSettings(path="data\tracts.shp", id="a", size="b")

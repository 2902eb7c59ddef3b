import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

from psuwalk.errors import InputError
from tests.frame.notes import said

HOMES = "fips,homes\n01001,1\n01003,2\n09001,3\n46102,4\n"
IDS = ["01001", "01003", "09001", "46102"]


def test_any_spelling_of_the_ids_joins_in_any_order(counties, table, load):
    spelt = table("fips,homes\n46102,4\n1001,1\n1003.0,2\n0500000US09001,3\n")
    parts = table("st,co,cars\n9,1,7\n1,3,6\n1,1,5\n46,102,8\n", "cars.csv", id=["st", "co"])
    frame = load(counties[::-1], counts=["homes", "cars"], tables=[spelt, parts])
    assert frame.areas[["area_id", "homes", "cars"]].to_dict("list") == {
        "area_id": IDS,
        "homes": [1, 2, 3, 4],
        "cars": [5, 6, 7, 8],
    }
    assert 'filled "co" to 3 digits' in said(frame, "guess")
    assert 'such as "1001" to "01001"' in said(frame, "guess")


def test_ids_that_look_like_missing_values_are_text(counties, table, load):
    counties["GEOID"] = ["NA", "None", "nan", "null"]
    frame = load(counties, size="homes", tables=[table("fips,homes\nNA,1\nNone,2\nnan,3\nnull,4\n")])
    assert frame.areas.set_index("area_id")["size"].to_dict() == {"NA": 1, "None": 2, "nan": 3, "null": 4}


@pytest.mark.parametrize("stored", [int, float])
def test_ids_stored_as_numbers_get_their_zeros_from_a_table_or_a_width(counties, table, load, stored):
    numeric = counties.astype({"GEOID": stored})
    for settings in ({"tables": [table(HOMES)], "counts": ["homes"]}, {"id_width": 5}):
        areas = load(numeric, boundary_prefix=2, **settings).areas
        assert (areas["area_id"].tolist(), areas["boundary"].tolist()) == (IDS, ["01", "01", "09", "46"])


@pytest.mark.parametrize(
    "ids", [[1001, 1003, 9001, 9003], ["1001", "1003", "9001", "46102"], ["01001", "1003", "09001", "46102"]]
)
@pytest.mark.parametrize("use", [{"boundary_prefix": 2}, {"domain_prefix": 2}, {"keep": {"GEOID": "10*"}}])
def test_the_start_of_ids_that_may_have_lost_zeros_is_not_used(counties, load, ids, use):
    with pytest.raises(InputError, match=r"(?s)may have lost leading zeros.*frame\.id_width"):
        load(counties.assign(GEOID=ids), **use)


def test_text_ids_that_a_table_spells_longer_are_in_doubt(counties, table, load):
    short = counties[:3].assign(GEOID=["1001", "1003", "9001"])
    with pytest.raises(InputError, match="may have lost leading zeros"):
        load(short, boundary_prefix=2, counts=["homes"], tables=[table(HOMES)])


def test_a_width_or_prefix_that_does_not_fit_is_refused(counties, load):
    with pytest.raises(InputError, match=r"must fit frame\.id_width, 4"):
        load(counties, id_width=4)
    with pytest.raises(InputError, match="some ids are shorter"):
        load(counties, boundary_prefix=6)


@pytest.mark.parametrize(
    "totals",
    [
        "00000,10\n01000,3\n09000,3\n46000,4\n",
        "0,10\n1000,3\n9000,3\n46000,4\n",
        "0100000US,10\n0400000US01,3\n0400000US09,3\n0400000US46,4\n",
        "US,10\n1,3\n9,3\n46,4\n",
    ],
)
def test_totals_in_a_table_are_recognised_and_not_summed(counties, table, load, totals):
    frame = load(counties, size="homes", tables=[table(HOMES + totals)])
    assert frame.areas["size"].sum() == 10
    assert "left out 4 rows of totals" in said(frame, "guess")
    assert not said(frame, "warning")


def test_states_among_the_shapes_are_recognised(counties, load):
    state = counties[:1].assign(GEOID="01000", pop=400, geometry=[shapely.box(-100, 40, -98, 41)])
    assert load(pd.concat([counties, state])).areas["area_id"].tolist() == IDS


def test_a_block_that_ends_in_zeros_is_not_taken_for_a_total(counties, table, load):
    counties["GEOID"] = [f"51087200104100{block}" for block in range(1, 5)]
    rows = "".join(f"51087200104100{block},{homes}\n" for block, homes in enumerate([90, 1, 2, 3, 4]))
    with pytest.raises(InputError, match=r"no shape for 1 row, with 90\.00% of the size"):
        load(counties, size="homes", tables=[table("fips,homes\n" + rows)])


def test_size_without_a_shape_is_a_fault_unless_allowed_or_dropped(counties, table, load):
    text = HOMES + "72001,10\n"
    with pytest.raises(InputError, match=r"(?s)50\.00% of the size:\n  line 6 \(72001\): 10.*Puerto Rico"):
        load(counties, size="homes", tables=[table(text)])
    allowed = load(counties, size="homes", tables=[table(text, allow_unmatched=True)])
    assert "50.00% of the size" in said(allowed, "warning")
    dropped = load(counties, size="homes", tables=[table(text, drop={"fips": "72*"})])
    assert_geodataframe_equal(dropped.areas, allowed.areas)
    assert not said(dropped, "warning")


def test_other_rows_without_a_shape_are_listed(counties, table, load):
    frame = load(counties, counts=["homes"], tables=[table(HOMES + "20001,30\n")])
    assert '75.00% of its "homes":\n  line 6 (20001): 30' in said(frame, "warning")


def test_water_with_no_size_is_a_note_on_either_side(counties, table, load):
    frame = load(counties, size="homes", tables=[table(HOMES + "09990,0\n")])
    assert "no shape" in said(frame, "note")
    assert "09990" in said(frame, "note")
    counties.loc[3, "pop"] = 0
    frame = load(counties, counts=["homes"], tables=[table(HOMES.replace("46102,4\n", ""))])
    assert frame.areas["homes"].tolist() == [1, 2, 3, 0]
    assert "1 area of size zero: 46102" in said(frame, "note")
    assert not said(frame, "warning")


def test_an_old_code_is_listed_on_both_sides_with_the_recode_that_mends_it(counties, table, load):
    old = HOMES.replace("46102", "46113")
    with pytest.raises(InputError) as caught:
        load(counties, counts=["homes"], tables=[table(old)])
    for words in (
        "20.00% of the size:\n  row 4 (46102): 200",
        "line 5 (46113)",
        'recode = { 46113 = "46102" }',
    ):
        assert words in str(caught.value)
    mended = load(counties, counts=["homes"], tables=[table(old, recode={"46113": 46102})])
    assert mended.areas["homes"].tolist() == [1, 2, 3, 4]


def test_planning_regions_against_counties_get_their_hint(counties, table, load):
    with pytest.raises(InputError, match="Connecticut's nine planning regions"):
        load(counties, counts=["homes"], tables=[table(HOMES.replace("09001", "09120"))])


def test_an_area_with_no_row_can_be_filled(counties, table, load):
    lacking = table(HOMES.replace("09001,3\n", ""))
    frame = load(counties, counts=["homes"], fill={"hom*": 0, "cars": 1}, tables=[lacking])
    assert frame.areas["homes"].tolist() == [1, 2, 0, 4]
    assert "40.00% of the size" in said(frame, "warning")
    assert 'no variable "cars"' in said(frame, "warning")


def test_rows_recoded_to_one_id_are_added_together(counties, table, load):
    merge = {"recode": {"1001": "1003"}}
    counties["county"] = ["first", "second", "third", "fourth"]
    areas = load(counties, name="county", counts=["homes"], tables=[table(HOMES, **merge)], **merge).areas
    assert areas.loc[0, ["area_id", "name", "size", "homes"]].tolist() == ["01003", "second", 400, 3]
    assert areas.geometry[0].equals(shapely.box(-100, 40, -98, 41))
    with pytest.raises(InputError, match=r"rates \(homes\) cannot be added"):
        load(counties, rates={"homes": {}}, tables=[table(HOMES, **merge)], **merge)


def test_a_new_id_is_as_wide_as_the_others(counties, load):
    areas = load(counties, recode={"46102": 2158}, boundary_prefix=2).areas
    assert areas["boundary"].tolist() == ["01", "01", "02", "09"]


def test_a_filtered_frame_joins_to_a_whole_table_quietly(counties, table, load):
    frame = load(
        counties, size="homes", keep={"State": ["al", "CT"]}, drop={"GEOID": 1003}, tables=[table(HOMES)]
    )
    assert frame.areas["area_id"].tolist() == ["01001", "09001"]
    assert [note.message for note in frame.notes] == ["GeoDataFrame: the filters keep 2 of 4 rows."]


def test_a_filter_picks_one_year_of_a_long_table(counties, table, load):
    rows = "".join(f"{fips},{year},{year}\n" for fips in IDS for year in (2019, 2020))
    frame = load(counties, size="homes", tables=[table("fips,year,homes\n" + rows, keep={"year": 2020})])
    assert frame.areas["size"].tolist() == [2020] * 4


def test_a_filter_that_meets_nothing_is_reported(counties, load):
    with pytest.raises(InputError, match=r'no row has "CTT".*Did you mean "CT"'):
        load(counties, keep={"state": ["AL", "CTT"]})
    assert 'no row has "PR"' in said(load(counties, drop={"state": "PR"}), "warning")
    with pytest.raises(InputError, match="leave no rows"):
        load(counties, drop={"state": "*"})


def test_two_rows_that_match_one_area_are_a_fault(counties, table, load):
    counties["GEOID"] = ["A", "B", "C", "D"]
    with pytest.raises(InputError, match="A: lines 2, 6"):
        load(counties, size="homes", tables=[table("fips,homes\nA,1\nB,1\nC,1\nD,1\na,1\n")])


def test_a_column_in_two_files_must_be_claimed_by_one(counties, table, load):
    text = HOMES.replace("homes", "POP")
    with pytest.raises(InputError, match=r'"pop" is in GeoDataFrame and table\.csv'):
        load(counties, tables=[table(text)])
    assert load(counties, tables=[table(text, columns={"pop": "pop"})]).areas["size"].sum() == 10
    both = load(counties, counts=["pop_new"], tables=[table(text, columns={"pop_new": "pop"})]).areas
    assert (both["size"].sum(), both["pop_new"].sum()) == (1000, 10)


def test_the_faults_of_all_files_come_together(counties, table, load):
    tables = [
        table("fips,homes\n01001,-99\n01003,few\n09001,\n46102,4\n46102,5\n"),
        table("code,cars\n1,1\n", "cars.csv"),
        table("", "empty.csv"),
    ]
    counties = counties.assign(GEOID=["01001", "01003", "09001", "46102"]).set_crs(None, allow_override=True)
    with pytest.raises(InputError) as caught:
        load(counties, size="homes", counts=["cars"], tables=tables)
    for fault in (
        "does not say which coordinate system",
        'table.csv: column "homes" must not be negative, but is in 1 row:\n  line 2 (01001): -99\n'
        "If -99 means missing, list it under frame.missing_values",
        "line 3 (01003): few",
        "line 4 (09001): (empty)",
        "46102: lines 5, 6",
        'cars.csv: there is no column "fips"',
        "empty.csv: is empty",
    ):
        assert fault in str(caught.value)


def test_a_row_with_no_id_is_a_fault_unless_it_is_dropped(counties, table, load):
    text = HOMES + ",10\n01000,3\n"
    with pytest.raises(InputError, match=r"(?s)must hold an id.*line 6"):
        load(counties, size="homes", tables=[table(text)])
    assert load(counties, size="homes", tables=[table(text, drop={"fips": ""})]).areas["size"].sum() == 10


@pytest.mark.parametrize("code", ["0", "US"])
def test_a_row_too_small_to_be_the_nation_is_not_taken_for_it(counties, table, load, code):
    with pytest.raises(InputError, match="no shape for 1 row"):
        load(counties, size="homes", tables=[table(f"{HOMES}{code},2\n")])

import geopandas as gpd
import numpy as np
import pytest
from geopandas.testing import assert_geodataframe_equal
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from psuwalk.errors import InputError
from psuwalk.frame import frame_from, load_frame
from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.schemas.settings.names import RESERVED
from psuwalk.schemas.tables.formation import Units
from psuwalk.schemas.tables.frame import Areas
from psuwalk.schemas.tables.stratification import StratifiedPsus
from tests.frame.notes import said
from tests.maps import grid_areas


def test_the_example_counties_load_as_they_are(counties_path, tmp_path):
    settings = FrameSettings(
        path=counties_path, id="GEOID", size="population", name="county", boundary="state", counts="births_*"
    )
    assert FrameSettings.model_validate(settings.model_dump(mode="json")) == settings
    frame = load_frame(settings)
    areas = Areas.validate(frame.areas)
    assert (len(areas), areas["size"].sum(), areas["domain"].nunique()) == (3142, 328_239_523, 51)
    assert (len(areas.filter(like="births_").columns), frame.notes) == (9, [])
    areas.to_parquet(tmp_path / "areas.parquet")
    assert_geodataframe_equal(gpd.read_parquet(tmp_path / "areas.parquet"), areas)
    Areas.validate(areas[:0])


def test_rates_become_counts_and_categories_text(counties, load):
    counties = counties.assign(
        homes=[50, 0, 10, 20], poor=[10, None, 50, 5], income=2.0, metro=[1.0, 0, 1, 0]
    )
    rates = {"poor": {"base": "homes", "per": 100}, "income": {}}
    areas = load(counties, counts=["pop"], rates=rates, categories=["metro"]).areas
    assert areas.drop(columns=["area_id", "name", "boundary", "domain", "geometry"]).to_dict("list") == {
        "size": [100, 300, 400, 200],
        "pop": [100, 300, 400, 200],
        "poor": [5, 0, 5, 1],
        "income": [200, 600, 800, 400],
        "metro": ["1", "0", "1", "0"],
    }


def test_a_pattern_leaves_columns_that_have_another_role(counties, load):
    counties = counties.assign(X_1=1, x_rate=0.5, x_kind="a")
    areas = load(counties, counts=["x_*"], rates={"x_rate": {}}, categories=["x_kind"]).areas
    assert areas.loc[0, ["x_1", "x_rate", "x_kind"]].tolist() == [1, 50, "a"]


@pytest.mark.parametrize(
    ("settings", "boundaries", "domains"),
    [
        ({}, ["all"] * 4, ["all"] * 4),
        ({"boundary": "state"}, ["AL", "AL", "CT", "SD"], ["AL", "AL", "CT", "SD"]),
        ({"domain": "state"}, ["AL", "AL", "CT", "SD"], ["AL", "AL", "CT", "SD"]),
        ({"boundary": "state", "domain_prefix": 1}, ["AL", "AL", "CT", "SD"], ["0", "0", "0", "4"]),
    ],
)
def test_boundary_and_domain_stand_in_for_each_other(counties, load, settings, boundaries, domains):
    areas = load(counties, **settings).areas
    assert (areas["boundary"].tolist(), areas["domain"].tolist()) == (boundaries, domains)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"boundary_prefix": 1, "domain": "state"}, "must lie in one domain.*0: AL, CT"),
        ({}, {"size": "popul"}, 'no column "popul".*Did you mean "pop"'),
        ({}, {"counts": ["births_*"]}, r'no column "births_\*"'),
        ({}, {"fill": {"pop": "none"}}, "cannot stand for the size"),
        ({"pop": 0}, {}, "is zero in every area"),
        ({"pop": [1, np.inf, 1, 1]}, {}, r"row 2 \(01003\): inf"),
        ({"pop": [1, -99, 1, 1]}, {"missing_values": [-99]}, r"is missing in 1 row:\n  row 2 \(01003\): -99"),
        ({"GEOID": ["1", None, "2", "2"]}, {}, "must hold an id.*row 2.*2: rows 3, 4"),
        ({"state": ["AL", "", "CT", "SD"]}, {"boundary": "state"}, '"state" must have a value.*row 2'),
        (
            {"a": [1, None, 1, 1], "b": [1, None, 1, 1]},
            {"counts": ["a", "b"]},
            "same rows lack b.*frame.fill",
        ),
        ({"weight": 1, "frame_weight": 1}, {"counts": ["*weight"]}, 'columns = { my_weight = "weight" }'),
    ],
)
def test_faults(counties, load, change, settings, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        load(counties.assign(**change), **settings)


def test_a_clashing_variable_can_be_renamed(counties, load):
    areas = load(counties.assign(weight=2), counts=["my_weight"], columns={"my_weight": "weight"}).areas
    assert areas["my_weight"].sum() == 8


def test_no_variable_can_overwrite_a_column_of_the_psus():
    assert {
        name for table in (Areas, Units, StratifiedPsus) for name in table.to_schema().columns
    } <= RESERVED


def test_counts_may_be_negative_but_a_likely_code_is_pointed_out(counties, load):
    frame = load(
        counties.assign(moved=[-9, -4, 1, 2], income=[1, -666666666, 2, 3]), counts=["moved", "income"]
    )
    assert "-666666666 is taken as a real value in income." in said(frame, "warning")


@pytest.mark.parametrize(
    "settings",
    [
        {"boundary": "a", "boundary_prefix": 2},
        {"id_width": [2, 3]},
        {"counts": ["a"], "rates": {"A": {}}},
        {"rates": {"pop": {}}},
        {"rates": {"a": {"per": 0}}},
    ],
)
def test_settings_that_contradict_each_other(settings):
    with pytest.raises(ValidationError):
        FrameSettings(path="a.gpkg", id="GEOID", size="pop", **settings)


def test_a_geodataframe_may_have_its_id_as_the_index_and_is_left_alone(counties, load):
    shapes = counties.set_index("GEOID").rename_geometry("outline")
    before = shapes.copy(deep=True)
    assert load(shapes, recode={"01001": "01003"}).areas["area_id"].tolist() == ["01003", "09001", "46102"]
    assert_geodataframe_equal(shapes, before)


@given(order=st.permutations(range(6)), sizes=st.lists(st.integers(1, 10**6), min_size=6, max_size=6))
def test_row_order_changes_nothing(order, sizes):
    areas = grid_areas(2, 3, sizes)
    frame = frame_from(areas.iloc[order], id="area_id", size="size", boundary="boundary")
    assert_geodataframe_equal(frame.areas, areas)

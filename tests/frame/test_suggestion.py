import pytest

from psuwalk.frame import Suggestion, suggest_settings


def test_the_example_counties(counties_path):
    found = suggest_settings(counties_path)
    assert (found.id, found.size, found.name, found.boundary) == ("GEOID", "population", "county", "state")
    assert (found.n_rows, found.total_size, found.has_crs, found.id_width) == (3142, 328_239_523, True, None)
    assert "births_2019" in found.numbers


def test_numeric_census_ids_a_size_stored_as_text_and_no_coordinate_system(counties, tmp_path):
    shapes = (
        counties.drop(columns="state").astype({"GEOID": int, "pop": str}).assign(OBJECTID=range(4), holes=1)
    )
    shapes.set_crs(None, allow_override=True).to_parquet(tmp_path / "a.parquet")
    assert suggest_settings(tmp_path / "a.parquet") == Suggestion(
        id="GEOID",
        id_width=5,
        size="pop",
        name=None,
        boundary=None,
        boundary_prefix=2,
        numbers=["pop"],
        n_rows=4,
        total_size=1000,
        has_crs=False,
    )


def test_nothing_is_suggested_where_nothing_is_likely(counties, tmp_path):
    counties[["geometry"]].assign(rain=0.5).to_file(tmp_path / "a.geojson")
    found = suggest_settings(tmp_path / "a.geojson")
    assert (found.id, found.size, found.total_size, found.numbers) == (None, None, None, ["rain"])


@pytest.mark.parametrize("size", ["POP_2021", "HH", "num_hh", "Households", "MENAGES", "viviendas"])
def test_a_density_is_no_size_and_a_constant_no_name(counties, tmp_path, size):
    columns = {"CCNAME": "North", "DNAME": list("aabb"), "CLNAME": list("abcd"), "POP_DENS": [1, 2, 3, 5]}
    shapes = counties[["GEOID", "geometry"]].assign(**columns, hh_size=4, **{size: counties["pop"]})
    shapes.set_geometry(shapes.translate(105, 5)).to_parquet(tmp_path / "a.parquet")
    found = suggest_settings(tmp_path / "a.parquet")
    assert (found.size, found.name, found.boundary_prefix) == (size, "CLNAME", None)

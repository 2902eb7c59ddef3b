"""Downloads from the agencies, unchanged, joined to the counties and checked against other sources."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.files import read_table
from psuwalk.frame import load_frame
from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.schemas.tables.frame import Areas
from tests.frame.notes import said


@pytest.fixture
def join(reference, counties_path):
    def load(file, table, **settings):
        table = {"path": reference / "data/raw" / file} | table
        settings = {"path": counties_path, "id": "GEOID", "size": "population", "tables": [table]} | settings
        frame = load_frame(FrameSettings(**settings))
        Areas.validate(frame.areas)
        return frame

    return load


def test_census_population_estimates(join):
    table = {"id": ["STATE", "COUNTY"]}
    frame = join("co-est2019-alldata.csv", table, size="POPESTIMATE2019", name="CTYNAME", counts="population")
    areas = frame.areas.set_index("area_id")
    assert (areas["size"] == areas["population"]).all()
    assert (len(areas), areas.loc["35013", "name"]) == (3142, "Doña Ana County")
    assert "51 rows of totals" in said(frame, "guess")
    assert not said(frame, "warning")


def test_the_estimates_join_to_the_counties_of_2010_once_the_hints_are_followed(join, reference):
    arguments = "co-est2019-alldata.csv", {"id": ["STATE", "COUNTY"]}
    settings = {"path": reference / "data/us_counties_2010_500k.parquet", "size": "POPESTIMATE2019"}
    recode = {"46113": "46102", "02270": "02158", "51515": "51019"}
    with pytest.raises(InputError) as caught:
        join(*arguments, **settings)
    assert all(f'{old} = "{new}"' in str(caught.value) for old, new in recode.items())
    assert join(*arguments, **settings, recode=recode).areas["size"].sum() == 328_239_523


def test_unemployment(join, reference):
    frame = join("Unemployment.xls", {"id": "fips_txt"}, counts="unemployed_201*", fill={"unemployed_*": 0})
    expected = pd.read_csv(reference / "data/us_counties_extra.csv").filter(like="unemployed_201").fillna(0)
    assert np.array_equal(frame.areas[expected.columns], expected)
    assert "78 rows" in said(frame, "warning")  # Puerto Rico
    assert "15005" in said(frame, "warning")  # Kalawao


def test_unemployment_read_alone_is_not_counted_three_times(reference):
    data = read_table(reference / "data/raw/Unemployment.xls", key="fips_txt", keep_others=True).data
    assert len(data) == 3275 - 53
    assert not data["fips_txt"].str.endswith("000").any()


def test_education(join, reference):
    column = "Percent of adults with a bachelor's degree or higher, 2015-19"
    table = {"id": "FIPS Code", "drop": {"State": "PR"}, "columns": {"degrees": column}}
    frame = join("Education.xls", table, rates={"degrees": {"per": 100}})
    expected = pd.read_csv(reference / "data/us_counties_extra.csv")["pct_bachelors"]
    assert np.allclose(100 * frame.areas["degrees"] / frame.areas["size"], expected, atol=0.051)
    assert "no shape for 10 rows" in said(frame, "warning")  # Counties that no longer exist


def test_poverty(join):
    frame = join("PovertyEstimates.xls", {"id": "FIPStxt"}, counts="POVALL_2019", drop={"GEOID": "15005"})
    assert len(frame.areas) == 3141
    assert frame.areas["POVALL_2019"].sum() == pytest.approx(39_490_096, rel=1e-5)  # The nation's own row
    assert not said(frame, "warning")


def test_washington_population(join):
    arguments = "ACSDT5Y2023.B01003-Data.csv", {"id": "GEO_ID"}
    with pytest.raises(InputError, match=r"(?s)no row for 3,103 areas.*frame\.keep"):
        join(*arguments, size="B01003_001E")
    areas = join(*arguments, size="B01003_001E", keep={"state": "WA"}).areas
    assert (len(areas), areas["size"][0], areas["size"].sum()) == (39, 20_690, 7_740_984)


def test_washington_income(join):
    rates = {"B19013_001E": {"base": "households"}}
    settings = {"keep": {"GEOID": "53*"}, "rates": rates, "counts": "households"}
    areas = join("ACSDT5Y2023.B19013-Data.csv", {"id": "GEO_ID"}, **settings).areas
    assert (areas["B19013_001E"] / areas["households"]).iloc[[0, -1]].tolist() == [65_042, 68_015]


def test_dirty_blocks_are_repaired_and_none_is_lost(reference):
    path = reference / "data/blocks_henrico_2010.parquet"
    frame = load_frame(FrameSettings(path=path, id="GEOID", size="population", boundary_prefix=11))
    blocks = gpd.read_parquet(path).sort_values("GEOID")
    assert frame.areas.is_valid.all()
    assert frame.areas["boundary"].tolist() == blocks["tract"].tolist()
    assert "repaired 12 invalid polygons" in said(frame, "warning")

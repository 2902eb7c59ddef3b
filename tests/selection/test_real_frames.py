"""The whole chain on census geography: counties to PSUs to a walk to segments."""

import numpy as np
import pandas as pd
import pytest

from psuwalk.adjacency import build_graph
from psuwalk.formation import FormationSettings, form_units
from psuwalk.frame import load_frame
from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.schemas.settings.selection import SegmentSettings
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings
from psuwalk.schemas.tables.selection import FieldSampleTable
from psuwalk.selection import draw_segments
from psuwalk.stratification import StratificationSettings, design_strata
from psuwalk.walk import draw_sample, plan_walk
from tests.selection.designs import draw, psus_of, settings_of

HOUSEHOLDS = 2000


@pytest.fixture(scope="module")
def north_carolina(reference, counties_path):
    """The tracts, and a function that draws so many years with a seed."""
    counties = FrameSettings(path=counties_path, id="GEOID", size="population", keep={"GEOID": "37*"})
    areas = load_frame(counties).areas
    graph = build_graph(areas).graph
    formed = form_units(areas, graph, FormationSettings(min_size=15_000))
    graph = graph.contract(formed.assignment.set_index("area_id")["unit_id"])
    strata = design_strata(formed.units, graph, StratificationSettings(n=20), seed=1)
    psus = strata.psus.merge(formed.units[["unit_id", "longitude", "latitude"]])
    plan = plan_walk(psus, graph, WalkSettings())

    path = reference / "data/tracts_north_carolina_2000.parquet"
    frame = FrameSettings(path=path, id="GEOID", size="households", counts=["age65"])
    tracts = load_frame(frame).areas

    def run(seed, years, **values):
        settings = SegmentSettings(frame=frame, households=HOUSEHOLDS, segments_per_psu=2, **values)
        sample = draw_sample(plan, DrawSettings(years=years), seed=seed)
        return sample, draw_segments(tracts, formed.assignment, sample, settings, psus=psus, seed=seed)

    return tracts, run


def test_north_carolina_is_self_weighting_and_fresh_where_it_can_be(north_carolina):
    tracts, run = north_carolina
    sample, result = run(seed=1, years=3, formation={"min_size": 1000})
    field = FieldSampleTable.validate(result.sample)

    assert field["weight"].to_numpy() == pytest.approx(tracts["size"].sum() / HOUSEHOLDS)
    assert set(result.segments["unit_id"]) == set(sample["unit_id"])
    assert result.segments["size"].min() >= 1000
    assert field.groupby("year")["expected_households"].sum().tolist() == pytest.approx(
        [HOUSEHOLDS] * 3, rel=0.15
    )
    assert field.query("unit_id == '37119' and year == 1")["psu_certainty"].tolist() == [True] * 5

    largest = result.segments.groupby("unit_id")["segment_probability"].max()
    visits = sample["unit_id"].value_counts()
    roomy = visits.index[(visits > 1) & (visits * largest[visits.index] <= 1)]
    assert len(roomy) >= 3
    assert not field.loc[field["unit_id"].isin(roomy), "segment_id"].duplicated().any()


def test_north_carolinas_field_files_estimate_its_totals_without_bias(north_carolina):
    tracts, run = north_carolina
    truth = tracts.set_index("area_id")[["size", "age65"]]
    estimates = []
    for seed in range(30):
        field = run(seed, years=3)[1].sample
        expansion = (field["weight"] * field["household_rate"]).to_numpy()
        estimates.append(expansion @ truth.loc[field["segment_id"]] / 3)
    estimates = pd.DataFrame(estimates)
    assert (np.abs(estimates.mean() - truth.sum()) < 3.5 * estimates.sem()).all()
    assert (estimates.sem() < 0.01 * truth.sum()).all()


def test_real_blocks_are_drawn_alike_year_by_year_and_all_at_once(reference):
    """Cambridge's tracts stand in for PSUs, so that each year forms segments beside other neighbours."""
    path = reference / "data/blocks_cambridge_2020.parquet"
    blocks = load_frame(FrameSettings(path=path, id="GEOID", size="housing_units")).areas
    tracts = sorted(set(blocks["area_id"].str[:11]))
    psus, years = psus_of(dict.fromkeys(tracts, 0.3)), {1: tracts[:10], 2: tracts[5:15]}
    settings = settings_of(households=200, segments_per_psu=2, formation={"min_size": 60})

    first = draw(blocks, psus, {1: years[1]}, settings)
    second = draw(blocks, psus, {2: years[2]}, settings, earlier=first.rotation)
    at_once = draw(blocks, psus, years, settings).sample
    pd.testing.assert_frame_equal(pd.concat([first.sample, second.sample], ignore_index=True), at_once)
    assert at_once["weight"].to_numpy() == pytest.approx(blocks["size"].sum() / 200)

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.redesign.drift import compare_frames
from psuwalk.redesign.periods import join_periods
from psuwalk.redesign.whereabouts import keep_units, locate_areas, shared_sizes
from tests.maps import grid_areas


def design(sizes, n=2):
    """One row of areas, each a PSU, in one stratum."""
    areas = grid_areas(1, len(sizes), sizes)
    psus = areas.rename(columns={"area_id": "unit_id"}).assign(
        stratum="S", probability=n * areas["size"] / sum(sizes)
    )
    return areas, pd.DataFrame({"area_id": areas["area_id"], "unit_id": areas["area_id"]}), psus


def drift_of(areas, assignment, psus, variables=()):
    return compare_frames(areas, locate_areas(areas, assignment, psus)[0], psus, variables)


def test_drift_and_cv_against_every_possible_sample():
    areas, assignment, psus = design([10, 10, 10, 10])
    now = np.array([11.0, 9, 11, 9])
    drift = drift_of(areas.assign(size=now), assignment, psus)
    assert drift.sizes["drift"].tolist() == pytest.approx([0.1, 0.1])
    estimates = [2 * sum(pair) for pair in combinations(now, 2)]
    assert drift.cvs["cv_now"].tolist() == pytest.approx([np.std(estimates) / 40] * 2)
    assert drift.cvs["cv_then"].tolist() == [0, 0]


@given(st.lists(st.floats(5, 10), min_size=4, max_size=8), st.floats(0.1, 10))
def test_even_growth_is_no_drift(sizes, growth):
    areas, assignment, psus = design(sizes)
    drift = drift_of(areas.assign(size=areas["size"] * growth), assignment, psus)
    assert drift.sizes["drift"].max() < 1e-12 and drift.cvs["cv_now"].max() < 1e-12


def test_new_ids_are_placed_by_the_map_and_new_land_is_a_warning():
    _, assignment, psus = design([10, 10, 10, 10])
    newer = (
        grid_areas(1, 6, [7, 0, 40, 5, 0, 3])
        .drop([1, 4])
        .assign(area_id=["0000", "merged", "renamed", "new"])
    )
    west, south, east, north = newer.geometry[2].bounds
    newer.loc[2, "geometry"] = shapely.box(west - 5_000, south, east + 10, north)
    newer = newer.to_crs(4326)
    whereabouts, _ = locate_areas(newer, assignment, psus)
    assert whereabouts.round(3).to_numpy().tolist() == [
        ["0000", "0000", 1],
        ["merged", "0001", 0.333],
        ["merged", "0002", 0.667],
        ["renamed", "0003", 1],
    ]
    kept = keep_units(newer, whereabouts)
    assert kept["unit_id"].tolist() == ["0000", "0002", "0003", "new"]
    assert shared_sizes(newer, whereabouts, kept)["size"].tolist() == pytest.approx(
        [7, 40 / 3, 80 / 3, 5], rel=1e-3
    )
    notes = compare_frames(newer, whereabouts, psus, ["absent"]).notes
    assert [note.level for note in notes] == ["note", "warning"] and "5.45%" in notes[1].message


def test_periods_and_predecessors():
    psus = design([1, 1, 1])[2]
    sample = {year: pd.DataFrame({"year": [year], "unit_id": ["0001"]}) for year in (5, 6, 7)}
    sample[7]["predecessor_id"] = "0002"
    strata = pd.DataFrame({"stratum": ["S"]})
    joined = join_periods(sample=sample, field={}, psus={5: psus, 7: psus}, strata={5: strata, 7: strata})
    assert joined["sample"]["period"].tolist() == [1, 1, 2]
    assert joined["sample"]["predecessor_id"].fillna("").tolist() == ["", "", "0002"]


def test_drift_weighs_each_psu_by_its_size():
    areas, assignment, psus = design([40, 30, 20, 10])
    drift = drift_of(areas.assign(size=[35.0, 30, 20, 15]), assignment, psus)
    assert drift.sizes["drift"][0] == pytest.approx((0.4 * 0.125**2 + 0.1 * 0.5**2) ** 0.5)


def test_size_that_no_psu_covers_counts_as_drift():
    _, assignment, psus = design([10, 10, 10, 10])
    areas = grid_areas(1, 5, [11, 9, 11, 9, 10])
    assert drift_of(areas, assignment, psus).sizes["drift"].tolist() == pytest.approx([0.05**0.5] * 2)


def test_with_one_strand_in_a_stratum_the_cv_is_exact():
    areas, assignment, psus = design([60, 10, 10, 10, 10, 20, 20, 20, 20, 20])
    y = [12.0, 1, 1, 1, 1, 2, 2, 2, 2, 2]
    psus = psus.assign(y=y, stratum=list("BBBBBAAAAA"))
    cvs = drift_of(areas.assign(y=y), assignment, psus, ["y"]).cvs.query("variable == 'y'")
    exact = (0.6 * (20 - 16) ** 2 + 0.4 * (10 - 16) ** 2) ** 0.5 / 26
    assert cvs["cv_now"].tolist() == pytest.approx([exact] * 2) and exact == pytest.approx(0.188422, abs=1e-6)

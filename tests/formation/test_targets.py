"""What the repair must achieve on real maps, recomputed from the assignments alone."""

import numpy as np
import pytest
import shapely

from psuwalk.adjacency import build_graph
from psuwalk.formation import FormationSettings, form_units
from psuwalk.frame import load_frame
from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.schemas.tables.formation import MethodComparison, Units
from tests.formation.truth import avoidable_splits, dissolved_metrics, undersized_pieces


def load(path, size, boundary):
    areas = load_frame(FrameSettings(path=path, id="GEOID", size=size, boundary=boundary)).areas
    return areas, build_graph(areas).graph


def check_targets(areas, graph, **options):
    repaired = form_units(areas, graph, FormationSettings(**options))
    hybrid = form_units(areas, graph, FormationSettings(repair=False, **options))
    hilbert = form_units(areas, graph, FormationSettings(repair=False, method="hilbert", **options))
    assert avoidable_splits(areas, graph, repaired.assignment, options["min_size"]) == []
    assert avoidable_splits(areas, graph, hybrid.assignment, options["min_size"]) != []
    assert repaired.assignment["unit_id"].nunique() >= 0.95 * hilbert.assignment["unit_id"].nunique()

    after, before = dissolved_metrics(areas, repaired.assignment), dissolved_metrics(areas, hybrid.assignment)
    for metric in "holes", "any_holes":
        assert after[metric].sum() <= before[metric].sum()
    for metric in "polsby_popper", "reock":
        assert after[metric].mean() >= before[metric].mean()
    for formation, truth in (repaired, after), (hybrid, before):
        for metric in "holes", "geometric_splits":
            assert formation.units[metric].tolist() == truth[metric].tolist()
        for metric in "area_km2", "perimeter_km", "polsby_popper", "reock", "convex_hull_ratio":
            np.testing.assert_allclose(formation.units[metric], truth[metric], rtol=5e-3, err_msg=metric)
    return repaired


def test_the_us_counties(counties_path):
    areas, graph = load(counties_path, "population", "state")
    formation = check_targets(areas, graph, min_size=15_000)
    assert undersized_pieces(areas, graph, 15_000) == [{"02016"}, {"25019"}]
    unit = dict(formation.assignment.to_numpy())
    assert (unit["02016"], unit["25019"]) == (unit["02013"], unit["25007"])
    split = formation.units[formation.units["splits"] > 0]
    assert split[["unit_id", "splits", "has_island"]].to_numpy().tolist() == [
        [unit["02016"], 1, True],
        [unit["25019"], 1, True],
    ]
    assert formation.units["size"].min() >= 15_000


@pytest.mark.parametrize(
    ("place", "size", "min_size"),
    [
        ("cambridge_2020", "housing_units", 120),
        ("denver_2020", "population", 280),
        ("providence_2010", "population", 280),
        ("rockland_2010", "population", 280),
    ],
)
def test_the_clean_block_files(reference, place, size, min_size):
    areas, graph = load(reference / "data" / f"blocks_{place}.parquet", size, "tract")
    check_targets(areas, graph, min_size=min_size, weights="segment")


@pytest.mark.parametrize(
    ("name", "boundary", "min_size"),
    [("us_counties_2010_500k", "state", 15_000), ("blocks_henrico_2010", "tract", 280)],
)
def test_dirty_files_run_through_to_units(reference, name, boundary, min_size):
    areas, graph = load(reference / "data" / f"{name}.parquet", "population", boundary)
    formation = form_units(areas, graph, FormationSettings(min_size=min_size))
    units = Units.validate(formation.units)
    MethodComparison.validate(formation.comparison)
    assert avoidable_splits(areas, graph, formation.assignment, min_size) == []
    assert (units["size"].sum(), units["n_areas"].sum()) == (areas["size"].sum(), len(areas))
    assert units.is_valid.all()
    drawn = shapely.area(areas.geometry.to_numpy()).sum()
    assert shapely.area(units.geometry.to_numpy()).sum() == pytest.approx(drawn, rel=1e-3)

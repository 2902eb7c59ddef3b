import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pydantic import ValidationError
from scipy.stats import rankdata

from psuwalk.errors import InputError
from psuwalk.formation import FormationSettings, MetricWeights, form, form_units
from psuwalk.parallel import on_threads
from psuwalk.schemas.settings.formation import SORTS
from psuwalk.schemas.tables.formation import Assignment, MethodComparison, Units
from tests.formation.truth import drawn, formed
from tests.maps import grid_areas, grid_graph

GRAPH = grid_graph(20, 20)
SETTINGS = FormationSettings(min_size=20, variables=["poor"])


@pytest.fixture(scope="module")
def areas():
    random = np.random.default_rng(4)
    row, column = np.divmod(np.arange(400), 20)
    areas = grid_areas(20, 20, random.geometric(0.2, 400), [f"B{n}" for n in column // 5 * 2 + row // 10])
    return areas.assign(
        poor=random.binomial(areas["size"].astype(int), 0.3).astype(float),
        kind=random.choice(["x", "y"], 400),
    )


@pytest.fixture(scope="module")
def formation(areas):
    return form_units(areas, GRAPH, SETTINGS)


def assert_same(one, other):
    assert_frame_equal(one.assignment, other.assignment, check_exact=True)
    assert_frame_equal(one.units.to_wkb(), other.units.to_wkb(), check_exact=True)
    assert_frame_equal(one.comparison, other.comparison, check_exact=True)


def test_tables_meet_their_schemas_and_survive_parquet(formation, tmp_path):
    tables = {
        Assignment: formation.assignment,
        Units: formation.units,
        MethodComparison: formation.comparison,
    }
    for schema, table in tables.items():
        schema.validate(table)
        schema.validate(table.iloc[:0])
        table.to_parquet(tmp_path / "table.parquet")
        read = gpd.read_parquet if schema is Units else pd.read_parquet
        assert_frame_equal(read(tmp_path / "table.parquet"), table)


def test_a_unit_sums_the_counts_and_takes_its_labels_from_its_largest_area(areas, formation):
    groups = areas.merge(formation.assignment).groupby("unit_id")
    for unit, (_, members) in zip(formation.units.itertuples(), groups, strict=True):
        largest = members.loc[members["size"].idxmax()]
        assert (unit.unit_id, unit.n_areas) == (members["area_id"].min(), len(members))
        assert (unit.size, unit.poor) == (members["size"].sum(), members["poor"].sum())
        assert (unit.name, unit.kind, unit.domain) == tuple(largest[["name", "kind", "domain"]])
        assert unit.geometry.equals(members.union_all())
    centres = formation.units.centroid.to_crs(4326).get_coordinates().to_numpy()
    assert formation.units[["longitude", "latitude"]].to_numpy() == pytest.approx(centres, abs=1e-4)


def test_row_order_batches_and_mapper_change_nothing(areas, formation, monkeypatch):
    jobs = []

    def far_away(function, batches):
        jobs.extend(pickle.loads(pickle.dumps(batches)))
        return pickle.loads(pickle.dumps(on_threads(2)(function, jobs)))

    monkeypatch.setattr(form, "AREAS_PER_BATCH", 120)
    shuffled = areas.sample(frac=1, random_state=1)
    assert_same(form_units(shuffled, GRAPH.subgraph(GRAPH.ids[::-1]), SETTINGS, mapper=far_away), formation)
    assert len(jobs) == 3


@pytest.mark.parametrize("kept", [["B3"], ["B0", "B7"]])
def test_a_boundarys_units_do_not_depend_on_the_other_boundaries(areas, formation, kept):
    alone = form_units(areas[areas["boundary"].isin(kept)], GRAPH, SETTINGS).units
    together = formation.units[formation.units["boundary"].isin(kept)].reset_index(drop=True)
    assert_frame_equal(alone.to_wkb(), together.to_wkb(), check_exact=True)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ("psu", [1 / 2, 1 / 4, 1 / 8] + [1 / 40] * 5),
        ("segment", [13 / 20, 3 / 20] + [1 / 30] * 6),
        ({"variance": 3, "reock": 1}, [0, 0, 3 / 4, 0, 0, 1 / 4, 0, 0]),
    ],
)
def test_the_hybrid_takes_the_sort_of_best_weighted_mean_rank(areas, weights, expected):
    options = {"min_size": 20, "variables": ["poor"], "repair": False}
    hybrid = form_units(areas, GRAPH, FormationSettings(weights=weights, **options))
    singles = [form_units(areas, GRAPH, FormationSettings(method=sort, **options)) for sort in SORTS]
    for boundary, members in areas.groupby("boundary"):
        costs = []
        for single in singles:
            units = single.units[single.units["boundary"] == boundary]
            share, total = units["size"] / units["size"].sum(), units["poor"].sum()
            costs.append(
                [
                    *units[["splits", "holes"]].mean(),
                    (share * (units["poor"] / share - total) ** 2).sum() / total**2,
                    units["perimeter_km"].mean(),
                    (units["length_km"] - units["width_km"]).mean(),
                    *-units[["reock", "polsby_popper", "convex_hull_ratio"]].mean(),
                ]
            )
        ranks = (rankdata(np.round(costs, 10), axis=0) @ expected).round(9)
        rows = hybrid.comparison.query("boundary == @boundary and method in @SORTS")
        assert rows["mean_rank"].tolist() == pytest.approx(ranks.tolist())
        assert rows["chosen_boundaries"].argmax() == ranks.argmin()
        best = singles[ranks.argmin()]
        assert_frame_equal(hybrid.assignment.loc[members.index], best.assignment.loc[members.index])


def test_the_comparison_has_every_method_overall_and_in_each_boundary(formation):
    comparison, units = formation.comparison, formation.units
    assert comparison["method"].tolist() == [*SORTS, "hybrid", "repaired"] * 9
    assert comparison["boundary"].unique().tolist() == ["all", *(f"B{number}" for number in range(8))]
    overall, *boundaries = comparison[comparison["final"]].itertuples()
    assert (overall.scope, overall.method, overall.n_units) == ("overall", "repaired", len(units))
    assert overall.reock == pytest.approx(units["reock"].mean())
    assert [row.n_units for row in boundaries] == units.groupby("boundary").size().tolist()
    assert comparison.groupby("scope")["chosen_boundaries"].sum().tolist() == [8, 8]


def test_the_hybrid_can_be_held_to_some_sorts(areas):
    settings = FormationSettings(min_size=20, sorts=["peano", "tsp"], repair=False)
    assert form_units(areas, GRAPH, settings).comparison["method"].unique().tolist() == [
        "tsp",
        "peano",
        "hybrid",
    ]


def test_the_users_own_units_are_scored_and_left_alone():
    areas, marks = drawn("aba ccc", 1.0)
    formation = formed(areas, given=marks, min_size=2)
    assert formation.assignment["unit_id"].tolist() == marks
    assert formation.units[["splits", "below_min_size"]].to_numpy().tolist() == [[1, 0], [0, 1], [0, 0]]
    final = formation.comparison.query("final and scope == 'overall'").iloc[0]
    assert (final["method"], final["split_share"]) == ("given", pytest.approx(1 / 3))
    assert [(note.level, note.message[:18]) for note in formation.notes] == [
        ("warning", "1 unit given in pi"),
        ("warning", "1 unit given under"),
    ]


def test_every_fault_of_an_assignment_is_reported_at_once():
    areas = drawn("11111")[0].assign(boundary=list("AAABB"))
    rows = [("0000", "u"), ("0000", "v"), ("0001", "w"), ("0002", None), ("0003", "w"), ("9", "u")]
    given = pd.DataFrame(rows, columns=["area_id", "unit_id"])
    with pytest.raises(InputError) as error:
        formed(areas, given=given, min_size=1, assignment="folder/mine.csv", pins=[["0000", "0001"]])
    faults = [fault.splitlines()[:-1] for fault in str(error.value).split("\n\n")]
    assert faults == [
        ["mine.csv: areas are not in the frame (1):", "  9"],
        ["mine.csv: areas are listed more than once (1):", "  0000: units u, v"],
        ["mine.csv: areas of the frame have no unit (2):", "  0002", "  0004"],
        ["mine.csv: units cross a boundary (1):", "  w: A, B"],
        ["mine.csv: pinned areas are in different units (1):", "  0000 (u), 0001 (w)"],
    ]


def test_faults_of_pins_and_variables_are_reported_at_once(areas):
    settings = FormationSettings(min_size=1, variables=["pour"], pins=[["0000", "x"], ["0000", "0399"]])
    with pytest.raises(InputError) as error:
        form_units(areas.assign(reock=1.0), GRAPH, settings)
    for words in 'Did you mean "poor"', "(1):\n  x", "0000 (B0), 0399 (B7)", "(1):\n  reock":
        assert words in str(error.value)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda areas: areas.iloc[:0], "no areas"),
        (lambda areas: areas.drop(columns="size"), "no column size"),
        (lambda areas: areas.assign(size=-1.0), "missing or negative"),
        (lambda areas: areas.assign(poor=np.nan), "missing in 400 areas"),
        (lambda areas: areas.assign(area_id="0000"), "repeated"),
        (lambda areas: areas.set_geometry(areas.boundary.array), "no polygon"),
        (lambda areas: areas.set_crs(None, allow_override=True), "no coordinate system"),
        (lambda areas: areas.set_crs(4326, allow_override=True), "do not lie on the globe"),
    ],
)
def test_a_frame_that_cannot_be_used_is_refused(areas, spoil, words):
    with pytest.raises(InputError, match=words):
        form_units(spoil(areas), GRAPH, SETTINGS)


def test_an_assignment_that_is_set_is_never_ignored(areas):
    with pytest.raises(InputError, match="pass it as given"):
        form_units(areas, GRAPH, FormationSettings(min_size=1, assignment="mine.csv"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_size": -1}, "greater than or equal to 0"),
        ({"weights": "segments"}, 'must be "psu", "segment" or a table'),
        ({"weights": {}}, "at least one metric"),
        ({"weights": {"split": 1}}, "weights.split"),
        ({"weights": {"variance": 1}}, "needs at least one count"),
        ({"pins": [["1", "1"]]}, "two different areas"),
    ],
)
def test_settings_that_make_no_sense_are_refused_once(options, words):
    with pytest.raises(ValidationError, match=words) as error:
        FormationSettings(**{"min_size": 1} | options)
    assert error.value.error_count() == 1


def test_settings_survive_being_stored():
    settings = FormationSettings(
        min_size=1,
        method="Sorted-Neighbors",
        weights=MetricWeights(holes=2),
        pins=[[1, "2"]],
        assignment="a.csv",
    )
    assert (settings.method, settings.pins) == ("sorted_neighbours", [["1", "2"]])
    assert FormationSettings.model_validate(settings.model_dump(mode="json")) == settings

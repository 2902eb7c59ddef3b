import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.parallel import on_threads
from psuwalk.schemas.settings.comparison import CompareSettings
from psuwalk.schemas.tables.comparison import FieldworkTable, PrecisionTable, SummaryTable
from tests.comparison.designs import compare, grid_design, row_of

LAYOUT = [("A", 4, 3), ("A", 4, 3), ("B", 5, 4), ("C", 1, 3)]
TABLES = {"summary": SummaryTable, "precision": PrecisionTable, "fieldwork": FieldworkTable}


@pytest.fixture(scope="module")
def full():
    options = {"min_links": [4], "deep_strands": [1, 2], "replicates": 2000}
    return compare(grid_design(LAYOUT), variables=["old"], outcomes=["poor", "old", "size"], **options)


def said(result):
    return "\n".join(f"{note.level}: {note.message}" for note in result.notes)


def assert_same(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@pytest.mark.parametrize("name", TABLES)
def test_tables_keep_their_schemas_through_parquet(full, name, tmp_path):
    table = getattr(full, name)
    table.to_parquet(tmp_path / "table.parquet")
    pd.testing.assert_frame_equal(TABLES[name].validate(pd.read_parquet(tmp_path / "table.parquet")), table)
    TABLES[name].validate(table.iloc[:0])
    columns = TABLES[name].to_schema().columns
    assert set(table) == {name for name in columns if not name.startswith("calibration_")}


def test_every_variant_is_unbiased_and_has_the_same_number_of_psus(full):
    schemes = ["fixed", "overlap", "walk", "walk_4_links", "fresh", "fixed_deep_2", "fixed_deep_1"]
    assert full.summary["scheme"].tolist() == schemes
    assert (full.precision["bias"].abs() <= 4 * full.precision["bias_error"]).all()
    for scheme in ("fixed", "fixed_deep_2", "fixed_deep_1"):
        assert full.fieldwork.loc[full.fieldwork["scheme"] == scheme, "distinct_psus"].tolist() == [
            6,
            4,
            3,
            13,
        ]


def test_deeper_strata_buy_precision_on_their_own_variable_with_degrees_of_freedom(full):
    fixed, deep = (row_of(full.precision, scheme, outcome="old") for scheme in ("fixed", "fixed_deep_1"))
    assert deep["one_year_variance"] < 0.7 * fixed["one_year_variance"]
    assert (fixed["df"], deep["df"]) == (7, 5)


def test_extra_links_lengthen_the_moves(full):
    summary = full.summary.set_index("scheme")
    assert 0 < summary.at["walk", "travel_share"] < summary.at["walk_4_links", "travel_share"] < 1
    assert (full.fieldwork["matched_km"] <= full.fieldwork["moved_km"] + 1e-9).all()


def test_the_summary_averages_domains_on_the_outcomes_that_the_design_did_not_use(full):
    used = full.precision.groupby("outcome")["used_in_design"].all().to_dict()
    assert used == {"old": True, "poor": False, "size": True}
    assert "leaves out the outcomes that the design used: old, size" in said(full)
    summary = full.summary.set_index("scheme").loc["walk"]
    rows = pd.merge(full.precision, full.fieldwork).query("scheme == 'walk' and outcome == 'poor'")
    for column in ("gain", "coverage", "travel_share", "stay_share", "df"):
        assert summary[column] == pytest.approx(rows.loc[rows["domain"].isin(["A", "B"]), column].mean())


def test_what_is_estimated_without_error_has_no_gain_and_no_coverage(full):
    exact = full.precision.query("domain == 'C' or outcome == 'size'")
    assert (exact[["bias", "one_year_variance", "pooled_variance", "change_variance"]] == 0).all(axis=None)
    assert exact[["gain", "coverage", "variance_ratio"]].isna().all(axis=None)


def test_a_systematic_design_is_compared_whether_or_not_its_plan_has_a_walk():
    draw = {"scheme": "fresh", "method": "systematic"}
    assert_same(*(compare(grid_design(LAYOUT[:1]), draw=draw, solve=solve) for solve in (True, False)))


def test_a_design_variable_under_another_name_is_recognised():
    psus, strata, graph = grid_design(LAYOUT)
    result = compare((psus.assign(poor=psus["old"]), strata, graph), walk={"variables": ["old"]}, schemes=[])
    assert "warning: The design used every outcome compared (poor)" in said(result)
    assert result.summary["gain"].tolist() == [0, 1]


def test_results_depend_on_neither_row_order_nor_threads_nor_a_solved_plan(monkeypatch):
    monkeypatch.setattr("psuwalk.comparison.tally.CELLS_IN_BATCH", 1200)
    psus, strata, graph = grid_design(LAYOUT)
    shuffled = psus.sample(frac=1, random_state=1), strata.iloc[::-1], graph
    plain = compare((psus, strata, graph))
    assert_same(plain, compare(shuffled, solve=False, options={"mapper": on_threads(2)}))
    assert row_of(plain.fieldwork, "fixed")["distinct_psus"] == 13
    assert row_of(plain.precision, "fixed")["bias_error"] > 0


def test_a_systematic_design_is_compared_with_a_walk_of_independent_strands():
    result = compare(grid_design(LAYOUT), draw={"scheme": "fixed", "method": "systematic"}, solve=False)
    assert "Under walk each strand moves on its own" in said(result)
    assert row_of(result.fieldwork, "walk")["moved_km"] > 0


def test_a_frame_without_domains_has_one_row_for_each_scheme():
    result = compare(grid_design([("all", 3, 2)]), schemes=[])
    assert FieldworkTable.validate(result.fieldwork)["scheme"].tolist() == ["fixed", "fresh"]
    assert len(PrecisionTable.validate(result.precision)) == 2


def test_counts_in_psus_that_are_never_drawn_show_as_bias():
    psus, strata, graph = grid_design([("A", 3, 2), ("B", 1, 0)])
    result = compare((psus, strata, graph), schemes=[])
    assert row_of(result.precision, "fresh", "B")["bias"] == pytest.approx(-psus["poor"].iloc[-3:].sum())
    assert "warning: PSUs that can never be drawn hold some of poor" in said(result)


def test_no_gain_is_given_where_a_fresh_draw_is_no_better():
    """Each year's values lie in a stratum of their own, so the years are independent under any scheme."""
    psus, strata, graph = grid_design([("A", 2, 2)] * 3)
    for year in (1, 2, 3):
        psus[f"y_{year}"] *= np.arange(18) // 6 == year - 1
    result = compare((psus, strata, graph), draw={"years": 3}, outcomes=["y_{year}"], schemes=[])
    assert result.summary["gain"].isna().all()
    assert "No gain is given" in said(result)


@pytest.mark.parametrize(
    ("layout", "change", "outcomes", "words"),
    [
        (LAYOUT, {}, [], "nothing to compare on"),
        (LAYOUT, {}, ["por", "y_{year}"], r'(?s)Did you mean "poor".*needs y_5.*draw\.first_year'),
        (LAYOUT, {"poor": np.nan}, ["poor"], "must be a number in every PSU"),
        (LAYOUT, {"latitude": np.nan}, ["poor"], "longitude and latitude"),
        ([("A", 1, 3)], {}, ["poor"], "Every sampled PSU is a certainty PSU"),
    ],
)
def test_impossible_comparisons_are_refused(layout, change, outcomes, words):
    psus, strata, graph = grid_design(layout)
    with pytest.raises(InputError, match=words):
        compare((psus.assign(**change), strata, graph), outcomes=outcomes, solve=False)


def test_outcomes_may_be_listed_and_survive_json():
    settings = CompareSettings(outcomes=["births_{year}", "poor"])
    assert settings.outcomes == {"births": "births_{year}", "poor": "poor"}
    assert CompareSettings.model_validate(settings.model_dump(mode="json")) == settings

import numpy as np
import pandas as pd
import pytest

import psuwalk
from psuwalk import HouseholdSettings, InputError
from psuwalk.schemas.tables.catalogue import validate_table
from psuwalk.selection import plan_households
from tests.precision import peers
from tests.precision.designs import build, design_of, grid_blocks, grid_units

PSUS = pd.DataFrame(
    {
        "unit_id": list("ABCDE"),
        "domain": ["x"] * 4 + ["y"],
        "stratum": list("12223"),
        "size": [2600.0, 800, 700, 500, 90],
        "homes": [1000.0, 400, 300, 250, 15],
        "probability": [1, 0.8, 0.7, 0.5, 1],
    }
)
EVERY = PSUS[["stratum", "unit_id"]].assign(year=2030, strand=[1, 1, 2, 3, 1])


def test_each_psu_gives_the_take_a_certain_one_more_and_a_small_one_all_it_has():
    field, notes = plan_households(PSUS, EVERY, HouseholdSettings(take=20, count="homes"))
    assert validate_table("field", field)["expected_households"].tolist() == pytest.approx(
        [52, 20, 20, 20, 15]
    )
    # Weighted up, the households of any sample have the frame's total as their expectation.
    assert (field["psu_probability"] * field["expected_households"]) @ field["weight"] == pytest.approx(1965)
    assert "fewer households than the take (E)" in notes[0].message


def test_with_segments_the_take_is_that_of_each_segment():
    units, graph = grid_units(4, 6)
    design = design_of(segments={"segments_per_psu": 2}, households={"take": {"D0": 7, "D1": 11}})
    built, blocks = build(units, graph, design), grid_blocks(units)
    sample = psuwalk.draw_sample(built.plan, design.draw, seed=1)
    arguments = (built.assignment, sample, design.segments)
    field = psuwalk.draw_segments(
        blocks, *arguments, psus=built.psus, households=design.households, seed=1
    ).sample
    ordinary = field[~field.groupby("unit_id")["segment_certainty"].transform("any")]
    assert ordinary["expected_households"].to_numpy() == pytest.approx(
        ordinary["domain"].map({"D0": 7, "D1": 11})
    )
    with pytest.raises(InputError, match="give one of"):
        psuwalk.draw_segments(blocks, *arguments, psus=built.psus, seed=1)


def nested_sample(random, psus, psu_sd, segment_sd):
    """Unequal numbers of segments and of households, in strata whose means differ widely."""
    psu = np.repeat(np.arange(psus), random.integers(1, 6, psus))
    segment = np.repeat(np.arange(len(psu)), random.integers(1, 12, len(psu)))
    effects = (random.normal(0, psu_sd, psus)[psu] + random.normal(0, segment_sd, len(psu)))[segment]
    table = pd.DataFrame({"unit_id": psu[segment], "segment_id": segment % 7, "stratum": psu[segment] % 2})
    return table.assign(y=table["stratum"] + effects + random.normal(size=len(segment)))


def test_intraclass_correlations_are_recovered_from_an_unbalanced_sample():
    responses = nested_sample(np.random.default_rng(1), 6000, 0.3, 0.4)
    responses.loc[::9, "y"] = np.nan
    found = psuwalk.estimate_iccs(responses, ["y"], segment="segment_id", strata=["stratum"]).iloc[0]
    assert found["psu_icc"] == pytest.approx(0.09 / (0.25 + 0.09 + 0.16 + 1), abs=0.006)
    assert found["segment_icc"] == pytest.approx(0.16 / 1.16, abs=0.01)


def test_a_balanced_sample_gives_the_textbook_estimate_and_one_that_cannot_tell_gives_none():
    responses = pd.DataFrame({"unit_id": list("aabbcc"), "y": [1.0, 3, 4, 6, 8, 8], "same": 1.0})
    found = psuwalk.estimate_iccs(responses, ["y", "same"])
    between, within = 2 * np.var([2, 5, 8], ddof=1), 4 / 3
    assert found["psu_icc"][0] == pytest.approx(min((between - within) / 2 / responses["y"].var(), 0.99))
    assert found.iloc[1, 2:].isna().all() and found["segment_icc"].isna().all()
    assert psuwalk.estimate_iccs(responses, ["y"], strata=["unit_id"])["psu_icc"].isna().all()


def test_variance_components_are_those_of_enumerating_one_psu_and_one_element():
    elements = pd.DataFrame({"psu": list("aaabbbbcc"), "y": [1.0, 2, 6, 3, 3, 4, 9, 0, 5]})
    psus = (
        elements.assign(squares=elements["y"] ** 2)
        .groupby("psu")
        .agg(n=("y", "size"), y=("y", "sum"), squares=("squares", "sum"))
    )
    found = psuwalk.variance_components(psus.index, psus["n"], psus["y"], psus["squares"])
    of_psu, mean = elements.groupby("psu")["y"], elements["y"].mean()
    assert found.between_psus == pytest.approx(of_psu.transform("mean").var(ddof=0) / mean**2)
    assert found.within_psus == pytest.approx(of_psu.transform("var").mean() / mean**2)


def test_no_sample_near_the_optimal_one_is_more_precise_for_the_money():
    parts, prices = np.array([0.02, 0.1, 0.9]), np.array([500, 100, 20])
    best = psuwalk.optimal_takes(parts, prices, budget=1e5)
    units = np.cumprod(best.takes) * np.random.default_rng(1).uniform(0.9, 1.1, (200, 3))
    assert best.cost == pytest.approx(1e5)
    assert (np.sqrt((parts / units).sum(axis=1) * (units @ prices) / 1e5) >= best.cv).all()
    assert psuwalk.optimal_takes(parts, prices, cv=best.cv, psus=best.takes[0]).takes == pytest.approx(
        best.takes
    )


def test_practools_components_and_optimal_takes_are_matched(reference):
    figures = list(peers.practools_figures(reference))
    assert len(figures) == 55
    assert all(peers.agrees(case, name, theirs, ours) for case, name, theirs, ours in figures)


def test_on_r2beats_example_the_targets_are_met_by_its_own_formula_at_less_cost(reference):
    example = peers.R2beat(reference)
    ours = example.ours_by_their_formula(10)
    assert example.worst_share_of_target(ours) <= 1
    assert peers.count_sample(ours) @ [10, 1] < peers.count_sample(example.theirs()) @ [10, 1]

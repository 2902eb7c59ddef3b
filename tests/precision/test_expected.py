from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import psuwalk
from psuwalk import InputError
from psuwalk.precision.checking import domain_faults
from tests.precision.designs import build, design_of, grid_blocks, grid_units
from tests.precision.simulation import Field, counted, guessed, simulate_errors

INDICATORS = {
    "poor": {"count": "poor"},
    "stunted": {"count": "stunted", "base": "children"},
    "guessed": {"proportion": 0.3, "psu_icc": 0.04, "segment_icc": 0.1},
}
HOUSEHOLDS = {"take": {"D0": 25, "*": 60}, "response_rate": {"D0": 0.8, "D1": 0.5}, "count": "households"}
POOR = {"indicators": {"poor": INDICATORS["poor"]}}


def assert_near(stated, simulated):
    misses = (stated / simulated - 1).abs()
    assert len(misses) == 9 and misses.notna().all() and misses.max() < 0.05, misses


@pytest.mark.parametrize(
    "draw",
    [
        {"scheme": "walk"},
        {"scheme": "fixed", "method": "systematic"},
        {"scheme": "fresh"},
        {"scheme": "overlap"},
        {"scheme": "walk", "method": "simple_random"},
    ],
)
def test_the_stated_errors_are_those_of_a_full_simulation(draw):
    design = design_of(draw=draw | {"years": 3}, households=HOUSEHOLDS, precision={"indicators": INDICATORS})
    built = build(*grid_units(6, 8), design)
    stated, field = built.stated()["se"], Field(built)
    psus = field.of_psu
    populations = {
        "poor": counted((psus["poor"] / psus["size"]).to_numpy(), psus["size"]),
        "stunted": counted((psus["stunted"] / psus["children"]).to_numpy(), psus["children"]),
        "guessed": guessed(0.3, 0.04),
    }
    for name, population in populations.items():
        assert_near(stated.xs(name, level="indicator"), simulate_errors(field, population, 6000))


@pytest.mark.parametrize(
    ("scheme", "segments", "take"),
    [("walk", {}, 12), ("fixed", {}, 12), ("fresh", {"households": 300}, None)],
)
def test_with_rotating_segments_too(scheme, segments, take):
    units, graph = grid_units(6, 8)
    design = design_of(
        draw={"scheme": scheme, "years": 3},
        segments={"segments_per_psu": 3} | segments,
        households={"take": take, "response_rate": 0.7, "count": "households"},
        precision={"indicators": {"guessed": INDICATORS["guessed"]}},
    )
    built = build(units, graph, design, grid_blocks(units))
    stated = built.stated().xs("guessed", level="indicator")
    assert_near(stated["se"], simulate_errors(Field(built), guessed(0.3, 0.04, 0.1), 6000))
    assert (stated["segment_share"] > 0.02).all()
    assert stated.filter(like="_share").sum(axis=1).to_numpy() == pytest.approx(1)


def test_a_simple_random_sample_of_whole_psus_has_the_variance_of_full_enumeration():
    units, graph = grid_units(1, 7, 1)
    design = design_of(
        stratification={"n": 3, "strata": 1},
        draw={"scheme": "fresh", "method": "simple_random", "years": 4},
        precision=POOR,
    )
    built = build(units.assign(size=1000.0, poor=units["poor"] // 20), graph, design)
    errors = [np.mean(sample) for sample in combinations(built.psus["poor"] / 1000, 3)]
    expected = built.expect()
    own = expected.table.query("domain == 'all'")
    assert own["se"].to_numpy() == pytest.approx(np.std(errors) * np.sqrt([1, 1 / 4, 2]), rel=0.02)
    assert list(own["df"]) == [2, 8, 4] and (own["psu_share"] == 1).all()
    assert "first stage only" in expected.notes[-1].message


def test_a_census_of_psus_has_the_textbook_variance_of_a_stratified_sample():
    units, graph = grid_units(1, 3, 1)
    units = units.assign(size=[500.0, 500, 500], poor=[50.0, 100, 400])
    stated = build(
        units, graph, design_of(stratification={"n": 3}, households={"take": 50}, precision=POOR)
    ).stated()
    variance = sum(p * (1 - p) * (1 - 50 / 500) / 50 for p in (0.1, 0.2, 0.8)) / 9
    assert stated.loc["all", "se"].to_numpy() == pytest.approx(np.sqrt(variance * np.array([1, 1 / 3, 2])))
    assert stated.loc["all", "df"].tolist() == [147, 441, 294]


def test_targets_come_from_the_indicator_or_else_the_section_and_misses_are_warned_of():
    indicators = {"poor": {"count": "poor", "cv": {"all": 0.001, "*": 0.9}}, "other": {"mean": 5, "sd": 2}}
    precision = {"indicators": indicators, "cv": 0.5, "change_se": {"D1": 1e-4}, "min_df": {"D0": 50}}
    expected = build(*grid_units(4, 6), design_of(households={"take": 20}, precision=precision)).expect()
    table = expected.table.set_index(["domain", "indicator", "span"])
    assert table["target"].xs("pooled", level="span").tolist() == [0.9, 0.5, 0.9, 0.5, 0.001, 0.5]
    assert set(table.index[~table["met"]]) == {
        ("all", "poor", "pooled"),
        ("D1", "poor", "change"),
        ("D1", "other", "change"),
    }
    assert table["fitted"].groupby("indicator").all().to_dict() == {"other": False, "poor": True}
    words = ["psu_icc = 0.02, which is a placeholder", "3 targets", "min_df in 1 domain: D0"]
    assert all(word in note.message for word, note in zip(words, expected.notes, strict=True))


def test_the_order_of_rows_and_the_draws_seed_change_nothing():
    design = design_of(households={"take": 20}, precision=POOR)
    built = build(*grid_units(4, 6), design)
    before = built.stated()
    built.psus = built.psus.sample(frac=1, random_state=1).set_index("unit_id")
    built.design = design.model_copy(update={"draw": design.draw.model_copy(update={"seed": 99})})
    pd.testing.assert_frame_equal(built.stated(), before)


def test_a_domain_without_blocks_is_left_out_and_named():
    units, graph = grid_units(4, 6)
    design = design_of(segments={}, households={"take": {"D0": 5}}, precision=POOR | {"segment_icc": 0.1})
    expected = build(units, graph, design, grid_blocks(units[units["domain"] == "D0"])).expect()
    assert set(expected.table["domain"]) == {"D0", "all"} and "leaves out D1" in expected.notes[0].message


@pytest.mark.parametrize(
    ("indicator", "words"),
    [
        ({"count": "size", "base": "poor"}, "must be a share of"),
        ({"count": "pour"}, 'Did you mean "poor"'),
        ({"proportion": {"D0": 0.1}}, "no value for D1"),
        ({"proportion": 0.1, "cv": {"D7": 0.1}}, 'indicators.y.cv names "D7"'),
    ],
)
def test_an_indicator_that_does_not_fit_the_frame_is_refused(indicator, words):
    design = design_of(households={"take": 5}, precision={"indicators": {"y": indicator}})
    with pytest.raises(InputError, match=words):
        build(*grid_units(4, 6), design).expect()
    assert bool(list(domain_faults(design, ["D0", "D1"]))) == ("count" not in indicator)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"households": {"response_rate": 0.5}}, "take is needed"),
        ({"households": {"take": 5}, "segments": {"households": 100}}, "give one of households.take"),
        ({"segments": {}}, "give one of households.take"),
        ({"households": {"take": 5, "response_rate": 70}}, "less than or equal to 1"),
        ({"precision": {"cv": 0.1}}, "needs an indicator"),
        ({"precision": POOR | {"cv": 5}}, "write 0.05"),
        ({"precision": {"indicators": {"y": {"mean": 3}}}}, "go together"),
        ({"precision": {"indicators": {"y": {"count": "poor", "psu_icc": 0.1}}}}, "not needed"),
        ({"size": {"take": (9, 3)}}, "least comes first"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(sections, words):
    with pytest.raises(ValidationError, match=words):
        design_of(**sections)


def test_a_held_out_column_has_the_cv_that_its_own_formula_gives_and_shows_the_optimism():
    units, graph = grid_units(10, 12, 1)
    random = np.random.default_rng(2)
    units[["this", "next"]] = random.poisson(units[["size", "size"]] * 0.01).astype(float)
    settings = psuwalk.StratificationSettings(
        n=24, variables=["this"], held_out={"this": "next"}, cv=0.012, penalty=1
    )
    strata = psuwalk.design_strata(units, graph, settings, seed=1, walkable=False)
    drawn = units.merge(strata.psus).query("probability < 1").groupby("stratum")
    variance = sum(
        (own["size"].sum() * (own["next"] ** 2 / own["size"]).sum() - own["next"].sum() ** 2)
        / own["probability"].sum()
        for _, own in drawn
    )
    row = strata.precision.iloc[0]
    assert row["cv_held_out"] == pytest.approx(np.sqrt(variance) / units["next"].sum())
    assert row["cv_held_out"] > 2 * row["cv"] and "held-out column misses" in strata.notes[-1].message

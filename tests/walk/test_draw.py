"""Schemes and methods give the probabilities they state, and a year can be drawn from the one before."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from psuwalk.errors import InputError
from psuwalk.geography import distance_km
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings
from psuwalk.schemas.tables.walk import Sample
from psuwalk.walk import Plan, draw_sample, placing, plan_walk, sample_notes, simulate, step_sample
from tests.maps import grid_graph
from tests.walk.designs import SLIDES, assert_frequencies, line, planned, queen, stratum

SCHEMES = ["walk", "fixed", "fresh", "overlap"]
REPLICATES = 20_000


@pytest.fixture(scope="module", params=[1, 2])
def plan(request):
    """A stratum with a certain and an empty PSU among others, a take-all stratum and one with no sample."""
    psus = stratum(np.ones(15), 1).assign(
        stratum=[*"AAAAAABBBBBB", "C", "C", "Z"],
        probability=[0.5, 0.7, 0.2, 0.6, 0.3, 0.7, 0.4, 1, 0.3, 0, 0.1, 0.2, 1, 1, 0],
    )
    return plan_walk(psus, queen(5, 3), WalkSettings(steps=request.param, min_jump=0.05))


def year_of(sample, year):
    return sample[sample["year"] == year].reset_index(drop=True)


@pytest.mark.parametrize(
    "settings", [*({"scheme": s} for s in SCHEMES), {"scheme": "fresh", "method": "systematic"}]
)
def test_every_year_has_the_stated_probabilities(plan, settings):
    rows = simulate(plan, DrawSettings(years=4, **settings), seed=1, replicates=REPLICATES)
    assert rows.shape == (REPLICATES, 4, 7) and (np.diff(np.sort(rows)) > 0).all()
    for year in range(4):
        counts = np.bincount(rows[:, year].ravel(), minlength=15)
        assert_frequencies(counts, plan.weights["probability"], REPLICATES)
    for strand in range(3):
        assert_frequencies(np.bincount(rows[:, 0, strand]), plan.weights["probability"][:6] / 3, REPLICATES)


def test_fixed_psus_stay_and_fresh_draws_are_independent(plan):
    for scheme in ("fixed", "overlap"):
        rows = simulate(plan, DrawSettings(scheme=scheme), seed=1, replicates=50)
        assert (rows == rows[:, :1]).all()
    rows = simulate(plan, DrawSettings(scheme="fresh", years=2), seed=1, replicates=REPLICATES)
    twice = [(rows == unit).any(axis=2).all(axis=1).sum() for unit in range(15)]
    assert_frequencies(twice, plan.weights["probability"] ** 2, REPLICATES)


@pytest.mark.parametrize("method", ["simple_random", "systematic", "conditional_poisson"])
def test_ten_of_77_is_always_ten(method):
    rows = simulate(
        plan_walk(stratum(np.ones(77), 10), line(77), WalkSettings(), solve=False),
        DrawSettings(scheme="fixed", method=method, years=1),
        seed=2,
        replicates=REPLICATES,
    )[:, 0]
    assert rows.shape[1] == 10 and (np.diff(np.sort(rows)) > 0).all()
    assert_frequencies(np.bincount(rows.ravel()), 10 / 77, REPLICATES)
    first_two = ((rows < 2).sum(axis=1) == 2).sum()
    assert_frequencies(first_two, 0 if method == "systematic" else 10 / 77 * 9 / 76, REPLICATES)


@pytest.mark.parametrize("start", [0.0, np.nextafter(1, 0)])
def test_a_systematic_draw_survives_rounding_at_either_end(start):
    probability = np.full(77, 10 / 77)
    (chosen,) = placing.choose(probability, probability, 10, "systematic", np.full((1, 77), start))
    assert len(set(chosen)) == 10 and chosen.max() < 77


def test_the_exponential_method_draws_one_in_proportion_to_size():
    rows = simulate(
        planned(SLIDES, 1, queen(3, 3)), DrawSettings(method="exponential"), seed=3, replicates=REPLICATES
    )
    for year in (0, 4):
        assert_frequencies(np.bincount(rows[:, year, 0]), SLIDES, REPLICATES)


def test_methods_that_would_misstate_the_probabilities_are_refused(plan):
    with pytest.raises(InputError, match=r"one PSU a stratum.*\n  A: 3 PSUs"):
        draw_sample(plan, DrawSettings(method="exponential"), seed=1)
    with pytest.raises(InputError, match="equal probabilities"):
        simulate(plan, DrawSettings(method="simple_random"), seed=1, replicates=1)
    with pytest.raises(ValidationError, match="sort_by needs method"):
        DrawSettings(method="conditional_poisson", sort_by="province")
    with pytest.raises(InputError, match="independent_strands=True"):
        draw_sample(plan, DrawSettings(method="systematic"), seed=1)
    systematic = draw_sample(plan, DrawSettings(scheme="fixed", method="systematic", years=1), seed=1)
    with pytest.raises(InputError, match="systematic sample cannot walk"):
        step_sample(plan, systematic, DrawSettings(), seed=1, wave=1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_stepping_from_stored_tables_gives_the_same_years(plan, scheme, tmp_path):
    def stored(table):
        table.sample(frac=1, random_state=1).to_parquet(tmp_path / "table.parquet")
        return pd.read_parquet(tmp_path / "table.parquet")

    settings = DrawSettings(scheme=scheme, first_year=2030, years=4)
    sample = Sample.validate(draw_sample(plan, settings, seed=7))
    rebuilt = Plan(stored(plan.weights), stored(plan.transitions), stored(plan.diagnostics))
    current = year_of(sample, 2030)
    for wave in range(1, 4):
        current = step_sample(rebuilt, stored(current), settings, seed=7, wave=wave)
        pd.testing.assert_frame_equal(current, year_of(sample, 2030 + wave), check_exact=True)
    rows = simulate(rebuilt, settings, seed=7, replicates=3)
    assert rebuilt.weights["unit_id"].iloc[rows[0].ravel()].tolist() == sample["unit_id"].tolist()


def test_a_draw_does_not_depend_on_what_else_is_asked_for(plan, monkeypatch):
    rows = simulate(plan, DrawSettings(years=6), seed=4, replicates=40)
    monkeypatch.setattr(placing, "NUMBERS_AT_ONCE", 50)
    fewer = simulate(plan, DrawSettings(years=3, first_year=1999), seed=4, replicates=25)
    np.testing.assert_array_equal(fewer, rows[:25, :3])
    alone = Plan(
        *(table[table["stratum"] == "A"] for table in (plan.weights, plan.transitions, plan.diagnostics))
    )
    np.testing.assert_array_equal(
        simulate(alone, DrawSettings(years=6), seed=4, replicates=40), rows[..., :3]
    )
    assert (simulate(plan, DrawSettings(years=6), seed=5, replicates=40) != rows).any()


def test_a_strand_that_does_not_hop_moves_to_a_neighbour():
    plan = planned([1, 2, 1.5] * 4, 3, grid_graph(4, 3))
    sample = draw_sample(plan, DrawSettings(years=60), seed=1)
    row, column = np.divmod(sample["unit_id"].astype(int).to_numpy().reshape(60, 3), 3)
    blocks = abs(np.diff(row, axis=0)) + abs(np.diff(column, axis=0))
    hops, km = (sample[name].to_numpy().reshape(60, 3) for name in ("hops", "moved_km"))
    assert (blocks <= 1 + hops[1:]).all() and hops.any() and np.isnan(km[0]).all()
    np.testing.assert_allclose(
        km[1:], distance_km(column[:-1] / 10, row[:-1] / 10, column[1:] / 10, row[1:] / 10)
    )
    assert f"In {(hops > 0).sum()} of 177 yearly steps" in sample_notes(sample)[-1].message


def test_notes_tell_stays_from_returns():
    sample = draw_sample(planned([1] * 3, 2, line(3), min_jump=0.3), DrawSettings(years=40), seed=1)
    stays = sample["moved_km"] == 0
    returns = (stays & (sample["hops"] > 0)).sum()
    assert (
        f"in {stays.sum()} of 78 yearly steps, {returns} of them by coming" in sample_notes(sample)[0].message
    )
    assert sample_notes(year_of(sample, 1)) == []


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.iloc[1:], "stratum A, strand 1"),
        (lambda rows: pd.concat([rows, rows[:1]]), "stratum A, strand 1"),
        (lambda rows: rows.assign(year=range(7)), "one year, not 7"),
        (lambda rows: rows.replace({"unit_id": {rows["unit_id"][0]: "nowhere"}}), "strand 1: nowhere"),
        (
            lambda rows: rows.replace({"unit_id": {rows["unit_id"][0]: rows["unit_id"][1]}}),
            "cannot have drawn",
        ),
        (lambda rows: rows.replace({"unit_id": {rows["unit_id"][4]: "0009"}}), "strand 2: 0009"),
        (lambda rows: rows.assign(previous_id="0014"), "no step from where"),
    ],
)
def test_a_sample_of_another_plan_is_refused(plan, spoil, message):
    current = draw_sample(plan, DrawSettings(years=1), seed=1)
    with pytest.raises(InputError, match=message):
        step_sample(plan, spoil(current), DrawSettings(), seed=1, wave=1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda steps: steps.iloc[1:],
        lambda steps: steps.iloc[:0],
        lambda steps: steps.assign(probability=steps["probability"].round(2)),
        lambda steps: steps.assign(to_id=steps["to_id"].replace("0001", "0002")),
        lambda steps: steps.assign(to_id=steps["to_id"].replace("0001", "nowhere")),
    ],
)
def test_damaged_transitions_are_refused(plan, spoil):
    with pytest.raises(InputError, match="transitions"):
        draw_sample(Plan(plan.weights, spoil(plan.transitions), plan.diagnostics), DrawSettings(), seed=1)

"""The rehearsal below the PSU, against the truth and against the precision that a run states."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.errors import InputError
from psuwalk.estimation import rehearse
from psuwalk.estimation.respondents import segment_levels
from psuwalk.precision.expected import expect_precision
from psuwalk.precision.indicators import counted_indicator
from psuwalk.schemas.settings.estimation import EstimationSettings
from psuwalk.schemas.settings.precision import PrecisionSettings
from psuwalk.schemas.settings.selection import HouseholdSettings
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings
from psuwalk.selection import draw_segments, plan_households
from psuwalk.walk import draw_sample, plan_walk
from tests.comparison.designs import grid_design
from tests.selection.designs import blocks_of, settings_of

DOMAINS, SEEDS = 40, 3
PRECISION = PrecisionSettings(
    window=3,
    segment_icc=0.15,
    indicators={
        "poverty": {"count": "poor"},
        "jobless": {"count": "idle", "base": "workers"},
        "smoking": {"proportion": 0.3, "psu_icc": 0.05},
        "rent": {"mean": 50, "sd": 20, "psu_icc": 0.1},
    },
)


class Survey:
    """Domains of twelve PSUs, three of them drawn, and of three certainty PSUs."""

    def __init__(self, domains, households, *, segmented, scheme="walk"):
        layout = [(f"D{k:02d}", rows, 3) for k in range(domains) for rows in (4, 1)]
        psus, self.strata, graph = grid_design(layout)
        psus[["size", "poor"]] = (4 * psus[["size", "poor"]]).round()
        workers = (psus["size"] * 0.6).round()
        self.psus = psus.assign(
            poor=psus["poor"] // 5 + psus["size"] // 5, workers=workers, idle=workers // 4
        )
        self.plan = plan_walk(psus, graph, WalkSettings(steps=1), solve=scheme == "walk")
        self.draw, self.households = DrawSettings(scheme=scheme, years=3), HouseholdSettings(**households)
        self.settings = None
        if segmented:
            self.settings = settings_of(segments_per_psu=2, households=None)
            shares = np.array([2, 3, 3, 4, 4, 4, 6, 6]) / 32
            self.blocks = blocks_of({unit.unit_id: unit.size * shares for unit in psus.itertuples()})

    def below(self, sample, seed):
        if self.settings is None:
            return {"field": plan_households(self.psus, sample, self.households)[0]}
        areas = self.psus[["unit_id"]].assign(area_id=self.psus["unit_id"])
        drawn = draw_segments(
            self.blocks, areas, sample, self.settings, psus=self.psus, seed=seed, households=self.households
        )
        self.ground = drawn.ground
        return {"field": drawn.sample, "segments": drawn.segments, "ground": drawn.ground}

    def rehearse(self, seed=1, change=dict, outcomes=None, years=3, **settings):
        sample = draw_sample(self.plan, self.draw.model_copy(update={"years": years}), seed=seed)
        given = {"households": self.households, "precision": PRECISION, **self.below(sample, seed)}
        estimation = EstimationSettings(rehearsal={"outcomes": outcomes or {"poor": "poor"}}, **settings)
        return rehearse(self.psus, sample, self.strata, estimation, seed=seed, **change(given))


def said(result):
    return "\n".join(f"{note.level}: {note.message}" for note in result.notes)


@pytest.mark.parametrize(("scheme", "segmented", "take"), [("walk", False, 20), ("fixed", True, 10)])
def test_the_errors_of_rehearsals_are_those_that_the_run_states(scheme, segmented, take):
    survey = Survey(DOMAINS, {"take": take, "response_rate": 0.7}, segmented=segmented, scheme=scheme)
    windows = {"windows": ["1-3", "2"], "differences": [["3", "2"]]}
    rows = pd.concat(survey.rehearse(seed, **windows).estimates for seed in range(SEEDS))
    below = {"segments": survey.settings, "ground": survey.ground} if segmented else {}
    stated = expect_precision(
        survey.psus,
        survey.strata,
        survey.plan,
        PRECISION,
        draw=survey.draw,
        households=survey.households,
        **below,
    ).table
    rows = rows.query("statistic == 'ratio' and domain != 'all'").rename(columns={"variable": "indicator"})
    rows["span"] = rows["window"].map({"1-3": "pooled", "2": "year", "3 minus 2": "change"})
    rows = rows.merge(
        stated[["domain", "indicator", "span", "se"]],
        on=["domain", "indicator", "span"],
        suffixes=("", "_stated"),
    )
    rows["z"] = (rows["estimate"] - rows["truth"]) / rows["se_stated"]
    rows["variance"] = (rows["se"] / rows["se_stated"]) ** 2
    assert rows.groupby(["indicator", "span"])["z"].mean().abs().max() < 4 / np.sqrt(DOMAINS * SEEDS)
    for by in ("indicator", "span"):
        assert rows.groupby(by)["z"].std().between(0.85, 1.15).all()


@pytest.mark.parametrize("segmented", [False, True])
def test_a_census_of_households_gives_what_whole_psus_do(segmented):
    survey = Survey(2, {"take": 10_000}, segmented=segmented)
    surveyed, whole = (survey.rehearse(change=change).estimates for change in (dict, lambda _: {}))
    surveyed = surveyed.query("variable == 'poor'").reset_index(drop=True)
    assert surveyed["truth"].tolist() == pytest.approx(whole["truth"].tolist())
    assert surveyed["estimate"].tolist() == pytest.approx(
        whole["estimate"].tolist(), rel=0.01 * segmented + 1e-9
    )


def test_a_year_is_the_same_however_many_follow_and_whatever_the_order_of_rows():
    survey = Survey(1, {"take": 5, "response_rate": 0.5}, segmented=True)

    def shuffle(given):
        return given | {name: given[name].sample(frac=1, random_state=1) for name in ("field", "segments")}

    one, other = survey.rehearse(windows="1", years=1), survey.rehearse(change=shuffle, windows="1")
    pd.testing.assert_frame_equal(one.estimates, other.estimates)
    assert "the respondents are simulated" in said(one)


def test_what_cannot_be_simulated_is_observed_whole_and_said_to_be():
    survey = Survey(2, {"take": 5, "response_rate": 0.8}, segmented=True)
    survey.psus["year"] = -3.0 * survey.psus["poor"]
    outcomes = {"poor": "poor", "unit_id": "year"}
    result = survey.rehearse(
        change=lambda given: given | {"field": given["field"].query("domain == 'D00'")}, outcomes=outcomes
    )
    assert "observes PSUs whole where the field file has no households" in said(result)
    assert "all households of a PSU give the same unit_id" in said(result)
    whole = survey.rehearse(change=lambda _: {}, outcomes=outcomes).estimates
    both = result.estimates.merge(whole, on=["domain", "variable", "statistic"]).query("domain == 'D01'")
    assert len(both) == 4 and both["estimate_x"].tolist() == pytest.approx(both["estimate_y"].tolist())
    assert both["se_x"].tolist() == pytest.approx(both["se_y"].tolist())
    with pytest.raises(InputError, match="needs the table of all segments"):
        survey.rehearse(change=lambda given: given | {"segments": None})


def test_too_many_households_leave_the_first_stage_and_a_warning(monkeypatch):
    monkeypatch.setattr("psuwalk.estimation.rehearsal.MOST_HOUSEHOLDS", 10)
    result = Survey(1, {"take": 5}, segmented=False).rehearse()
    assert "warning: The rehearsal is of the first stage only" in said(result) and len(result.analysis) == 18


@given(st.floats(0, 1), st.floats(0, 0.95), st.lists(st.integers(0, 50), max_size=8), st.integers(0, 99))
def test_segments_keep_their_psus_level_exactly(level, icc, sizes, seed):
    indicator = counted_indicator("x", np.array([level]), np.ones(1), np.ones(1), icc)
    sizes = np.array([3.0, *sizes])
    levels = segment_levels(indicator, 0, level, sizes, np.random.default_rng(seed).random(len(sizes)))
    assert np.average(levels, weights=sizes) == pytest.approx(level, abs=1e-9)
    assert ((levels[sizes > 0] >= -1e-12) & (levels[sizes > 0] <= 1 + 1e-12)).all()


@pytest.mark.parametrize("level", [0.1, 0.5, 0.8])
def test_segments_have_the_stated_intraclass_correlation(level):
    indicator = counted_indicator("x", np.array([level]), np.ones(1), np.ones(1), 0.05)
    numbers = np.random.default_rng(1).random((40, 200))
    spread = np.mean([segment_levels(indicator, 0, level, np.ones(200), own).var() for own in numbers])
    assert spread / (level * (1 - level)) == pytest.approx(0.05, rel=0.08)


def test_the_indicators_alone_can_be_rehearsed():
    survey = Survey(1, {"take": 5}, segmented=False)
    sample, settings = draw_sample(survey.plan, survey.draw, seed=1), EstimationSettings(rehearsal={})
    tables = survey.psus, sample, survey.strata, settings
    result = rehearse(*tables, precision=PRECISION, **survey.below(sample, 1))
    truth = result.estimates.query("domain == 'all'").set_index("variable")["truth"]
    assert set(truth.index) == set(PRECISION.indicators)
    assert truth["jobless"] == pytest.approx(survey.psus["idle"].sum() / survey.psus["workers"].sum())
    with pytest.raises(InputError, match="nothing to rehearse"):
        rehearse(*tables)

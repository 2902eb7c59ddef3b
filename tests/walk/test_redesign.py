"""A redesign gives the new probabilities exactly, and keeps most of the sample. Tested by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

from psuwalk.errors import InputError
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings
from psuwalk.schemas.tables.walk import Sample
from psuwalk.walk import Plan, carry_over, draw_sample, measure_overlap, plan_walk, step_sample
from tests.walk.designs import assert_frequencies, complete, copied, copied_plan, line, planned, stratum
from tests.walk.enumeration import Model

COPIES = 2500


def unchanged(plan):
    ids = plan.weights["unit_id"]
    return pd.DataFrame({"old_id": ids, "new_id": ids, "size": 1.0})


def plan_of(strata, probability, **settings):
    psus = stratum(np.ones(len(strata)), 1).assign(stratum=list(strata), probability=probability)
    return plan_walk(psus, complete(len(strata)), WalkSettings(**settings))


def redesigned(old, new, shared, settings, copies=COPIES):
    """Many independent redesigns, as one: the new plan, its first year, and the overlap."""
    old, new, shared = copied_plan(old, copies), copied_plan(new, copies), copied(shared, copies)
    sample = draw_sample(old, settings, seed=1)
    current = sample[sample["year"] == settings.years]
    carried = carry_over(old, current, new, shared, settings, seed=2)
    return new, carried, measure_overlap(old, current, new, shared, carried)


def assert_probabilities(sample, plan, copies=COPIES):
    counts = sample["unit_id"].str[-4:].value_counts().reindex(plan.weights["unit_id"], fill_value=0)
    assert_frequencies(counts, plan.weights["probability"], copies)


def test_the_new_design_is_exact_after_every_kind_of_change_and_so_is_its_walk():
    """PSUs merge, split, appear, vanish, change name and stratum, and enter and leave certainty."""
    old = plan_of("AAAABBBC", [0.7, 0.2, 0.6, 0.5, 0.1, 0.6, 0.3, 1])
    new = plan_of("XXXXYYYYZ", [0.3, 0.8, 0.5, 0.4, 0.45, 0.25, 0.3, 0, 1], min_jump=0.15)
    pairs = [
        (0, 2, 5),
        (1, 2, 2),
        (2, 0, 3),
        (2, 4, 3),
        (3, 8, 5),
        (5, 1, 6),
        (7, 3, 9),
        (4, 7, 0),
        (0, 5, 1),
    ]
    shared = pd.DataFrame(
        [(f"{a:04d}", f"{b:04d}", m) for a, b, m in pairs], columns=["old_id", "new_id", "size"]
    )
    settings = DrawSettings(years=2)
    copies, sample, overlap = redesigned(old, new, shared, settings)
    assert set(Sample.validate(sample)["year"]) == {3}
    assert overlap.bound == pytest.approx(COPIES * (0.5 + 0.3 + 0.5 + 0.6 + 0.4))
    assert overlap.kept > 1.1 * overlap.independent

    model = Model(Plan(new.weights[:4], new.transitions[new.transitions["stratum"] == "X"], None))
    law = model.first_year().ravel()
    for wave in range(3):
        if wave:
            sample = step_sample(copies, sample, settings, seed=2, wave=wave)
        assert_probabilities(sample, new)
        rows = sample[sample["stratum"].str.endswith("X")]
        found = zip(rows["unit_id"].str[-4:], rows["previous_id"].str[-4:], strict=True)
        states = np.array([model.states.index(state) for state in found]).reshape(-1, 2)
        counts = np.bincount(states @ [len(model.states), 1], minlength=len(law))
        assert chisquare(counts[law > 0], COPIES * law[law > 0]).pvalue > 1e-3
        in_both = rows["unit_id"].str[:4][rows["unit_id"].str.endswith("0000")] + ":0004"
        assert_frequencies(in_both.isin(sample["unit_id"]).sum(), 0.3 * 0.45, COPIES)


@pytest.mark.parametrize(("n", "method"), [(3, "conditional_poisson"), (1, "exponential")])
def test_overlap_is_95_percent_of_the_bound_when_sizes_drift_by_a_tenth(n, method):
    generator = np.random.default_rng(0)
    sizes = generator.lognormal(0, 0.6, 20)
    old, new = (planned(m, n, line(20)) for m in (sizes, sizes * generator.lognormal(0, 0.1, 20)))
    _, sample, overlap = redesigned(old, new, unchanged(old), DrawSettings(method=method, years=2), 1500)
    assert 0.95 < overlap.kept / overlap.bound < 1.01 and overlap.sampled == 1500 * n
    assert_probabilities(sample, new, 1500)


def test_the_exponential_method_is_exact_across_new_strata():
    old = plan_of("AABBBB", [0.8, 0.2, 0.9, 0.3, 0.2, 0.6])
    new = plan_of("XYXYXY", [0.2, 0.6, 0.3, 0.1, 0.5, 0.3])
    ones = plan_of("AAABBB", [0.7, 0.2, 0.1, 0.2, 0.2, 0.6])
    settings = DrawSettings(scheme="overlap", method="exponential", years=1)
    assert_probabilities(redesigned(ones, new, unchanged(old), settings)[1], new)

    old_copies, new_copies = copied_plan(old, COPIES), copied_plan(new, COPIES)
    current = draw_sample(old_copies, DrawSettings(scheme="overlap", years=1), seed=1)
    assert_probabilities(
        carry_over(old_copies, current, new_copies, unchanged(old_copies), settings, seed=1), new
    )


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"scheme": "walk"}, "all"),
        ({"scheme": "overlap"}, "all"),
        ({"scheme": "fixed"}, "by chance"),
        ({"scheme": "fresh", "method": "systematic"}, "by chance"),
        ({"move_at_redesign": True}, "fewer"),
    ],
)
def test_what_each_scheme_keeps_of_an_unchanged_design(settings, kept):
    plan = planned([2, 3, 2, 3, 2, 3], 2, complete(6))
    _, sample, overlap = redesigned(plan, plan, unchanged(plan), DrawSettings(years=1, **settings), 400)
    assert_probabilities(sample, plan, 400)
    if kept == "fewer":
        assert overlap.kept < 0.5 * overlap.sampled
    else:
        assert overlap.kept == (800 if kept == "all" else pytest.approx(overlap.independent, rel=0.2))


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [("overlap", ["0001", "0002", ""]), ("fixed", ["", "", ""]), ("fresh", ["", "", ""])],
)
def test_a_psu_names_the_one_whose_random_number_it_took(scheme, expected):
    old, new = plan_of("AAA", 1 / 3), plan_of("ABC", 1.0)
    ids = old.weights["unit_id"].to_numpy()
    # The first new PSU merges two old ones. The second and third are the parts of one.
    shared = pd.DataFrame({"old_id": ids[[0, 1, 2, 2]], "new_id": ids[[0, 0, 1, 2]], "size": [1, 2, 4, 3]})
    settings = DrawSettings(scheme=scheme, years=1)
    sample = carry_over(old, draw_sample(old, settings, seed=1), new, shared, settings, seed=2)
    assert sample["predecessor_id"].fillna("").tolist() == expected


def test_a_redesign_does_not_depend_on_row_order():
    old, new = planned([2, 3, 2, 3, 2, 3], 2, line(6)), planned([3, 1, 2, 2, 4, 3], 3, line(6))
    shared = pd.concat([unchanged(old), unchanged(old).assign(new_id="0002")])
    current = draw_sample(old, DrawSettings(years=1), seed=1)
    pd.testing.assert_frame_equal(
        carry_over(old, current, new, shared, DrawSettings(), seed=2),
        carry_over(old, current[::-1], new, shared[::-1], DrawSettings(), seed=2),
    )


def test_what_cannot_be_carried_over_is_refused():
    plan = planned([2, 3, 2, 3], 2, line(4))
    systematic = draw_sample(plan, DrawSettings(scheme="fixed", method="systematic", years=1), seed=1)
    with pytest.raises(InputError, match="systematic sample cannot be carried"):
        carry_over(plan, systematic, plan, unchanged(plan), DrawSettings(), seed=2)
    current = draw_sample(plan, DrawSettings(years=1), seed=1)
    with pytest.raises(InputError, match="new_id elsewhere"):
        carry_over(plan, current, plan, unchanged(plan).assign(new_id="elsewhere"), DrawSettings(), seed=2)

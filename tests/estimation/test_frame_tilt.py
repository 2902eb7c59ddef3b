"""Calibration to the frame, from responses and in rehearsals."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from psuwalk import (
    DrawSettings,
    EstimationSettings,
    InputError,
    WalkSettings,
    draw_sample,
    estimate_survey,
    estimate_table,
    plan_walk,
    rehearse,
)
from psuwalk.frame_rates import frame_scores
from tests.estimation import crossing
from tests.maps import grid_graph
from tests.walk.designs import copied, copied_plan

RATES = ["poor", "old", "jobless"]
WINDOWS = {"windows": ["1-3", "3"], "differences": [("3", "2")]}
TAKE = 12


@cache
def frame():
    """A city, and two strata of unequal PSUs. The outcome `y` goes with two of the three rates."""
    random, count = np.random.default_rng(0), 48
    size, rates = random.lognormal(9, 0.5, count).round(), random.uniform(0.1, 0.4, (count, 3))
    stratum = np.r_[["city"], ["north"] * 23, ["south"] * 24]
    strata = pd.DataFrame({"stratum": ["city", "north", "south"], "n": [1, 4, 5], "domain": "all"})
    strata = strata.assign(
        variance_stratum=strata["stratum"], size=pd.Series(size).groupby(stratum).sum().array
    )
    psus = pd.DataFrame({"unit_id": grid_graph(8, 6).ids, "domain": "all", "stratum": stratum, "size": size})
    psus["probability"] = size * psus["stratum"].map(strata.set_index("stratum").eval("n / size"))
    psus[RATES] = rates * size[:, None]
    psus["y"] = size * (10 + 40 * rates[:, 0] - 20 * rates[:, 1] + random.normal(0, 2, count))
    return psus, strata


@cache
def drawn(copies=1, *, two_hits=False, seed=3):
    """Samples, each in a domain of its own."""
    psus, strata = frame()
    plan = plan_walk(psus, grid_graph(8, 6), WalkSettings(), independent_strands=two_hits)
    sample = draw_sample(copied_plan(plan, copies), DrawSettings(first_year=1, years=3), seed=seed)
    psus, strata = (copied(table, copies) for table in (psus, strata))
    psus, strata = (table.assign(domain=table["stratum"].str[:4]) for table in (psus, strata))
    return psus, sample, strata


def interviewed(psus, sample, take=TAKE):
    """Households of whom four in five respond. Women answer 2 more than men."""
    random = np.random.default_rng(5)
    rows = sample.loc[sample.index.repeat(take), ["year", "strand", "unit_id"]].merge(psus)
    woman = random.integers(0, 2, len(rows))
    return rows[["year", "strand", "unit_id"]].assign(
        y=rows["y"] / rows["size"] + 2 * woman - 1 + random.normal(0, 4, len(rows)),
        woman=woman,
        responded=(random.random(len(rows)) < 0.8) * 1,
        within=rows["size"] / take,
    )


def estimate(psus, sample, strata, responses, *, raked=False, **settings):
    settings = {"calibrate_to_frame": RATES, "means": ["y"], **WINDOWS, **settings}
    nonresponse = {"responded": "responded", "classes": ["domain"]}
    people = psus.groupby("domain", as_index=False).agg(total=("size", lambda size: size.sum() / 2))
    return estimate_survey(
        responses,
        sample,
        strata,
        EstimationSettings(responses={"weight": "within"}, nonresponse=nonresponse, **settings),
        psus=psus,
        controls={"people": people.merge(pd.DataFrame({"woman": [0, 1]}), how="cross")} if raked else None,
    )


def rehearsed(psus, sample, strata, outcomes=("y",), **settings):
    settings = {"calibrate_to_frame": RATES, **WINDOWS, **settings}
    rehearsal = {"outcomes": {name: name for name in outcomes}}
    return rehearse(psus, sample, strata, EstimationSettings(rehearsal=rehearsal, **settings))


def judged(estimates, statistic, truth):
    """By window: the copies' mean squared error, their mean estimated variance over it, and coverage."""
    rows = estimates[(estimates["domain"] != "all") & (estimates["statistic"] == statistic)]
    truth = np.where(rows["window"].str.contains("minus"), 0, truth)
    figures = {
        "error": (rows["estimate"] - truth) ** 2,
        "variance": rows["se"] ** 2,
        "covered": (rows["ci_low"] <= truth) & (truth <= rows["ci_high"]),
    }
    return pd.DataFrame(figures).groupby(rows["window"]).mean().eval("ratio = variance / error")


def test_with_whole_psus_the_error_falls_and_the_variance_covers_it():
    tables, truth = drawn(150), frame()[0]["y"].sum()
    plain = judged(rehearsed(*tables, calibrate_to_frame=[]).estimates, "total", truth)
    estimates = rehearsed(*tables).estimates
    tilted = judged(estimates, "total", truth)
    assert (tilted["error"] < 0.6 * plain["error"]).all()
    assert tilted["ratio"].between(0.85, 1.8).all() and (tilted["covered"] >= 0.92).all(), tilted
    assert estimates["remark"].str.contains("errs high.*calibrated to the frame").all()


def test_with_nonresponse_raking_and_two_hits_the_variance_covers_the_error():
    psus, sample, strata = drawn(150, two_hits=True)
    assert sample.duplicated(["year", "unit_id"]).any()
    responses, truth = interviewed(psus, sample), psus["y"].sum() / psus["size"].sum()
    tilted = judged(estimate(psus, sample, strata, responses, raked=True).estimates, "mean", truth)
    assert tilted["ratio"].between(0.8, 1.6).all() and (tilted["covered"] >= 0.92).all(), tilted


def test_variances_hold_across_a_redesign_with_segments_and_collapsed_strata():
    design, copies = ("walk", "new strata, move"), 70
    sample, strata = crossing.draw_psus(*design, copies, 0)
    psus = pd.concat(
        copied(crossing.period(name)[0], copies).assign(period=period)
        for period, name in enumerate(["none", "new strata"], 1)
    )
    psus = psus.assign(domain=psus["stratum"].str[:5] + psus["domain"], east=psus["longitude"] * psus["size"])
    responses, field = crossing.draw_within(
        sample, design[1], crossing.WITHIN["several"], np.random.default_rng(0)
    )
    settings = EstimationSettings(totals=["y", "one"], calibrate_to_frame=["east"], **WINDOWS)
    rows = estimate_survey(responses, sample, strata, settings, segments=field, psus=psus).estimates
    rows = rows[rows["domain"] != "all"].drop(columns="truth")
    rows = rows.assign(strata=rows["domain"].str[5:], method="corrected").merge(crossing.truths(design[1]))
    verdicts = crossing.judge(rows)
    assert len(verdicts) == 12 and (verdicts["ratio"] < 3).all(), verdicts.to_string()
    assert crossing.faults(verdicts).empty, crossing.faults(verdicts).to_string()


@pytest.fixture(scope="module")
def one():
    psus, sample, strata = drawn()
    return psus, sample, strata, interviewed(psus, sample)


def test_raking_comes_last_and_the_exported_weights_give_the_estimates(one):
    result = estimate(*one, raked=True, replicates={"count": 10})
    rows = result.analysis.query("window == '1-3'").dropna(subset="y")
    weights = rows.filter(regex="^(weight|replicate_)")
    assert (rows["weight"] > 0).sum() == one[3]["responded"].sum() and (weights >= 0).all(axis=None)
    np.testing.assert_allclose(weights.groupby([rows["year"], rows["woman"]]).sum(), one[0]["size"].sum() / 6)
    found = result.estimates.set_index(["window", "domain"])["estimate"]
    assert found["1-3", "all"] == pytest.approx(np.average(rows["y"], weights=rows["weight"]))


def test_each_replicate_is_the_whole_estimate_made_anew():

    psus, sample, strata = drawn()
    result = rehearsed(psus, sample, strata, replicates={"method": "jackknife"}, variance="replicates")
    rows = result.analysis.query("window == '1-3'").reset_index(drop=True)
    scores = pd.DataFrame(frame_scores(psus, RATES), psus["y"]).loc[rows["y"]].to_numpy()
    drawn_rows = ~rows["wholly_observed"].to_numpy()
    base = 1 / psus.set_index("y").loc[rows["y"], "probability"].to_numpy()
    for name in ["weight", *rows.filter(like="replicate_")]:
        # The log of each factor is linear in the scores, and its slopes are set against the imbalance.
        kept = drawn_rows & (rows[name] > 0).to_numpy()
        strands = rows[kept].groupby("variance_stratum")["variance_unit"].transform("nunique")
        whole = rows.groupby("variance_stratum")["variance_unit"].transform("nunique")[kept]
        factor = rows[name][kept] * 3 / (base[kept] * whole / strands)
        terms = np.c_[scores[kept], pd.get_dummies(rows["year"][kept])]
        slopes, misfit = np.linalg.lstsq(terms, np.log(factor), rcond=None)[:2]
        imbalance = np.average(scores[kept], axis=0, weights=(rows[name] * rows["base"])[kept])
        shares = (base * rows["base"])[drawn_rows].groupby(rows["y"]).sum()
        shares /= shares.sum()
        assert misfit < 1e-18
        np.testing.assert_allclose(imbalance, -4 * (shares**2).sum() * slopes[:4], atol=1e-8)
    np.testing.assert_allclose(rows.loc[~drawn_rows].filter(regex="^(weight|replicate_)"), 1 / 3)


def test_the_weights_depend_on_the_take_and_on_no_answer(one):
    psus, sample, strata, responses = one

    def unevenness(responses):
        only = {"windows": ["1-3"], "differences": []}
        rows = estimate(psus, sample, strata, responses.assign(responded=1), **only).analysis
        return (rows["weight"] ** 2).mean() / rows["weight"].mean() ** 2

    few = unevenness(responses)
    assert unevenness(responses.assign(y=-(responses["y"] ** 2))) == pytest.approx(few, rel=1e-12)
    assert few < unevenness(interviewed(psus, sample, take=200)) - 0.01


def test_the_order_of_the_rows_and_the_rates_plays_no_part(one):
    shuffled = [table.sample(frac=1, random_state=1) for table in one]
    again = estimate(*shuffled, calibrate_to_frame=RATES[::-1], by=["woman"]).estimates
    pd.testing.assert_frame_equal(again, estimate(*one, by=["woman"]).estimates, rtol=1e-7)


def test_groups_totals_add_up_and_so_do_their_errors(one):
    psus, sample, strata, responses = one
    responses = responses.assign(hers=responses["y"] * responses["woman"])
    rows = estimate(psus, sample, strata, responses, totals=["y", "hers"], by=["woman"]).estimates
    rows = (
        rows.query("statistic == 'total' and domain == 'all'").set_index(["variable", "group"]).sort_index()
    )
    np.testing.assert_allclose(
        *(rows.loc[key, ["estimate", "se"]] for key in [("y", "woman=1"), ("hers", "all")])
    )


def test_fixed_psus_gain_nothing_by_pooling_and_need_no_tilt_to_measure_change():
    psus, sample, strata = drawn()
    fixed = pd.concat(sample[sample["year"] == 1].assign(year=year) for year in (1, 2, 3))
    rows = rehearsed(psus, fixed, strata).estimates.set_index("window")[["estimate", "se"]]
    np.testing.assert_allclose(rows.loc["3 minus 2"], 0, atol=1e-6)
    np.testing.assert_allclose(rows.loc["1-3"], rows.loc["3"])


def test_scores_have_a_true_mean_of_zero_where_psus_are_drawn():
    psus = frame()[0].assign(flat=lambda table: 0.3 * table["size"], prison=np.eye(48)[5])
    psus.loc[7, "size"], psus.loc[8, "probability"] = 0, 0
    scores = frame_scores(psus, ["poor", "flat", "prison"])
    np.testing.assert_allclose(psus["size"] @ scores, 0, atol=1e-6)
    assert not scores[[0, 7, 8]].any() and not scores[:, 1].any()
    assert 2.5 < scores[5, 2] - scores[6, 2] < 2.8


def test_a_period_whose_frame_lacks_a_count_is_calibrated_to_the_others():
    psus, sample, strata = drawn()
    sample = sample.assign(period=np.where(sample["year"] < 3, 1, 2))
    strata, both = (pd.concat(table.assign(period=period) for period in (1, 2)) for table in (strata, psus))
    result = rehearsed(both.assign(old=both["old"].where(both["period"] == 1)), sample, strata)
    assert any("design period 2 has no old" in note.message for note in result.notes)
    without = rehearsed(both, sample, strata, calibrate_to_frame=["poor", "jobless"])
    pd.testing.assert_frame_equal(*(one.estimates.query("window == '3'") for one in (result, without)))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda psus: None, "needs the frame's PSUs"),
        (lambda psus: psus.rename(columns={"poor": "poorr"}), 'names "poor", which is not among.*poorr'),
        (lambda psus: psus.assign(old=psus["old"].mask(psus.index == 4)), '"old", .* not a number in 0000:'),
        (lambda psus: psus.assign(old=np.nan), '"old", which is not a number'),
        (lambda psus: psus.drop(columns="probability"), "probability"),
        (lambda psus: psus[:10], "PSUs that the table of PSUs lacks"),
        (lambda psus: pd.concat([psus, psus[:1]]), "more than once"),
    ],
)
def test_a_frame_that_cannot_be_calibrated_to_is_refused(one, spoil, message):
    psus, sample, strata, responses = one
    settings = EstimationSettings(responses={"weight": "within"}, means=["y"], calibrate_to_frame=RATES)
    with pytest.raises(InputError, match=message):
        estimate_survey(responses, sample, strata, settings, psus=spoil(psus))


def test_a_table_with_its_own_weights_has_no_frame(one):
    with pytest.raises(InputError, match="use control totals"):
        estimate_table(one[3], EstimationSettings(means=["y"], calibrate_to_frame=RATES), weight="within")

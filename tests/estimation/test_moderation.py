from functools import cache

import numpy as np
import pandas as pd
import pytest

from psuwalk.estimation import EstimationSettings, estimate_survey, estimate_table, rehearse
from psuwalk.estimation.step4_estimates import moderation
from psuwalk.estimation.step4_estimates.heterogeneity import describe_domains
from psuwalk.estimation.step5_tables.analysis import domain_dfs
from psuwalk.sampling.moderation import fit_prior, moderated_variance
from tests.estimation.designs import (
    pick,
    slow_variance,
    small_design,
    small_responses,
    small_segments,
    validated,
)

LAYOUT = {
    f"D{place:02d}-1": (f"D{place:02d}", 9 + place, 3 + place % 2, f"D{place:02d}-1") for place in range(12)
}
LAYOUT |= {"D00-C": ("D00", 1, 1, "D00-C"), "E-C": ("E", 1, 1, "E-C")}
PSUS, SAMPLE, STRATA = small_design(layout=LAYOUT, years=[2015, 2016])
REHEARSAL = {"outcomes": {"births": "births_{year}"}, "base": "pop_{year}"}
SEGMENTS = small_segments(SAMPLE)
ROWS = small_responses(SEGMENTS).assign(
    high=lambda rows: np.where(rows["y"] > 55, "yes", "no"),
    done=lambda rows: (rows.index % 7 > 0).astype(int),
)
NOT_MODERATED = "the variance is not moderated"


def test_the_formula_agrees_with_limma(reference):
    folder = reference / "reference" / "sizing"
    given = pd.read_csv(folder / "moderated_variances.csv")
    prior = pd.read_csv(folder / "expected.csv").iloc[:, 1:].drop_duplicates(keep=False)
    prior = dict(prior.to_numpy())
    found = moderated_variance(given["variance"], given["df"], prior["prior_variance"], prior["prior_df"])
    np.testing.assert_allclose(found, given["moderated"], rtol=1e-12)


@pytest.mark.parametrize("within", [0.0, 1.0])
def test_the_prior_finds_the_true_variances_behind_poor_estimates(within):
    generator = np.random.default_rng(4)
    rate, shape = generator.lognormal(0, 0.7, (2, 20_000))
    known, df = within * generator.uniform(1, 3, len(rate)), generator.integers(2, 6, len(rate))
    true = known + 3 * shape * rate**1.4
    prior = fit_prior(true * generator.chisquare(df) / df, df, known, shape, rate)
    assert np.abs(np.log(prior / true)).mean() < 0.03


def test_heterogeneity_is_the_geometric_mean_of_standardised_variances_within_drawn_strata():
    rates = {"a": [0.1, 0.3, 0.2, 0.6, 0.2, 0.9], "b": [0.5, 0.4, 0.1, 0.1, 0.7, 0.3], "flat": 0.25}
    size = np.array([10, 30, 20, 20, 40, 80.0])
    psus = pd.DataFrame(
        {"domain": list("AABBBB"), "stratum": list("aabbbc"), "size": size, "latitude": size**2}
    )
    psus = psus.assign(probability=[0.5] * 5 + [1], **{name: size * rate for name, rate in rates.items()})

    def variance(name, rows):
        return np.cov(np.array(rates[name])[rows], aweights=size[rows], ddof=0)

    expected = [
        np.sqrt(np.prod([variance(name, rows) / variance(name, slice(None)) + 1e-3 for name in "ab"]))
        for rows in (slice(2), slice(2, 5))
    ]
    found = describe_domains(psus, np.array([1]))
    assert pytest.approx(np.array([[40, 160], expected])) == found.to_numpy().T


def test_a_domains_variance_is_averaged_with_a_prior_of_the_stated_form():
    settings = EstimationSettings(rehearsal=REHEARSAL, variance="moderated")
    rows = validated(rehearse(PSUS, SAMPLE, STRATA, settings)).estimates.query("statistic == 'rate'")
    rows = rows.set_index("domain")
    assert rows.at["all", "se"] == rows.at["all", "se_direct"] and rows.at["all", "remark"] == NOT_MODERATED
    assert rows.loc["E", ["se", "se_direct", "df", "df_direct"]].tolist() == [0, 0, 0, 0]
    rows = rows.drop(["all", "E"])
    assert list(rows["df"]) == list(rows["df_direct"] + 3) == [5, 6] * 6
    prior = (rows["df"] * rows["se"] ** 2 - rows["df_direct"] * rows["se_direct"] ** 2) / 3

    visits = SAMPLE.merge(PSUS)
    people = visits["weight"] * np.where(visits["year"] == 2015, visits["pop_2015"], visits["pop_2016"])
    visits["correction"] = 1 - visits.groupby(["stratum", "strand"])["probability"].transform("mean")
    visits["mass"] = (
        np.sqrt(visits["correction"]) * people / people.groupby(visits["domain"]).transform("sum")
    )
    exposure = (visits.groupby(["domain", "unit_id"])["mass"].sum() ** 2).groupby("domain").sum()
    logs = np.log(prior / (exposure * describe_domains(PSUS, np.array([1]))["heterogeneity"])[rows.index])
    line = np.polyfit(np.log(rows["estimate"]), logs, 1)
    assert np.polyval(line, np.log(rows["estimate"])) == pytest.approx(logs.to_numpy())


def test_with_households_the_prior_knows_the_variance_within_psus_and_leaves_certainty_psus(monkeypatch):
    known = []
    monkeypatch.setattr(moderation, "fit_prior", lambda *given: known.append(given[2]) or given[2])
    settings = EstimationSettings(totals=["y"], variance="moderated")
    row = pick(estimate_survey(ROWS, SAMPLE, STRATA, settings, segments=SEGMENTS).estimates, domain="D00")
    rows = ROWS.merge(SAMPLE).query("stratum.str.startswith('D00')")
    totals = (
        (rows["y"] * rows["weight"] * 40 / 2)
        .groupby([rows["stratum"], rows["year"], rows["unit_id"], rows["segment_id"]])
        .sum()
    )
    within = totals.groupby(level=[0, 1, 2]).agg(lambda own: slow_variance(own, [1] * len(own)))
    sampled, certain = within["D00-1"].sum(), within["D00-C"].sum()
    assert known[0][0] == pytest.approx(sampled)
    strands = (3 * sampled + 2 * (row["se_direct"] ** 2 - certain)) / 5
    assert row["se"] ** 2 == pytest.approx(strands + certain)
    assert row["df"] == int((strands + certain) ** 2 / (strands**2 / 5 + certain**2 / 4))


@cache
def with_everything(variance):
    settings = EstimationSettings(
        means=["y"],
        proportions=["high"],
        quantiles={"y": 0.5},
        by=["sex"],
        contrasts=["sex", "domain"],
        standard={"column": "sex", "population": {"F": 2, "M": 1}},
        differences=[["2016", "2015"]],
        nonresponse={"responded": "done"},
        calibrate_to_frame=["births_2015"],
        variance=variance,
    )
    controls = {"people": pd.DataFrame({"sex": ["F", "M"], "total": [45_000, 43_000]})}
    found = estimate_survey(ROWS, SAMPLE, STRATA, settings, segments=SEGMENTS, controls=controls, psus=PSUS)
    return validated(found)


def test_the_direct_figures_are_the_corrected_ones_under_every_adjustment():
    rows, corrected = with_everything("moderated").estimates, with_everything("corrected").estimates
    assert "se_direct" not in corrected
    np.testing.assert_allclose(
        rows[["estimate", "se_direct", "df_direct"]], corrected[["estimate", "se", "df"]]
    )
    direct = rows["domain"].isin(["all", "E"]) | (rows["statistic"] == "quantile")
    assert (rows["se"] == rows["se_direct"])[rows["se"] > 0].equals(direct[rows["se"] > 0])
    assert rows["remark"].str.contains(NOT_MODERATED)[rows["se"] > 0].equals(direct[rows["se"] > 0])
    assert rows["review"][(rows["df_direct"] < 8) & ~rows["suppress"]].all()
    assert domain_dfs(rows).equals(domain_dfs(corrected))
    shares = rows[rows["statistic"] == "proportion"]
    np.testing.assert_allclose(*(own["se"] for _, own in shares.groupby("level")), rtol=1e-5)


def test_domains_are_compared_by_moderated_variances_and_groups_within_one_by_direct_ones():
    found, corrected = with_everything("moderated"), with_everything("corrected")
    within = found.contrasts["by"] == "sex"
    np.testing.assert_allclose(
        found.contrasts.loc[within, ["se", "df"]], corrected.contrasts.loc[within, ["se", "df"]]
    )
    assert (
        found.contrasts.loc[within & (found.contrasts["se"] > 0), "remark"].str.endswith(NOT_MODERATED).all()
    )
    np.testing.assert_allclose(found.associations["p_value"], corrected.associations["p_value"])

    def correlation(result):
        mean = {"window": "2015-2016", "statistic": "mean", "group": "all"}
        one, other = (pick(result.estimates, domain=name, **mean)["se"] for name in ("D01", "D02"))
        apart = pick(result.contrasts, first="D01", second="D02", **mean)["se"]
        return (one**2 + other**2 - apart**2) / (2 * one * other)

    assert correlation(found) == pytest.approx(correlation(corrected))


def in_a_file(domains, **settings):
    rows = ROWS.merge(SAMPLE.query("probability < 1")).assign(state=lambda rows: rows["stratum"].str[:3])
    rows = rows[rows["state"] < f"D{domains:02d}"]
    settings = EstimationSettings(means=["y"], variance="moderated", **settings)
    return estimate_table(rows, settings, weight="weight", stratum="stratum", psu="strand", year="year")


def test_in_a_file_the_columns_that_divide_no_stratum_are_the_domains():
    found = in_a_file(12, by=["state", ["state", "sex"], "sex"])
    rows = found.estimates
    assert (rows["df"] - rows["df_direct"]).equals(3 * (rows["state"] != "all"))
    assert [note.message[:30] for note in found.notes] == ["There are no counts of a frame"]


def test_too_few_domains_keep_their_variances_with_a_warning():
    found = in_a_file(9, by=["state"])
    assert found.estimates["se"].equals(found.estimates["se_direct"])
    assert found.estimates["remark"][1:].str.contains("fewer than 10 domains").all()
    assert [(note.level, note.message[:24]) for note in found.notes] == [
        ("warning", "No variance is moderated")
    ]

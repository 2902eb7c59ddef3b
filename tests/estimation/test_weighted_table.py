import numpy as np
import pandas as pd
import polars as pl
import pytest
import svy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from psuwalk.errors import InputError
from psuwalk.estimation import EstimationSettings, estimate_table
from psuwalk.estimation.statistics import KINDS, Statistic
from psuwalk.estimation.step4_estimates import breakdowns
from psuwalk.estimation.step5_tables.flags import nchs_flags
from psuwalk.schemas.tables.estimation import EstimatesTable
from tests.estimation.designs import estimate, pick, slow_variance, weighted_table

DATA = weighted_table()
RATIO = {"r": {"numerator": "y", "denominator": "x"}}
EVERYTHING = {
    "totals": ["y"],
    "means": ["y"],
    "proportions": ["sick"],
    "ratios": RATIO,
    "quantiles": {"y": [0.5]},
}


def peer(data, **design):
    return svy.Sample(
        pl.from_pandas(data), svy.Design(**{"wgt": "w", "stratum": "stratum", "psu": "psu"} | design)
    ).estimation


def linearised(data, values):
    units = pd.Series(values * data["w"]).groupby([data["stratum"], data["psu"]]).sum()
    return sum(slow_variance(totals, [1] * len(totals)) for _, totals in units.groupby("stratum"))


@pytest.mark.parametrize("by", [None, "sex"])
@pytest.mark.parametrize("population", [None, "N"])
def test_svy_agrees(by, population):
    data = DATA.assign(N=5 + DATA["stratum"].astype(int))
    ours = estimate(data, {"population": population}, **EVERYTHING, by=[by] if by else []).estimates
    ours = ours[(ours["group"] != "all") == bool(by)]
    theirs = peer(data, pop_size=population)
    for statistic, result in {
        "total": theirs.total("y", by=by, deff="wr"),
        "mean": theirs.mean("y", by=by, deff="wr"),
        "ratio": theirs.ratio("y", "x", by=by),
    }.items():
        table, own = (
            result.to_polars().to_pandas().sort_values(by or "est"),
            ours[ours["statistic"] == statistic],
        )
        np.testing.assert_allclose(
            own[["estimate", "se", "ci_low", "ci_high"]], table[["est", "se", "lci", "uci"]], rtol=1e-9
        )
        if "deff" in table:
            np.testing.assert_allclose(own["design_effect"], table["deff"], rtol=1e-9)
            np.testing.assert_allclose(own["effective_n"], own["n"] / table["deff"].to_numpy(), rtol=1e-9)


def test_korn_graubard_agrees_with_svy():
    theirs = peer(DATA).prop("sick", ci_method="korn-graubard").to_polars().to_pandas().iloc[-1]
    ours = pick(estimate(DATA, proportions=["sick"]).estimates, level="1")
    np.testing.assert_allclose(
        ours[["estimate", "se", "ci_low", "ci_high"]].astype(float),
        theirs[["est", "se", "lci", "uci"]].astype(float),
        rtol=1e-8,
    )


@pytest.mark.parametrize("ones", [0, 144])
def test_a_proportion_of_none_or_all_has_the_exact_binomial_interval(ones):
    row = pick(estimate(DATA.assign(sick=ones // 144), proportions=["sick"]).estimates)
    assert tuple(row[["ci_low", "ci_high"]]) == pytest.approx(
        tuple(stats.binomtest(ones, 144).proportion_ci())
    )
    assert row["effective_n"] == 144


@pytest.mark.parametrize(
    ("proportion", "effective", "n", "df", "flags"),
    [
        (0.4, 400, 800, 30, []),
        (0.01, 400, 29, 30, ["suppress"]),
        (0.0, 29, 29, 20, ["suppress"]),
        (0.5, 29.5, 800, 30, ["suppress"]),
        (0.5, 40, 800, 700, ["suppress"]),
        (0.5, 50, 800, 700, []),
        (0.05, 150, 800, 700, ["suppress"]),
        (0.002, 400, 800, 700, []),
        (0.95, 150, 800, 700, ["unreliable_complement"]),
        (0.4, 400, 800, 7, ["review"]),
        (0.4, 400, 800, 8, []),
        (0.0, 400, 400, 30, ["review"]),
        (0.4, 400, 800, 0, ["suppress"]),
    ],
)
def test_the_nchs_standard(proportion, effective, n, df, flags):
    arguments = (
        np.array([value]) for value in (proportion, proportion * (1 - proportion) / effective, n, df)
    )
    assert [name for name, flag in nchs_flags(*arguments).items() if flag[0]] == flags


def test_each_value_of_a_category_has_a_proportion():
    estimates = estimate(DATA, proportions=["age"]).estimates
    assert list(estimates["level"]) == ["9", "10", "11"]
    np.testing.assert_allclose(estimates["estimate"], DATA.groupby("age")["w"].sum() / DATA["w"].sum())


@given(st.integers(0, 10_000), st.sampled_from([0.25, 0.5, 0.6]))
def test_quantiles_invert_the_distribution_function(seed, share):
    data = weighted_table(seed)
    data["y"] = data["y"].round()
    row = pick(
        estimate_table(
            data, EstimationSettings(quantiles={"y": share}), weight="w", stratum="stratum", psu="psu"
        ).estimates
    )

    def quantile(at):
        return np.quantile(data["y"], at, weights=data["w"], method="inverted_cdf")

    below = data["y"] <= quantile(share)
    at, t = np.average(below, weights=data["w"]), stats.t.ppf(0.975, 8)
    reach = t * np.sqrt(linearised(data, (below - at) / data["w"].sum()))
    assert list(row[["estimate", "ci_low", "ci_high"]]) == [
        quantile(share),
        quantile(at - reach),
        quantile(at + reach),
    ]
    assert row["se"] == pytest.approx((row["ci_high"] - row["ci_low"]) / 2 / t)


def test_a_quantile_at_an_exact_share_and_one_at_the_edge():
    data = pd.DataFrame({"w": 0.1, "y": np.arange(1.0, 11)})
    estimates = estimate(data, {"stratum": None, "psu": None}, quantiles={"y": [0.3, 0.8, 0.99]}).estimates
    assert list(estimates["estimate"]) == [3, 8, 10]
    assert np.isnan(estimates["ci_high"].iloc[-1]) and "runs past" in estimates["remark"].iloc[-1]


def test_missing_answers_are_left_out_as_a_domain_and_counted():
    data = DATA.assign(
        y=DATA["y"].mask((DATA.index < 12) | (DATA.index % 7 == 0)), sex=DATA["sex"].mask(DATA.index == 30)
    )
    result = estimate(data, means=["y"], ratios={"r": {"numerator": "x", "denominator": "y"}}, by=["sex"])
    answered, row = data.dropna(subset="y"), pick(result.estimates, statistic="mean")
    mean = np.average(answered["y"], weights=answered["w"])
    assert row["se"] ** 2 == pytest.approx(
        linearised(data, (data["y"] - mean).fillna(0) / answered["w"].sum())
    )
    assert (row["n"], row["n_missing"], row["df"]) == (len(answered), len(data) - len(answered), 7)
    ratio = answered.eval("w * x").sum() / answered.eval("w * y").sum()
    assert pick(result.estimates, statistic="ratio")["estimate"] == pytest.approx(ratio)
    assert f"y ({row['n_missing']}), sex (1)" in result.notes[0].message


def test_each_domain_has_its_own_degrees_of_freedom():
    place = np.select(
        [DATA.index < 12, DATA.index < 48, DATA.index.isin([50, 100])], ["one", "few", "apart"], "rest"
    )
    estimates = estimate(DATA.assign(place=place), **EVERYTHING, by=["place"]).estimates.query(
        "group != 'all'"
    )
    assert estimates.groupby("place")["df"].max().to_dict() == {"apart": 0, "few": 1, "one": 0, "rest": 5}
    assert estimates.query("df == 0")[["ci_low", "ci_high"]].isna().all(axis=None)
    assert estimates.query("place == 'one'")["se"].isna().all()
    assert estimates.query("df == 0 and statistic == 'proportion'")["suppress"].all()


def test_pooling_divides_the_weights_and_differences_allow_for_covariance():
    estimates = estimate(DATA, {"year": "year"}, **EVERYTHING, window=2, differences=[[2021, 2020]]).estimates
    pooled = pick(estimates, window="2020-2021", statistic="total")
    assert pooled["estimate"] == pytest.approx(DATA.eval("w * y").sum() / 2)
    assert pooled["se"] ** 2 == pytest.approx(linearised(DATA, DATA["y"] / 2))

    means = {year: np.average(rows["y"], weights=rows["w"]) for year, rows in DATA.groupby("year")}
    residuals = (DATA["y"] - DATA["year"].map(means)) / DATA.groupby("year")["w"].transform("sum")
    change = pick(estimates, window="2021 minus 2020", statistic="mean")
    assert change["estimate"] == pytest.approx(means[2021] - means[2020])
    assert change["se"] ** 2 == pytest.approx(linearised(DATA, residuals * np.sign(DATA["year"] - 2020.5)))
    assert change["covariance"] == pytest.approx((linearised(DATA, residuals) - change["se"] ** 2) / 4)


def test_totals_by_year_within_a_window_draw_a_warning():
    notes = estimate(DATA, {"year": "year"}, totals=["y"], by=["year"]).notes
    assert [note.level for note in notes if "use a window of 1" in note.message] == ["warning"]


def test_strata_that_all_have_one_psu_give_no_standard_error_of_zero():
    row = pick(estimate(DATA, {"psu": "stratum"}, means=["y"], one_psu_strata="certainty").estimates)
    assert np.isnan(row["se"]) and "no degrees of freedom" in row["remark"]


def test_identical_years_differ_by_exactly_nothing():
    data = pd.concat([DATA.assign(year=1), DATA.assign(year=2)])
    estimates = estimate(data, {"year": "year"}, **EVERYTHING, windows=1, differences=[[2, 1]]).estimates
    one, change = (estimates[estimates["window"] == window] for window in ("1", "2 minus 1"))
    np.testing.assert_allclose(change[["estimate", "se"]], 0, atol=1e-6)
    np.testing.assert_allclose(change["covariance"], one["se"] ** 2)


@pytest.mark.parametrize("policy", ["adjust", "average", "certainty"])
@pytest.mark.parametrize("variance", [{}, {"variance": "replicates", "replicates": {"method": "jackknife"}}])
def test_one_psu_strata_follow_the_policy_with_a_warning(policy, variance):
    data = DATA.iloc[24:]
    result = estimate(data, totals=["y"], one_psu_strata=policy, **variance)
    others, lone = linearised(data.iloc[12:], data["y"].iloc[12:]), data.iloc[:12].eval("w * y").sum()
    expected = {"adjust": others + lone**2, "average": others * 4 / 3, "certainty": others}[policy]
    assert pick(result.estimates)["se"] ** 2 == pytest.approx(expected)
    assert (
        result.notes[0].level == "warning"
        and f'(0). Under one_psu_strata = "{policy}"' in result.notes[0].message
    )


def test_one_psu_strata_can_be_refused():
    with pytest.raises(InputError, match=r"1 stratum has one sampled variance unit.*\n  0\n"):
        estimate(DATA.iloc[24:], totals=["y"], one_psu_strata="refuse")


def test_two_stages_without_replacement_are_unbiased_over_all_samples():
    """Two of three PSUs, and two of three segments in each: the 27 samples are equally likely."""
    values = np.array([[1.0, 4, 9], [2, 3, 20], [7, 8, 30]])
    rows = [
        (f"{left}{one}{other}", psu, segment, values[psu, segment])
        for left, one, other in np.ndindex(3, 3, 3)
        for psu, dropped in zip(np.delete(range(3), left), (one, other), strict=True)
        for segment in np.delete(range(3), dropped)
    ]
    data = pd.DataFrame(rows, columns=["stratum", "psu", "segment", "y"]).assign(w=2.25, N=3, M=3)
    columns = {"population": "N", "segment": "segment", "segment_population": "M"}
    samples = estimate(data, columns, totals=["y"], by=["stratum"]).estimates.iloc[1:]
    assert samples["estimate"].mean() == pytest.approx(values.sum())
    assert (samples["se"] ** 2).mean() == pytest.approx(samples["estimate"].var(ddof=0))


def test_certainty_psus_add_only_the_variance_between_their_segments():
    data = DATA.assign(p=np.where(DATA.index < 12, 1, 0.2), segment=DATA.index // 3)
    sampled = 0.8 * linearised(data.iloc[12:], data["y"].iloc[12:])
    assert pick(estimate(data, {"probability": "p"}, totals=["y"]).estimates)["se"] ** 2 == pytest.approx(
        sampled
    )
    segments = data.eval("w * y").groupby([data["stratum"], data["psu"], data["p"], data["segment"]]).sum()
    within = sum(p * slow_variance(totals, [1] * 4) for (*_, p), totals in segments.groupby(level=[0, 1, 2]))
    row = pick(estimate(data, {"probability": "p", "segment": "segment"}, totals=["y"]).estimates)
    assert row["se"] ** 2 == pytest.approx(sampled + within)


def test_a_census_is_exact_in_every_statistic():
    estimates = estimate(DATA.assign(N=3), {"population": "N"}, **EVERYTHING).estimates
    assert (estimates["se"] == 0).all() and not estimates["suppress"].any()
    assert (estimates["ci_low"] == estimates["estimate"]).all() and (
        estimates["ci_high"] == estimates["estimate"]
    ).all()


def test_a_large_mean_costs_no_accuracy():
    data = DATA.assign(w=1.0)
    small, large = (
        estimate(data.assign(y=data["y"] + shift), totals=["y"], means=["y"]).estimates for shift in (0, 1e9)
    )
    np.testing.assert_allclose(large["se"], small["se"], rtol=1e-6)


@pytest.mark.parametrize("controls", [None, {"sex": pd.DataFrame({"sex": ["F", "M"], "total": [5e4, 6e4]})}])
def test_many_groups_in_batches_and_sparse_form_give_the_same(monkeypatch, controls):
    data = weighted_table(strata=20, rows=40).assign(place=lambda table: table.index // 40)
    columns, settings = (
        {"psu": None, "controls": controls},
        {"means": ["y"], "by": ["place"], "one_psu_strata": "average"},
    )
    at_once = estimate(data, columns, **settings).estimates
    monkeypatch.setattr(breakdowns, "CELL_TOTALS_AT_ONCE", 25 * len(data))
    pd.testing.assert_frame_equal(
        estimate(data.iloc[::-1], columns, **settings).estimates, at_once, rtol=1e-9
    )


def test_a_grouping_variable_may_have_a_name_that_the_table_uses():
    estimates = estimate(DATA.assign(level=DATA["sex"]), means=["y"], by=[["level", "age"]]).estimates
    assert pick(estimates, by_level="F", age="9")["group"] == "level=F, age=9"


def test_all_faults_in_the_design_are_named_at_once():
    data = DATA.assign(
        w=DATA["w"].mask(DATA.index == 5, -1), psu=DATA["psu"].mask(DATA.index == 7), year=2020.5
    )
    with pytest.raises(
        InputError, match=r'(?s)"w" must hold a positive.*row 5: -1.*"psu".*row 7: \(missing\).*"year"'
    ):
        estimate(data, {"year": "year"}, means=["y"])


@pytest.mark.parametrize(
    ("changes", "columns", "settings", "message"),
    [
        ({"w": 0}, {}, {}, "positive weight"),
        ({"N": 2}, {"population": "N"}, {}, "at least the units sampled"),
        ({"N": DATA.index + 9}, {"population": "N"}, {}, "one value for a stratum"),
        ({"p": 1.5}, {"probability": "p"}, {}, "probability above 0"),
        ({"y": "many"}, {}, {}, "must hold a number"),
        ({"y": np.inf}, {}, {}, "must hold a number"),
        ({}, {}, {"by": ["sexe"]}, 'Did you mean "sex"'),
        ({}, {}, {"windows": 2020}, "need the column that holds the year"),
        ({}, {"year": "year"}, {"windows": "2019-2021"}, "needs 2019"),
        ({}, {"psu": None, "segment": "age"}, {}, "column of the PSU"),
        ({}, {"replicate_weights": {"x": 1}}, {}, 'variance = "replicates"'),
    ],
)
def test_bad_input_is_refused(changes, columns, settings, message):
    with pytest.raises(InputError, match=message):
        estimate(DATA.assign(**changes), columns, means=["y"], **settings)


def test_a_lone_psu_can_be_centred_on_the_grand_mean():
    """R survey 4.5 gives 185.1 under "adjust", and 4.1 gives 475.5."""
    data = pd.DataFrame({"stratum": list("11223"), "psu": range(5), "w": 10.0, "y": [30, 40, 35, 50, 44]})
    found = [
        pick(estimate(data, totals=["y"], one_psu_strata=policy).estimates)
        for policy in ("grand_mean", "adjust")
    ]
    assert [row["se"] ** 2 for row in found] == pytest.approx(
        [100**2 + 150**2 + 42**2, 100**2 + 150**2 + 440**2]
    )
    assert "either way" in found[0]["remark"] and "errs high" in found[1]["remark"]


@pytest.mark.parametrize(("strata", "review"), [(7, True), (8, False)])
def test_any_statistic_with_under_eight_degrees_of_freedom_is_marked(strata, review):
    estimates = estimate(weighted_table(strata=strata, psus=2, rows=40), **EVERYTHING).estimates
    assert estimates["review"].tolist() == [review] * 5


def test_statistics_are_registered_once_and_an_unknown_kind_is_an_error():
    (allowed,) = EstimatesTable.to_schema().columns["statistic"].checks
    assert set(allowed.statistics["allowed_values"]) == set(KINDS)
    with pytest.raises(InputError, match=r'"means" is no kind of statistic\. Did you mean "mean"'):
        Statistic("y", "means", "y")


@pytest.mark.parametrize("rho", [0, 0.3])
def test_halves_that_cannot_be_balanced_are_remarked_on(rho):
    data = pd.DataFrame({"psu": 1, "segment": [1, 2, 3], "pi": 1.0, "w": 10.0, "y": 1.0})
    settings = EstimationSettings(
        totals=["y"], variance="replicates", replicates={"method": "fay", "rho": rho}
    )
    found = estimate_table(data, settings, weight="w", psu="psu", segment="segment", probability="pi")
    [row] = found.estimates.itertuples()
    assert (row.se > 1e-9) == ("rho is too small" in row.remark) == (rho == 0)

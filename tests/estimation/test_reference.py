"""R's survey package, and Lohr's farm sample, through the public functions."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from psuwalk.estimation import EstimationSettings, estimate_table
from tests.estimation.designs import pick

STRATIFIED = {"weight": "pw", "stratum": "stype"}
CLUSTERED = {"weight": "pw", "psu": "dnum"}
NHANES = {"weight": "WTMEC2YR", "stratum": "SDMVSTRA", "psu": "SDMVPSU"}
FPC = {"population": "fpc"}
TWO_STAGES = CLUSTERED | {"segment": "snum"}

# R's name for the case: the design's columns, the settings, and the control totals.
CASES = {
    "apistrat_fpc": (STRATIFIED | FPC, {}, []),
    "apistrat_nofpc": (STRATIFIED, {}, []),
    "apiclus1_fpc": (CLUSTERED | FPC, {}, []),
    "apiclus1_nofpc": (CLUSTERED | FPC, {"variance": "with_replacement"}, []),
    "apiclus2_fpc": (TWO_STAGES | {"population": "fpc1", "segment_population": "fpc2"}, {}, []),
    "apiclus2_nofpc": (TWO_STAGES, {}, []),
    "apiclus1_poststratify_stype": (CLUSTERED | FPC, {}, ["pt"]),
    "apistrat_poststratify_sch.wide": (STRATIFIED | FPC, {}, ["pw"]),
    "apiclus1_rake": (CLUSTERED | FPC, {}, ["pt", "pw"]),
    "apiclus1_calibrate_raking": (CLUSTERED | FPC, {}, ["pw", "pt"]),
    "nhanes_taylor": (NHANES, {}, []),
    "nhanes_2psu_taylor": (NHANES, {}, []),
}
for theirs, ours in {
    "adjust": "adjust",
    "average": "average",
    "certainty": "certainty",
    "remove": "certainty",
}.items():
    for suffix, population in {"nofpc": None, "fpc": "Nh"}.items():
        columns = {"weight": "pw", "stratum": "stratum", "population": population}
        CASES[f"lonely_{theirs}_{suffix}"] = (columns, {"one_psu_strata": ours}, [])
for suffix, center in {"": "mean", "_mse": "estimate"}.items():
    for name, columns, replicates in [
        ("apistrat_JKn", STRATIFIED | FPC, {"method": "jackknife"}),
        ("apiclus1_JK1", CLUSTERED | FPC, {"method": "jackknife"}),
        ("nhanes_JKn", NHANES, {"method": "jackknife"}),
        ("nhanes_2psu_BRR", NHANES, {"method": "fay", "rho": 0}),
        ("nhanes_2psu_Fay0.3", NHANES, {"method": "fay", "rho": 0.3}),
    ]:
        CASES[name + suffix] = (
            columns,
            {"variance": "replicates", "replicates": replicates | {"center": center}},
            [],
        )

API = {
    "totals": ["api.stu", "enroll"],
    "means": ["api00"],
    "proportions": ["sch.wide"],
    "ratios": {
        "api00_api99": {"numerator": "api00", "denominator": "api99"},
        "api.stu_enroll": {"numerator": "api.stu", "denominator": "enroll"},
    },
    "quantiles": {"api00": [0.1, 0.25, 0.5, 0.75, 0.9]},
    "by": ["stype", "awards"],
}
CHOLESTEROL = {
    "totals": ["HI_CHOL"],
    "means": ["HI_CHOL"],
    "proportions": ["HI_CHOL"],
    "by": ["race", "agecat"],
}


@pytest.fixture(scope="module")
def expected(reference):
    return json.loads((reference / "reference/survey_expected.json").read_text())


def same(ours, theirs):
    np.testing.assert_allclose(np.asarray(ours, dtype=float), theirs, rtol=1e-8)


def with_their_half_samples(data, reference, rho):
    """The variance of a mean depends on the Hadamard matrix, so R's is supplied."""
    factors = data[["SDMVSTRA", "SDMVPSU"]].merge(
        pd.read_csv(reference / "reference/nhanes_2psu_fay_factors.csv")
    )
    weights = (1 + np.sign(factors.filter(regex=r"^r\d") - 1) * (1 - rho)).mul(data["WTMEC2YR"], axis=0)
    return data.join(weights), dict.fromkeys(weights, 1 / 16 / (1 - rho) ** 2)


def test_every_case_but_linear_calibration_is_compared(expected):
    assert set(expected["cases"]) - set(CASES) == {"apiclus1_calibrate_linear"}


@pytest.mark.parametrize("name", CASES)
def test_r_survey(name, expected, reference):
    case, (columns, settings, margins) = expected["cases"][name], CASES[name]
    data = pd.read_csv(reference / "reference" / case["data"])
    settings = EstimationSettings(**(CHOLESTEROL if "nhanes" in name else API), **settings)
    if settings.replicates and settings.replicates.method == "fay":
        own = pick(estimate_table(data, settings, **columns).estimates, statistic="total")
        same(own["se"], case["total_HI_CHOL"]["se"])
        data, supplied = with_their_half_samples(data, reference, settings.replicates.rho)
        columns = {"weight": "WTMEC2YR", "replicate_weights": supplied}
    controls = {
        key: pd.DataFrame(expected["population_counts"][key]).rename(columns={"Freq": "total"})
        for key in margins
    }
    result = estimate_table(data, settings, controls=controls, **columns)

    def rows(key):
        key, _, by = key.removesuffix("_na_rm").partition("_by_")
        statistic, _, variable = key.partition("_")
        table = result.estimates[result.estimates["group"].str.startswith(by or "all")]
        table = table[table["statistic"].str.startswith(statistic[:4]) & (table["level"] != "No")]
        return table[table["variable"] == variable.removesuffix("_Yes")]

    for key, theirs in case.items():
        if key == "degf":
            assert pick(result.estimates, statistic="mean")["df"] == theirs
        elif key == "domain_degf_by_stype":
            assert list(rows("mean_api00_by_stype")["df"]) == list(theirs.values())
        elif key == "weights":
            same(result.analysis["weight"], theirs)
        elif key.startswith("deff_replace_"):
            same(rows(key.removeprefix("deff_replace_"))["design_effect"], theirs)
        elif key.startswith("deff_"):
            ours = rows(key.removeprefix("deff_"))
            answered = data.dropna(subset=ours["variable"].iloc[0]).assign(all=0)
            population = answered.groupby(key.partition("_by_")[2] or "all")[columns["weight"]].sum()
            same(ours["design_effect"] / (1 - ours["n"] / population.to_numpy()), theirs)
        elif key.startswith("quantiles_"):
            fields = [theirs["math"][field] for field in ("estimate", "se", "ci_lower", "ci_upper")]
            same(rows(key)[["estimate", "se", "ci_low", "ci_high"]].T, fields)
        elif key.startswith(("total_", "mean_", "ratio_", "prop_")):
            ours = rows(key)
            assert len(ours) == np.size(theirs["estimate"])
            same(ours["estimate"], theirs["estimate"])
            same(ours["se"], theirs["se"])
            # R gives a domain the degrees of freedom of the whole design; here each has its own.
            alike = (ours["df"] == case["degf"]).to_numpy()
            if not key.startswith("prop_"):
                limits = np.reshape(
                    theirs.get("ci_t") or [theirs["ci_t_lower"], theirs["ci_t_upper"]], (2, -1)
                )
                same(ours[["ci_low", "ci_high"]].T.loc[:, alike], limits[:, alike])
        else:
            assert key in {"data", "design", "cpu_s", "lonely_psu", "replicates", "scale", "rscales"}
    if "rscales" in case:
        same(np.sort(result.replication["coefficient"]), np.sort(case["rscales"]) * case["scale"])


def test_lohrs_stratified_sample_of_farm_counties(reference, command, tmp_path):
    """300 of 3,078 counties, drawn in four regions, estimate the acres in farms in 1992."""
    sample, counties = (pd.read_csv(reference / f"data/lohr/{name}.csv") for name in ("agstrat", "agpop"))
    sample["counties"] = sample["region"].map(counties["region"].value_counts())
    sample.to_csv(tmp_path / "farms.csv", index=False)
    design = ["--weight", "strwt", "--stratum", "region", "--population", "counties"]
    status, _, _ = command(
        "estimate", tmp_path / "farms.csv", *design, "--total", "acres92", "--out", tmp_path / "out.csv"
    )
    assert status == 0
    total = pd.read_csv(tmp_path / "out.csv").iloc[0]

    regions = sample.groupby("region").agg(
        N=("counties", "first"), n=("acres92", "size"), mean=("acres92", "mean"), s2=("acres92", "var")
    )
    estimate, se = regions.eval("N * mean").sum(), np.sqrt(regions.eval("N**2 * (1 - n / N) * s2 / n").sum())
    assert (round(estimate), round(se)) == (909_736_035, 50_417_248)
    same(
        total[["estimate", "se", "df", "ci_low"]],
        [estimate, se, 296, estimate - stats.t.ppf(0.975, 296) * se],
    )
    assert total["ci_low"] < counties["acres92"].clip(lower=0).sum() < total["ci_high"]

"""The exported scripts are run as they stand, and must give psuwalk's own standard errors."""

import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from psuwalk.estimation import EstimationSettings, estimate_survey, rehearse
from psuwalk.export import export_run, statements

WINDOW = "2020-2022"
REPLICATES = {
    "jackknife": {"method": "jackknife"},
    "bootstrap": {"method": "bootstrap", "count": 40},
    "bootstrap about the mean": {"method": "bootstrap", "count": 40, "center": "mean"},
    "fay": {"method": "fay", "rho": 0.3},
}


@pytest.fixture
def exported(tmp_path, monkeypatch, design, responses):
    """Estimate, export, and go to the window's folder. One strand has no respondent in any year."""

    def run(*, lone=False, rehearsal=False, formats=("csv",), answers=None, **settings):
        kept = ~(lone & (design.sample["stratum"] == "West-03") & (design.sample["strand"] == 2))
        sample = design.sample[kept]
        if rehearsal:
            settings = EstimationSettings(rehearsal={"outcomes": {"income": "births"}}, **settings)
            result = rehearse(design.psus, sample, design.strata, settings)
        else:
            rows = responses.merge(sample[["year", "unit_id"]]).query(
                "not (stratum == 'East-02' and strand == 1)"
            )
            rows = rows.assign(**answers or {})
            columns = {"segment": "cluster", "weight": "within"}
            settings = EstimationSettings(responses=columns, totals="income", means="income", **settings)
            result = estimate_survey(rows, sample, design.strata, settings, seed=3)
        written = export_run(
            tmp_path,
            sample=sample,
            psus=design.psus,
            mask_seed=4,
            analysis=result.analysis,
            replication=result.replication,
            estimates=result.estimates,
            one_psu_strata=settings.one_psu_strata,
            formats=formats,
        )
        monkeypatch.chdir(tmp_path / "analysis" / WINDOW)
        estimates = result.estimates.query("variable == 'income' and statistic in ('total', 'mean')")
        return estimates.set_index(["statistic", "domain"]), written.notes

    return run


def assert_svy_agrees(sample, estimates, column, **options):
    for (statistic, domain), ours in estimates.iterrows():
        result = getattr(sample.estimation, statistic)(
            "income", by=None if domain == "all" else "domain", **options
        )
        (theirs,) = (row for row in result.estimates if domain == "all" or domain in row.by_level)
        assert theirs.est == pytest.approx(ours["estimate"], rel=1e-10)
        assert theirs.se == pytest.approx(ours[column], rel=1e-8, abs=1e-8)


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"rehearsal": True},
        {"lone": True},
        {"lone": True, "one_psu_strata": "certainty"},
        {"lone": True, "rehearsal": True},
    ],
    ids=str,
)
def test_svy_gives_our_with_replacement_errors(exported, case):
    estimates, _ = exported(**case)
    assert len(estimates) >= 4
    assert_svy_agrees(
        runpy.run_path("design_svy.py")["sample"], estimates, "se_with_replacement", drop_nulls=True
    )


@pytest.mark.parametrize("replicates", REPLICATES.values(), ids=REPLICATES)
def test_svy_gives_our_replicate_errors(exported, replicates):
    estimates, _ = exported(replicates=replicates, variance="replicates")
    script = runpy.run_path("design_svy.py")
    national = estimates.query("domain == 'all'")
    assert_svy_agrees(script["replicate_sample"], national, "se", **script["replicate_options"])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize(
    "case",
    [
        {"replicates": REPLICATES["jackknife"], "lone": True},
        {"replicates": REPLICATES["bootstrap about the mean"]},
        {"replicates": REPLICATES["fay"]},
    ],
    ids=["jackknife", "bootstrap", "fay"],
)
def test_r_survey_gives_our_errors(exported, case):
    estimates, _ = exported(variance="replicates", answers={"replicate 7": 5.0}, **case)
    program = """
        if (!requireNamespace("survey", quietly = TRUE)) quit(status = 77)
        source("design.R")
        for (one in list(design, replicate_design)) for (statistic in c(svytotal, svymean))
            cat(sprintf("%.15g ", SE(statistic(~income, one, na.rm = TRUE))))
        cat(degf(replicate_design), domain_df[["East"]])
    """
    finished = subprocess.run(["Rscript", "-"], input=program, capture_output=True, text=True, check=False)
    if finished.returncode == 77:
        pytest.skip("R's survey package is not installed")
    assert finished.returncode == 0, finished.stderr
    national = estimates.xs("all", level="domain").loc[["total", "mean"]]
    expected = [*national["se_with_replacement"], *national["se"], national["df"].min()]
    expected.append(estimates.xs("East", level="domain")["df"].min())
    assert list(map(float, finished.stdout.split())) == pytest.approx(expected, rel=1e-8)


def documented_error(data, first, last, *, listed, fay):
    """The error of the total by the formula in the manuals of SAS and Stata, from what a script declares."""
    totals = data.loc[:, first:last].mul(data["income"], axis=0).sum()
    assumed = 1 / len(totals) / (1 - float(fay[1] if fay else 0)) ** 2
    coefficients = np.array(listed[1].replace("///", "").split(), dtype=float) if listed else assumed
    return np.sqrt(np.sum(coefficients * (totals - (data["weight"] * data["income"]).sum()) ** 2))


@pytest.mark.parametrize("formats", [("csv",), ("xpt", "dta")], ids=str)
@pytest.mark.parametrize(
    ("method", "declared"), [("jackknife", "jackknife"), ("bootstrap", "bootstrap"), ("fay", "brr")]
)
def test_sas_and_stata_are_told_the_right_columns_and_coefficients(
    exported, tmp_path, method, declared, formats
):
    estimates, _ = exported(replicates=REPLICATES[method], variance="replicates", formats=formats)
    expected = pytest.approx(estimates.loc[("total", "all"), "se"], rel=1e-10)
    sas, stata = ((tmp_path / "analysis" / WINDOW / name).read_text() for name in ("design.sas", "design.do"))
    full = pd.read_csv("analysis.csv")

    data = pyreadstat.read_xport("analysis.xpt")[0] if "xpt" in formats else full
    assert f'"analysis.{formats[0]}"' in sas
    assert f"varmethod={declared}" in sas
    stratum, psu = re.search(r"strata (\w+);\s+cluster (\w+);", sas).groups()
    np.testing.assert_array_equal(data[[stratum, psu]], full[["masked_stratum", "masked_psu"]])
    if "csv" in formats:
        assert re.sub(r":\$\d+\.", "", re.search(r"input\n([^;]+);", sas)[1]).split() == list(full)
    declaration = {"listed": re.search(r"jkcoefs=\(([^)]+)", sas), "fay": re.search(r"fay=([\d.]+)", sas)}
    assert (
        documented_error(data, *re.search(r"repweights (\w+)--(\w+)", sas).groups(), **declaration)
        == expected
    )

    data = pd.read_stata("analysis.dta") if "dta" in formats else full
    assert f'"analysis.{formats[-1]}"' in stata
    assert f" mse vce({declared})" in stata
    assert (
        "svyset masked_psu [pweight=weight], strata(masked_stratum) vce(linearized) singleunit(certainty)"
        in stata
    )
    declaration = {
        "listed": re.search(r"multiplier\(([^)]+)", stata),
        "fay": re.search(r"fay\(([\d.]+)", stata),
    }
    assert (
        documented_error(data, *re.search(r"rweight\((\w+)-(\w+)", stata).groups(), **declaration) == expected
    )


def test_a_policy_that_other_programs_cannot_repeat_is_a_warning(exported):
    _, notes = exported(lone=True, one_psu_strata="average")
    assert any(
        note.level == "warning" and "understate" in note.message and "West-03" in note.message
        for note in notes
    )


def test_the_order_of_replicates_does_not_give_away_the_order_of_strata(exported):
    exported(replicates=REPLICATES["jackknife"])
    data = pd.read_csv("analysis.csv").merge(pd.read_csv("../../field/CONFIDENTIAL_mask_key.csv"))
    changed = data.filter(like="replicate_").sub(data["weight"], axis=0).abs().idxmax()
    strata = data.loc[changed, "variance_stratum"]
    assert strata.value_counts().tolist() == [2] * 6
    assert not strata.is_monotonic_increasing


def test_each_domain_has_the_degrees_of_freedom_of_its_estimates(exported):
    """Other programs would count 5 for the strands and 1 for the certainty PSU, whatever the domain."""
    estimates, _ = exported()
    listed = pd.read_csv("degrees_of_freedom.csv").set_index("domain")["df"]
    assert listed.to_dict() == estimates.groupby("domain")["df"].min().to_dict()
    assert listed[["Capital", "East", "West"]].tolist() == [1, 2, 3] and listed["all"] < 8
    assert f"dof({listed['all']})" in Path("design.do").read_text()


def test_sas_gets_a_file_without_line_breaks_and_the_others_keep_them(exported):
    exported(answers={"comment": "two\r\nlines"})
    name = re.search(r'infile "(.+?)"', Path("design.sas").read_text())[1]
    assert len(Path(name).read_text().splitlines()) == len(pd.read_csv("analysis.csv")) + 1
    assert set(pd.read_csv("analysis.csv")["comment"].dropna()) == {"two\r\nlines"}


def test_stata_gets_its_multipliers_in_short_lists(exported, monkeypatch):
    monkeypatch.setattr(statements, "MULTIPLIERS_AT_ONCE", 5)
    exported(replicates=REPLICATES["jackknife"])
    lists = re.findall(
        r"jkrweight\(replicate_(\d+)-replicate_(\d+), multiplier\(([^)]+)", Path("design.do").read_text()
    )
    assert [(int(first), int(last), text.count(".")) for first, last, text in lists] == [
        (1, 5, 5),
        (6, 10, 5),
        (11, 12, 2),
    ]

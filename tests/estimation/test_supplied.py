"""Weights and replicate weights as public files have them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from psuwalk.errors import InputError
from psuwalk.sampling.replication import hadamard
from tests.estimation.designs import estimate, pick, weighted_table

DATA = weighted_table(strata=6, psus=2, rows=10)
TRUTH = pick(estimate(DATA, totals=["y"]).estimates)
SIGNS = hadamard(16).T[DATA["stratum"].astype(int) + 1] * (2 * DATA[["psu"]].to_numpy() - 1)
NAMES = [f"rep{number}" for number in range(1, 17)]


def with_factors(factors, data=DATA):
    return data.join(pd.DataFrame(factors * data[["w"]].to_numpy(), columns=NAMES))


def run(data, supplied=NAMES, by=(), **replicates):
    columns = {"stratum": None, "psu": None, "replicate_weights": supplied}
    settings = {"variance": "replicates", "replicates": {"method": "fay"} | replicates}
    result = estimate(data, columns, totals=["y"], by=list(by), **settings)
    return result, " ".join(note.message for note in result.notes if note.level == "warning")


@pytest.mark.parametrize("rho", [0, 0.3, 0.5])
def test_rho_is_read_from_replicates_that_show_it(rho):
    result, warned = run(with_factors(1 + (1 - rho) * SIGNS))
    assert pick(result.estimates)["se"] == pytest.approx(TRUTH["se"]) and not warned
    assert set(result.replication["rho"]) == {rho}
    assert (
        "16 columns are read as replicate weights: rep1, rep2, rep3 ... rep15, rep16"
        in result.notes[0].message
    )


def test_a_rho_that_the_replicates_contradict_is_not_trusted():
    assert "as they would for rho = 0.50. With rho = 0.3" in run(with_factors(1 + 0.5 * SIGNS), rho=0.3)[1]
    raked = with_factors((1 + 0.5 * SIGNS) * np.random.default_rng(0).normal(1, 0.03, SIGNS.shape))
    with pytest.raises(InputError, match=r"rho = 0\.50.*Give the rho"):
        run(raked)
    assert not run(raked, rho=0.5)[1]
    assert "2.00 times" in run(raked, dict.fromkeys(NAMES, 1.0), method="jackknife")[1]


def test_replicates_of_something_else_are_noticed():
    data = with_factors(1 + 0.5 * SIGNS)
    with pytest.raises(InputError, match="not replicates of it"):
        run(data.assign(**data[NAMES].div(data["w"], axis=0)), rho=0.5)
    assert "another weight" in run(data.assign(w=data["w"].to_numpy()[::-1]), rho=0.5)[1]
    assert "no replicate weights: age" in run(data.assign(age=1), [*NAMES, "age"], rho=0.5)[1]


def test_negative_replicate_weights_are_used_as_they_are():
    factors = 1 + 0.5 * SIGNS
    factors[3, 5] = -0.2
    data = with_factors(factors)
    deviations = data[NAMES].T @ data["y"] - TRUTH["estimate"]
    assert pick(run(data, rho=0.5)[0].estimates)["se"] ** 2 == pytest.approx((deviations**2).sum() / 4)


def test_replicates_have_no_more_degrees_of_freedom_than_they_support():
    data = with_factors(1 + 0.5 * SIGNS).assign(east=DATA["stratum"] < "2").round(3)
    assert run(data, by=["east"])[0].estimates["df"].tolist() == [6, 4, 2]
    few = estimate(DATA, totals=["y"], variance="replicates", replicates={"count": 4})
    assert pick(few.estimates)["df"] == 3 and set(few.replication["df"]) == {3}


def test_many_replicates_draw_no_warning_from_pandas(command, tmp_path):
    factors = pd.DataFrame(1 + 0.5 * np.tile(SIGNS, 10)).add_prefix("r").mul(DATA["w"], axis=0)
    DATA[["w", "y"]].join(factors).assign(rent=7).to_csv(tmp_path / "in.csv", index=False)
    options = ["--weight", "w", "--mean", "y,rent", "--variance", "fay", "--replicate-weights", "r*"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.PerformanceWarning)
        status, _, errors = command(
            "estimate", tmp_path / "in.csv", *options, "--weights-out", tmp_path / "w.csv"
        )
    assert status == 0 and "160 columns" in errors


@pytest.mark.parametrize("nothing", [0, np.nan])
@pytest.mark.parametrize("psu", ["psu", None])
def test_rows_without_weight_are_a_domain_left_out(nothing, psu):
    """All of the first PSU is without weight, and still counts in its stratum."""
    outside = (DATA.index < 10) | (DATA.index % 7 == 0)
    wanted = {"totals": ["y"], "means": ["y"], "quantiles": {"y": [0.5]}}
    result = estimate(DATA.assign(w=DATA["w"].mask(outside, nothing)), {"psu": psu}, **wanted)
    domain = estimate(DATA.assign(y=DATA["y"].mask(outside)), {"psu": psu}, **wanted)
    figures = ["estimate", "se", "df", "n"]
    np.testing.assert_allclose(result.estimates[figures], domain.estimates[figures])
    assert f"{outside.sum()} rows have answers, but" in result.notes[0].message

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.maps import grid_areas

YEARS = (2020, 2021, 2022)


@pytest.fixture(scope="session")
def design():
    """Five strata of two strands in two domains, and a certainty PSU that is a domain of its own."""
    generator = np.random.default_rng(5)
    strata_names = ["East-01", "East-02", "West-01", "West-02", "West-03"]
    psus = grid_areas(1, 31).drop(columns="area_id")
    psus["unit_id"] = [f"0{7001 + 2 * number}" for number in range(31)]
    psus["name"] = [f"Shire {letter}{other}" for letter in "ABCD" for other in "klmnopqr"][:31]
    psus["stratum"] = [*np.repeat(strata_names, 6), "Capital-C01"]
    psus["domain"] = psus["stratum"].str.split("-").str[0]
    psus["size"] = generator.integers(800, 1200, 31).astype(float)
    psus["births"] = generator.integers(20, 90, 31).astype(float)
    psus["certainty"] = psus["domain"] == "Capital"
    psus["probability"] = (2 * psus["size"] / psus.groupby("stratum")["size"].transform("sum")).clip(upper=1)

    visits = [
        rows.sample(min(2, len(rows)), random_state=generator).assign(year=year, strand=[1, 2][: len(rows)])
        for year in YEARS
        for _, rows in psus.groupby("stratum")
    ]
    sample = pd.DataFrame(
        pd.concat(visits, ignore_index=True)[["year", "stratum", "strand", "unit_id", "probability"]]
    )
    sample["weight"] = 1 / sample["probability"]
    strata = pd.DataFrame(psus[["stratum", "domain", "certainty"]].drop_duplicates().reset_index(drop=True))
    strata = strata.assign(variance_stratum=strata["stratum"], stratum_n=np.where(strata["certainty"], 1, 2))
    return SimpleNamespace(psus=psus, sample=sample, strata=strata)


@pytest.fixture(scope="session")
def responses(design):
    """Six respondents a visit, in two clusters. Some skip a question."""
    generator = np.random.default_rng(6)
    rows = design.sample.loc[design.sample.index.repeat(6)].reset_index(drop=True)
    income = generator.gamma(4, 10, len(rows)) + rows["unit_id"].astype(int) % 7
    return rows[["year", "unit_id", "stratum", "strand"]].assign(
        cluster=rows["unit_id"] + np.tile(["-001", "-002"], len(rows) // 2),
        within=generator.uniform(20, 40, len(rows)),
        income=income.mask(generator.random(len(rows)) < 0.1),
        rating=generator.integers(1, 4, len(rows)).astype(float),
    )


@pytest.fixture(scope="session")
def analysis(design, responses):
    """The responses as an analysis table of two overlapping windows."""
    rows = responses.assign(
        domain=responses["stratum"].str.split("-").str[0],
        variance_stratum=responses["stratum"],
        variance_unit=responses["stratum"] + "/" + responses["strand"].astype(str),
        wholly_observed=responses["stratum"] == "Capital-C01",
        weight=responses["within"],
    ).drop(columns="within")
    windows = [
        rows[rows["year"].between(year, year + 1)].assign(window=f"{year}-{year + 1}") for year in YEARS[:2]
    ]
    return pd.concat(windows, ignore_index=True)

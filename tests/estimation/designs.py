"""A small drawn sample, and the variance written out the slow way."""

import numpy as np
import pandas as pd

YEARS = [2015, 2016, 2017, 2018]
# stratum: domain, PSUs, strands, variance stratum
STRATA = {
    "A-1": ("A", 9, 3, "A-1"),
    "A-2": ("A", 1, 1, "A-2"),
    "B-1": ("B", 6, 1, "B-1"),
    "B-2": ("B", 6, 1, "B-1"),
    "B-3": ("B", 8, 2, "B-3"),
    "C-1": ("C", 1, 1, "C-1"),
    "C-2": ("C", 1, 1, "C-2"),
}


def small_design(seed=0, layout=STRATA, years=YEARS):
    """PSUs, a sample and strata. Domain A is mixed, B has a collapsed pair, and C is all certainty."""
    generator = np.random.default_rng(seed)
    psus, sample = [], []
    for number, (stratum, (domain, count, strands, _)) in enumerate(layout.items(), 1):
        size = generator.uniform(1000, 2000, count).round()
        table = pd.DataFrame({"unit_id": [f"0{number}{unit:03d}" for unit in range(count)], "size": size})
        table = table.assign(domain=domain, stratum=stratum, probability=strands * size / size.sum())
        rate = generator.uniform(0.01, 0.03, count)
        for year in years:
            table[f"births_{year}"] = generator.poisson(size * rate).astype(float)
            table[f"pop_{year}"] = size + 10 * (year - years[0])
            drawn = table.iloc[generator.permutation(count)[:strands]][["stratum", "unit_id", "probability"]]
            sample.append(
                drawn.assign(year=year, strand=range(1, strands + 1), weight=1 / drawn["probability"])
            )
        psus.append(table)
    strata = pd.DataFrame(
        [(name, domain, pair) for name, (domain, _, _, pair) in layout.items()],
        columns=["stratum", "domain", "variance_stratum"],
    )
    return pd.concat(psus, ignore_index=True), pd.concat(sample, ignore_index=True), strata


def slow_variance(totals, corrections):
    """One stratum's variance, term by term."""
    n = len(totals)
    center = sum(c * t for c, t in zip(corrections, totals, strict=True)) / sum(corrections)
    return n / (n - 1) * sum(c * (t - center) ** 2 for c, t in zip(corrections, totals, strict=True))


def pick(estimates, **conditions):
    """The one row that has these values; by default, of the undivided whole."""
    if not set(conditions) - {"window", "domain", "variable", "statistic", "level"}:
        conditions["group"] = "all"
    rows = estimates
    for name, value in ({"domain": "all"} | conditions).items():
        rows = rows[rows[name] == value]
    assert len(rows) == 1, rows
    return rows.iloc[0]

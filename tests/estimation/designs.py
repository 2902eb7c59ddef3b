"""A small drawn sample, and the variance written out the slow way."""

import numpy as np
import pandas as pd

from psuwalk.estimation import EstimationSettings, estimate_table
from psuwalk.schemas.tables.estimation import AnalysisTable, EstimatesTable, ReplicationTable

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


def weighted_table(seed=0, strata=4, psus=3, rows=12):
    """A clustered sample over two years, with unequal weights and answers that differ by PSU."""
    generator = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product(
        [range(strata), range(psus), range(rows)], names=["stratum", "psu", "row"]
    )
    data = index.to_frame(index=False).astype({"stratum": str})
    level = np.repeat(generator.normal(0, 3, strata * psus), rows)
    return data.assign(
        year=2020 + data.pop("row") % 2,
        w=generator.uniform(10, 90, len(data)),
        y=50 + level + generator.normal(0, 8, len(data)),
        x=generator.uniform(1, 5, len(data)),
        sick=(generator.random(len(data)) < 0.3).astype(int),
        sex=generator.choice(["F", "M"], len(data)),
        age=generator.choice([9, 10, 11], len(data)),
    )


def estimate(data, columns=None, **settings):
    """The result for a `weighted_table`, with its tables validated."""
    columns = {"weight": "w", "stratum": "stratum", "psu": "psu"} | (columns or {})
    return validated(estimate_table(data, EstimationSettings(**settings), **columns))


def validated(result):
    EstimatesTable.validate(result.estimates)
    AnalysisTable.validate(result.analysis)
    ReplicationTable.validate(result.replication)
    return result


def small_segments(sample, per_psu=3):
    """A field file with fresh segments each year."""
    segments = sample[["year", "unit_id"]].merge(pd.DataFrame({"place": range(per_psu)}), how="cross")
    names = segments["unit_id"] + segments["year"].astype(str) + segments.pop("place").astype(str)
    return segments.assign(segment_id=names, segment_probability=0.1, household_rate=0.25)


def small_responses(pieces, each=4, seed=1):
    """So many respondents in each sampled PSU or segment."""
    generator = np.random.default_rng(seed)
    rows = (
        pieces.filter(["year", "unit_id", "segment_id"]).loc[pieces.index.repeat(each)].reset_index(drop=True)
    )
    return rows.assign(y=generator.normal(50, 10, len(rows)).round(3), sex=np.resize(["F", "M"], len(rows)))

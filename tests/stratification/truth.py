"""The textbook formulas, written out plainly, and small populations to try them on."""

from itertools import product

import numpy as np
import pandas as pd

from psuwalk.schemas.tables.stratification import Precision, StratifiedPsus, StratumTable, Trace
from tests.maps import grid_graph


def variance(y, labels, samples, size=None, model=None):
    """The variance of the estimated total. `samples` maps each label to its n."""
    y, labels = np.asarray(y, dtype=float), np.asarray(labels)
    model = np.zeros(len(y)) if model is None else np.asarray(model)
    total = 0.0
    for label, n in samples.items():
        inside = labels == label
        units, own = inside.sum(), y[inside]
        if size is not None:
            m = np.asarray(size)[inside]
            p = m / m.sum()
            total += (p * (own / p - own.sum()) ** 2).sum() / n + (model[inside] * (1 / (n * p) - 1)).sum()
        elif units > n:
            total += units**2 * (1 - n / units) * (own.var(ddof=1) + model[inside].sum() / (units - 1)) / n
    return total


def cvs(table, design, variables, *, id="unit_id", size=None, models=None):
    """Each domain's CVs, recomputed from the labels and the allocation alone."""
    joined = table.assign(unit_id=table[id].astype("str")).drop(columns="domain", errors="ignore")
    joined = joined.merge(design.psus[["unit_id", "domain", "stratum"]])
    samples = design.strata.set_index("stratum")["stratum_n"]
    return np.array(
        [
            [
                np.sqrt(
                    variance(
                        rows[name],
                        rows["stratum"],
                        samples[rows["stratum"].unique()].to_dict(),
                        None if size is None else rows[size],
                        rows[model] if model else None,
                    )
                )
                / abs(rows[name].sum())
                for name, model in zip(variables, models or [None] * len(variables), strict=True)
            ]
            for _, rows in joined.groupby("domain")
        ]
    )


def two_strata_designs(units, n):
    """Every way to make two strata of the units and to sample at least two from each."""
    for rest in product((0, 1), repeat=units - 1):
        labels = np.array((0, *rest))
        for first in range(2, n - 1):
            if first <= (labels == 0).sum() and n - first <= labels.sum():
                yield labels, {0: first, 1: n - first}


def skewed(units, seed=0):
    """Units with two related skewed variables, a size, a model variance, a cost and a category."""
    generator = np.random.default_rng(seed)
    common, a, b, size = generator.standard_normal((4, units))
    return pd.DataFrame(
        {
            "unit_id": [f"{number:04d}" for number in range(units)],
            "a": np.exp(common + 0.5 * a),
            "b": np.exp(0.5 * common + 0.7 * b),
            "size": np.exp(0.3 * common + 0.2 * size),
            "mv": 0.2 * np.exp(common),
            "cost": 1 + 3 * generator.random(units),
            "kind": np.where(generator.random(units) < 0.4, "rural", "urban"),
        }
    )


def grid_units(rows, columns, seed=0, sizes=None):
    """PSUs on a grid with two counts whose rates drift across it, and their rook graph."""
    graph, generator = grid_graph(rows, columns), np.random.default_rng(seed)
    row, column = np.divmod(np.arange(rows * columns), columns)
    size = (
        np.exp(0.6 * generator.standard_normal(len(row))) if sizes is None else np.array(sizes, dtype=float)
    )
    units = pd.DataFrame(
        {
            "unit_id": graph.ids,
            "domain": "A",
            "size": size,
            "longitude": -95 + 0.1 * column,
            "latitude": 40 + 0.1 * row,
            "a": size * (1 + 0.2 * row + generator.random(len(row))),
            "b": size * (1 + 0.2 * column + generator.random(len(row))),
        }
    )
    return units, graph


def check(design, *, proportional=True, pipeline=True):
    """What every design promises, whatever was asked of it."""
    for schema, table in (
        (StratifiedPsus, design.psus),
        (StratumTable, design.strata),
        (Precision, design.precision),
        (Trace, design.trace),
    ):
        schema.validate(table)
    rows = design.psus.merge(design.strata, on=["domain", "stratum"], suffixes=("", "_stratum"))
    assert len(rows) == len(design.psus)
    sampled = rows[~rows["certainty"] & (rows["stratum_n"] > 0)]
    share = sampled["size"] / sampled["size_stratum"] if proportional else 1 / sampled["n_units"]
    np.testing.assert_allclose(sampled["probability"], sampled["stratum_n"] * share, rtol=1e-12)
    assert (sampled["probability"] < 1).all()
    assert (rows.loc[rows["certainty"], "probability"] == 1).all()
    if pipeline:
        assert (rows.loc[rows["certainty"], "n_units"] == 1).all()
    strata = design.strata[~design.strata["certainty"] & (design.strata["stratum_n"] > 0)]
    groups = strata.groupby("variance_stratum")
    assert (groups["stratum_n"].sum() >= 2).all()
    assert (groups["domain"].nunique() == 1).all()

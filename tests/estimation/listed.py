"""Clusters of real households for the variance test, listed and selected by the product."""

import numpy as np

from psuwalk import select_households


def populate(expected, least):
    """The count at [PSU, segment], and at [PSU, segment, household] effects that add up to 0 in each."""
    fixed = np.random.default_rng(3)
    count = np.maximum(fixed.poisson(expected * fixed.lognormal(0, 0.15, expected.shape)), least)
    exists = np.arange(count.max()) < count[..., None]
    effect = fixed.normal(0, 8, exists.shape) * exists
    return count, effect - exists * (effect.sum(axis=2) / count.clip(1))[..., None]


def interview(field, count, effect, generator):
    """The responses and the weighted field file. Each visit lists the households in an order of its own.

    `field` has each row's `psu` and `segment` as positions, and the outcome's `level` there.
    """
    field = field.assign(domain="", count=count[field["psu"], field["segment"]])
    listing = field[["year", "unit_id", "segment_id", "count"]].rename(columns={"count": "listed"})
    selected = select_households(field, listing, seed=generator.integers(2**32))
    clusters = field.groupby(["year", "segment_id"])
    rows = selected.households.merge(field.assign(cluster=clusters.ngroup()))
    absent = np.arange(count.max()) >= clusters["count"].first().to_numpy()[:, None]
    order = (generator.random(absent.shape) + absent).argsort(axis=1)
    y = rows["level"] + effect[rows["psu"], rows["segment"], order[rows["cluster"], rows["line"] - 1]]
    # The constant outcome shares out the frame's size, which an empty or unevenly split segment cannot do.
    one = rows["size"] / rows["count"] * (count.min() >= 2 * field["take"].max())
    return rows[["year", "unit_id", "segment_id"]].assign(y=y, one=one, homes=1.0), selected.field

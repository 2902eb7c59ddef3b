"""A survey simulated in full, household by household. It uses nothing of psuwalk.precision.

PSUs come from the real draw, and segments from the real rotation: its arcs are read from `draw_segments` for
every pattern of visits, and each replicate gives each PSU a new random number. Households are drawn without
replacement from a finite population, at the field file's rates. Each responds by chance. The estimate is the
weighted ratio after a nonresponse adjustment in each domain and year, and its error is taken from the truth.
"""

from itertools import product

import numpy as np
import pandas as pd

import psuwalk
from psuwalk.selection import plan_households

YEARS = 3
BATCH = 500


class Field:
    """Every segment of every PSU that can be drawn, with its rate and its arcs by pattern of visits."""

    def __init__(self, built):
        self.built, design = built, built.design
        psus = built.psus[built.psus["probability"] > 0]
        year = psus[["stratum", "unit_id"]].assign(strand=1)
        if not design.segments:
            pieces, _ = plan_households(built.psus, year.assign(year=0), design.households)
        else:
            self.arcs = {}
            for pattern in list(product((0, 1), repeat=YEARS))[1:]:
                drawn = psuwalk.draw_segments(
                    built.blocks,
                    built.assignment,
                    pd.concat([year.assign(year=t) for t in np.flatnonzero(pattern)]),
                    design.segments,
                    psus=built.psus,
                    households=design.households,
                    seed=0,
                )
                pieces = drawn.segments
                for t, rows in drawn.rotation.groupby("year"):
                    self.arcs[pattern, t] = rows.set_index("block_id")["arc_start"][
                        pieces["segment_id"]
                    ].to_numpy()
        columns = ["unit_id", "segment_id", "size", "segment_probability", "household_rate"]
        self.pieces = pd.DataFrame(pieces[columns]).reset_index(drop=True)
        self.psu = pd.Index(built.plan.weights["unit_id"]).get_indexer(self.pieces["unit_id"])
        self.of_psu = built.psus.set_index("unit_id").loc[self.pieces["unit_id"]].reset_index()

    def draw(self, rows, random):
        """How often each piece is drawn, at [replicate, year, piece]. With segments, at most once."""
        visited = np.zeros((len(rows), YEARS, len(self.built.plan.weights)), dtype=np.int64)
        np.add.at(visited, (*np.indices(rows.shape)[:2], rows), 1)
        drawn = visited[:, :, self.psu]
        if self.built.design.segments:
            drawn = drawn.astype(bool)
            number = random.random((len(rows), visited.shape[2]))[:, self.psu]
            patterns, length = drawn.copy(), self.pieces["segment_probability"].to_numpy()
            for (pattern, year), start in self.arcs.items():
                own = (patterns == np.array(pattern, dtype=bool)[:, None]).all(axis=1)
                drawn[:, year] &= ~own | ((number - start) % 1 < length)
        return drawn


def counted(level, base):
    """A population whose pieces have these levels and bases."""
    return lambda field, replicates, random: (np.tile(level, (replicates, 1)), np.asarray(base))


def guessed(proportion, psu_icc, segment_icc=0.0):
    """A new population in each replicate, whose PSUs and segments have levels from beta distributions."""

    def around(level, icc, random):
        return random.beta(level * (1 / icc - 1) + 1e-9, (1 - level) * (1 / icc - 1) + 1e-9) if icc else level

    def population(field, replicates, random):
        levels = around(np.full((replicates, field.psu.max() + 1), proportion), psu_icc, random)
        return around(levels[:, field.psu], segment_icc, random), field.pieces["size"].to_numpy()

    return population


def simulate_errors(field, population, replicates, seed=11):
    """The root mean squared error of each domain's estimate and the whole's, by (domain, span).

    `population` gives each piece's level in each replicate, and its base. Where that is less than the
    households, only so many of them are asked; where it is more, each household answers for its share.
    """
    design, pieces, random = field.built.design, field.pieces, np.random.default_rng(seed)
    domain, names = pd.factorize(field.of_psu["domain"], sort=True)
    rates = design.households.response_rate if design.households else 1.0
    response = field.of_psu["domain"].map(rates if isinstance(rates, dict) else lambda _: rates).to_numpy()
    size, rate = pieces["size"].to_numpy().astype(np.int64), pieces["household_rate"].to_numpy()
    weight = 1 / (field.of_psu["probability"] * pieces["segment_probability"] * rate).to_numpy()
    draw = design.draw.model_copy(update={"years": YEARS})
    samples, squares = psuwalk.simulate(field.built.plan, draw, seed=seed, replicates=replicates), 0
    for rows in np.array_split(samples, max(replicates // BATCH, 1)):
        level, base = population(field, len(rows), random)
        members = np.minimum(np.rint(base), size).astype(np.int64)
        each = base / np.maximum(members, 1)
        cases = np.floor(level * members + random.random(level.shape)).astype(np.int64)
        hits = field.draw(rows, random)
        replicate, year, k = np.repeat(np.nonzero(hits), hits[hits > 0].astype(np.int64), axis=1)
        sampled = np.floor(size[k] * rate[k] + random.random(len(k)) * (1 - 1e-9)).astype(np.int64)
        responding = random.binomial(sampled, response[k])
        asked = random.hypergeometric(members[k], size[k] - members[k], responding)
        yes = random.hypergeometric(cases[replicate, k], members[k] - cases[replicate, k], asked)

        cell, shape = (replicate * YEARS + year) * len(names) + domain[k], (len(rows), YEARS, len(names))
        issued, answered, above, below = (
            np.bincount(cell, weight[k] * values, np.prod(shape)).reshape(shape)
            for values in (sampled, responding, yes * each[k], asked * each[k])
        )
        above, below = (_with_whole(sums * issued / answered) for sums in (above, below))
        in_domain = np.eye(len(names))[domain]
        truth = _with_whole((cases * each) @ in_domain) / _with_whole((members * each) @ in_domain)
        yearly = above / below - truth[:, None]
        pooled = above.sum(axis=1, keepdims=True) / below.sum(axis=1, keepdims=True) - truth[:, None]
        squares += np.array(
            [(e**2).mean(axis=1).sum(axis=0) for e in (yearly, pooled, np.diff(yearly, axis=1))]
        )
    errors = pd.DataFrame(np.sqrt(squares / replicates).T, [*names, "all"], ["year", "pooled", "change"])
    return errors.rename_axis(index="domain", columns="span").stack()


def _with_whole(sums):
    return np.concatenate([sums, sums.sum(axis=-1, keepdims=True)], axis=-1)

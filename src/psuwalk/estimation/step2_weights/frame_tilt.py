"""Calibration to the frame: a factor on each visit to a drawn PSU, which comes before all other adjustments.

The factor depends on the PSUs that a window visits and on the size of the take, and on no answer.
`psuwalk.sampling.tilting` has the formula.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from psuwalk.errors import InputError, name_some
from psuwalk.estimation.coding import count_codes, number, one_of_each
from psuwalk.estimation.faults import refuse, require_columns
from psuwalk.estimation.step1_answers import Survey
from psuwalk.estimation.step1_answers.visits import with_period
from psuwalk.estimation.windows import Window
from psuwalk.frame_rates import SETTING, frame_scores, lacking_counts
from psuwalk.notes import Note
from psuwalk.sampling import CERTAIN
from psuwalk.sampling.sums import Matrix, divide, summing_matrix
from psuwalk.sampling.tilting import Tilted, visit_noise

FEW_STRANDS = 10
"""With fewer strands than this for each slope that is fitted, the variance errs high enough to remark on."""


@dataclass(frozen=True)
class _Domain:
    """One domain's visits, and where each lies in the formula's arrays [year, strand]."""

    visits: np.ndarray
    place: tuple[np.ndarray, np.ndarray]
    weights: np.ndarray
    scores: np.ndarray
    shares: np.ndarray
    tilted: Tilted

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From [visit, column] to [year, strand, column]."""
        spread = np.zeros((*self.weights.shape, values.shape[1]))
        spread[self.place] = values
        return spread


@dataclass(frozen=True)
class FrameTilt:
    """The tilt of one window."""

    visit: np.ndarray
    """Each cell's visit; -1 in a certainty PSU."""
    domains: list[_Domain]

    def factors(self, multipliers: np.ndarray) -> np.ndarray:
        """The factors [cell, set] on weights that were first multiplied by these, as a replicate's are."""
        of_visits = multipliers[one_of_each(self.visit)]
        factors = np.ones((len(of_visits) + 1, multipliers.shape[1]))
        for domain in self.domains:
            factors[domain.visits] = domain.tilted.factor[domain.place][:, None]
            changed = np.flatnonzero((of_visits[domain.visits] != 1).any(axis=0))
            if len(changed):
                own = np.ix_(domain.visits, changed)
                weights = domain.weights * np.moveaxis(domain.spread(of_visits[own]), -1, 0)
                anew = Tilted.solve(weights, domain.scores, domain.shares, domain.tilted.penalty)
                factors[own] = np.moveaxis(anew.factor, 0, -1)[domain.place]
        return factors[self.visit]

    def allow_for(self, totals: Matrix) -> Matrix:
        """Turn the cells' parts in the error [cell, group] under a fixed tilt into those under the real one.

        A visit's change is shared equally among its cells, which leaves the variance within its PSU as it is.
        """
        if not self.domains:
            return totals
        collect = summing_matrix(self.visit, count_codes(self.visit))
        of_visits, changes = sparse.csr_array(collect @ totals), []
        for domain in self.domains:
            own = of_visits[domain.visits]
            groups = np.unique(own.indices)
            fixed = own[:, groups].toarray()
            change = domain.tilted.linearise(domain.spread(fixed))[domain.place] - fixed
            changes.append(
                (change.ravel(), np.repeat(domain.visits, len(groups)), np.tile(groups, len(domain.visits)))
            )
        values, visits, groups = map(np.concatenate, zip(*changes, strict=True))
        values = values / collect.sum(axis=1)[visits]
        return totals + collect.T @ sparse.csr_array((values, (visits, groups)), of_visits.shape)

    @property
    def few_strands(self) -> np.ndarray:
        """Whether each cell was tilted in a domain with few strands for its slopes."""
        few = np.zeros(count_codes(self.visit) + 1, dtype=bool)
        for domain in self.domains:
            few[domain.visits] = domain.weights.shape[1] < FEW_STRANDS * domain.tilted.slopes_fitted
        return few[self.visit]


@dataclass(frozen=True)
class FrameRates:
    """Every PSU's size and scores, from which any window's tilt is made."""

    psus: pd.MultiIndex
    """By period and id."""
    size: np.ndarray
    scores: np.ndarray
    notes: list[Note]

    @classmethod
    def read(cls, psus: pd.DataFrame | None, names: Sequence[str]) -> "FrameRates":
        """From the table of all PSUs, and the counts that the settings name."""
        if psus is None:
            raise InputError(
                f"{SETTING} needs the frame's PSUs. Give them to estimate_survey as `psus`. A table that "
                "comes with its own weights cannot be calibrated to a frame; use control totals."
            )
        require_columns(psus, ["unit_id", "domain", "size", "probability"], "the PSUs")
        scores = frame_scores(psus, names)
        index = pd.MultiIndex.from_frame(with_period(psus)[["period", "unit_id"]])
        if index.has_duplicates:
            repeated = index[index.duplicated()].unique("unit_id")
            raise refuse("The table of PSUs lists some more than once:", repeated, "Keep one row for each.")
        return cls(index, psus["size"].to_numpy(dtype=float), scores, list(_notes(psus, names)))

    def tilt(self, survey: Survey, window: Window, responded: np.ndarray) -> FrameTilt:
        """`survey` has the window's years, and `responded` marks its rows that are respondents."""
        cells = survey.cells
        drawn = (cells["probability"] < CERTAIN).to_numpy()
        visit = np.full(len(cells), -1)
        if not drawn.any():
            return FrameTilt(visit, [])
        visit[drawn] = number(cells["year"][drawn], cells["strand"][drawn])
        visits = cells.iloc[one_of_each(visit)]
        row = self.psus.get_indexer(pd.MultiIndex.from_frame(visits[["period", "psu"]]))
        if (row < 0).any():
            heading = "The sample has PSUs that the table of PSUs lacks:"
            raise refuse(heading, visits["psu"][row < 0].unique(), "Give the PSUs that it was drawn from.")
        weight = self.size[row] / visits["probability"].to_numpy()
        takes = _takes(survey, responded, visit)
        years, chains = visits["year"].to_numpy(), visits["chain"].to_numpy()

        domains = []
        for own in visits.groupby("domain").indices.values():
            span, year = np.unique(years[own], return_inverse=True)
            place = year, np.unique(chains[own], return_inverse=True)[1]
            weights = np.zeros((len(span), place[1].max() + 1))
            scores = np.zeros((*weights.shape, self.scores.shape[1]))
            weights[place], scores[place] = weight[own], self.scores[row[own]]
            shares = window.shares(window.years, span)
            if window.less:
                shares = shares - window.shares(window.less, span)
            answered = takes[:, own][:, takes[0, own] > 0]
            noise = visit_noise(*divide(answered.sum(axis=1), answered.shape[1], 0.0))
            tilted = Tilted.fit(weights, scores, shares, noise)
            domains.append(_Domain(own, place, weights, scores, shares, tilted))
        return FrameTilt(visit, domains)


def _takes(survey: Survey, responded: np.ndarray, visit: np.ndarray) -> np.ndarray:
    """Each visit's respondents, the clusters that they are in, and their share of its PSU, at [3, visit]."""
    cells = len(survey.cells)
    respondents = np.bincount(survey.cell, responded, cells)
    everyone = np.bincount(survey.cell, survey.weight, cells) * survey.cells["probability"].to_numpy()
    sums = summing_matrix(visit, count_codes(visit)) @ np.c_[respondents, respondents > 0, everyone]
    return np.array([sums[:, 0], sums[:, 1], divide(sums[:, 0], sums[:, 2], 0.0)])


def _notes(psus: pd.DataFrame, names: Sequence[str]) -> Iterator[Note]:
    yield Note(
        "note",
        f"The weights are calibrated to the frame's {name_some(names)} and to the PSUs' sizes. Each window "
        "and difference has weights of its own, so a change is not quite the difference of its two levels.",
    )
    for period, lacking in lacking_counts(psus, names).iterrows():
        if lacking.any():
            yield Note(
                "warning",
                f"The frame of design period {period} has no {name_some(lacking.index[lacking])}, so its "
                "years are calibrated to the other rates only.",
            )

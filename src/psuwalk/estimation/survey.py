"""What every source of data is turned into before anything is estimated."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Replicates:
    """Replicate weights. A variance is the sum of their coefficients times their squared deviations."""

    weights: np.ndarray
    """[row, replicate]"""
    coefficients: np.ndarray


@dataclass(frozen=True)
class Survey:
    """Rows of answers, each in a cell: the smallest piece of one year's sample that is a variance unit.

    `cells` has a row for every piece that was sampled, whether or not anyone in it responded:

    year, period, domain
    stratum, strand      the variance stratum, and the variance unit within it across the years
    chain                the same for strands of different periods that carry on from one another
    name                 what the analysis table calls the variance unit, if this is its first cell
    psu, probability     the PSU visited, and its probability (0 if it is not to be allowed for)
    part, cluster        the stratum and the sampling unit within the PSU
    cluster_correction   the finite population correction of those units; 0 if the part is wholly observed
    """

    cells: pd.DataFrame
    cell: np.ndarray
    weight: np.ndarray
    """The base weight for the row's own year."""
    answers: pd.DataFrame
    context: pd.DataFrame
    """Further columns of the rows that may define groups and classes, but are not published."""
    replicates: Replicates | None = None
    """Replicate weights that came with the data."""
    correct_replicates: bool = False
    """Whether replicates carry the first stage's finite population correction."""
    clustered: bool = True
    """Whether the cells tell the degrees of freedom; if not, only the supplied replicates do."""

    @cached_property
    def columns(self) -> pd.DataFrame:
        """The answers beside the context, which gives way where a name is in both."""
        return self.answers.assign(
            **{name: self.context[name].array for name in self.context if name not in self.answers}
        )

    @property
    def year(self) -> np.ndarray:
        """Each row's year."""
        return self.cells["year"].to_numpy()[self.cell]

    def in_years(self, years: Collection[int]) -> "Survey":
        """The part of the survey that falls in these years."""
        kept = self.cells["year"].isin(years).to_numpy()
        if kept.all():
            return self
        rows = np.flatnonzero(kept[self.cell])
        return replace(
            self,
            cells=self.cells[kept].reset_index(drop=True),
            cell=(np.cumsum(kept) - 1)[self.cell[rows]],
            weight=self.weight[rows],
            answers=self.answers.iloc[rows],
            context=self.context.iloc[rows],
            replicates=self.replicates and replace(self.replicates, weights=self.replicates.weights[rows]),
        )

"""How much of the sample a group's answers come from: its degrees of freedom, and whether it has any."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from psuwalk.estimation.coding import count_codes, number, one_of_each
from psuwalk.estimation.layout import Layout
from psuwalk.estimation.variance import Matrix, Stage, divide, summing_matrix


@dataclass(frozen=True)
class Support:
    """For each group."""

    df: np.ndarray
    cluster_df: np.ndarray
    """The part of `df` that comes from within certainty PSUs."""
    sampled: np.ndarray
    """Whether any of it was sampled, as against wholly observed."""
    confined: np.ndarray
    """Whether it lies inside one sampled PSU or variance unit, which shows nothing of how they differ."""

    def weighed(self, variance: np.ndarray, from_clusters: np.ndarray) -> "Support":
        """Combine the degrees of freedom of strands and of clusters by Satterthwaite's rule, rounded down.

        Their plain sum would let the many clusters of a certainty PSU vouch for a variance that comes
        mostly from a few strands.
        """
        strand_df, share = self.df - self.cluster_df, divide(from_clusters, variance)
        combined = 1 / (divide((1 - share) ** 2, strand_df) + divide(share**2, self.cluster_df))
        return replace(self, df=np.where(np.isnan(combined), self.df, combined + 1e-9).astype(np.int64))


class SupportCounter:
    """Counts the units and strata that groups reach."""

    def __init__(self, cells: pd.DataFrame, layout: Layout) -> None:
        self._stage = stage = layout.first
        self._certain = layout.certain.astype(float)
        self._sampled = (stage.correction > 0).astype(float)
        psu = number(cells["psu"])
        self._psus = summing_matrix(psu, count_codes(psu))
        period = number(cells["period"])
        kind = np.where(stage.correction > 0, (2 * period + layout.certain)[one_of_each(stage.unit)], -1)
        self._unit_kinds = summing_matrix(kind, 2 * count_codes(period))
        self._stratum_kinds = summing_matrix(kind[one_of_each(stage.stratum)], 2 * count_codes(period))

    def count(self, answered: Matrix, silent: Matrix | None = None) -> Support:
        """`answered` [cell, group] is positive where a group has answers; `silent`, where a cell of the
        group was sampled but has no respondent. Such a unit counts only in a stratum that has answers."""
        units = _reached(self._stage.collect @ answered)
        sampled = self._sampled @ units > 0
        in_one_psu = (_reached(self._psus @ answered).sum(axis=0) == 1) & (self._certain @ answered == 0)
        confined = sampled & (units.sum(axis=0) == 1) | in_one_psu
        if silent is not None:
            members, empty = self._stage.members, self._stage.collect @ silent
            sampled |= self._sampled @ empty > 0
            units = _reached(units + empty * (members.T @ (members @ units)))
        strand_df, cluster_df = self._degrees_of_freedom(units)
        return Support(strand_df + cluster_df, cluster_df, sampled, confined)

    def _degrees_of_freedom(self, units: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Units less strata, of strands and of clusters. Periods do not add up, as their samples overlap."""
        free = self._unit_kinds @ units - self._stratum_kinds @ _reached(self._stage.members @ units)
        free = free if isinstance(free, np.ndarray) else free.toarray()
        return free[0::2].max(axis=0).astype(np.int64), free[1::2].max(axis=0).astype(np.int64)


def average_over_lone_strata(stage: Stage, answered: Matrix) -> np.ndarray:
    """For each group, the factor on the variance that gives its one-unit strata the others' average."""
    strata = _reached(stage.members @ (stage.collect @ answered))
    first = one_of_each(stage.stratum)
    sampled, lone = ((each[first] > 0).astype(float) @ strata for each in (stage.correction, stage.lone))
    return sampled / np.maximum(sampled - lone, 1) + (sampled == 0)


def _reached(counts: Matrix) -> Matrix:
    return (counts > 0).astype(float)

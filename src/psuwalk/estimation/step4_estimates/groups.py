"""The groups in which a statistic is estimated, and the rows that enter it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from psuwalk.sampling.sums import Matrix


@dataclass(frozen=True)
class Groups:
    """Rows sorted into groups."""

    codes: np.ndarray
    """Each row's group, or -1."""
    count: int
    of_cells: np.ndarray | None = None
    """Each cell's group, if the design alone settles it."""

    def only(self, chosen: np.ndarray) -> "Groups":
        """Only these groups, which are listed in rising order."""
        if len(chosen) == self.count:
            return self
        places = np.full(self.count + 1, -1)
        places[chosen] = np.arange(len(chosen))
        return Groups(
            places[self.codes], len(chosen), None if self.of_cells is None else places[self.of_cells]
        )


@dataclass(frozen=True)
class Grouping:
    """The groups of the whole, or of every domain, by some columns."""

    groups: Groups
    domains: np.ndarray
    """Each group's domain, or "all"."""
    values: pd.DataFrame
    """Each group's values of the columns, as text."""
    at_once: int
    """How many groups can be estimated together, so that memory stays bounded."""


def batches(count: int, size: int) -> list[np.ndarray]:
    """The codes below `count`, so many at a time but at least one."""
    return np.split(np.arange(count), range(max(size, 1), count, max(size, 1)))


@dataclass(frozen=True)
class Entered:
    """The respondents of one side of a window who are in a group, and gave the answers needed."""

    rows: np.ndarray
    group: np.ndarray
    groups: int
    share: np.ndarray
    """Each one's year's share in the side."""
    cell_share: np.ndarray
    """Each cell's."""
    answered: Matrix
    """Their number, at [cell, group]."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum in each group."""
        return np.bincount(self.group, values, self.groups)

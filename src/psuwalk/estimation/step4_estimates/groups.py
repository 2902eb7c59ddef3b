"""The groups in which a statistic is estimated, and the rows that enter it."""

from dataclasses import dataclass

import numpy as np

from psuwalk.sampling.sums import Matrix


@dataclass(frozen=True)
class Groups:
    """Rows sorted into groups."""

    codes: np.ndarray
    """Each row's group, or -1."""
    count: int
    of_cells: np.ndarray | None = None
    """Each cell's group, if the design alone settles it."""

    def batch(self, start: int, stop: int) -> "Groups":
        """Only the groups in this range."""
        if stop - start == self.count:
            return self

        def cut(codes: np.ndarray) -> np.ndarray:
            return np.where((codes >= start) & (codes < stop), codes - start, -1)

        return Groups(cut(self.codes), stop - start, None if self.of_cells is None else cut(self.of_cells))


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

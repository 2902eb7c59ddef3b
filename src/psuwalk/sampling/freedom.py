"""Degrees of freedom."""

import numpy as np
from numpy.typing import ArrayLike

from psuwalk.sampling.sums import divide


def satterthwaite_df(variances: ArrayLike, dfs: ArrayLike) -> np.ndarray:
    """The degrees of freedom of a sum of independent variance estimates: (sum v)^2 / sum(v^2 / df).

    The parts lie along the first axis. One without degrees of freedom is left out, and the result is
    NaN if no variance remains. Source: Satterthwaite (1946), Biometrics Bulletin 2, 110-114.
    """
    parts, counts = np.asarray(variances, float), np.asarray(dfs, float)
    parts = np.where(counts > 0, parts, 0.0)
    return divide(1.0, divide(divide(parts, parts.sum(axis=0), 0.0) ** 2, counts, 0.0).sum(axis=0))

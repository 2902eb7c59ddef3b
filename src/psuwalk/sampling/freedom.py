"""Degrees of freedom."""

from collections.abc import Sequence

import numpy as np

from psuwalk.sampling.sums import divide


def satterthwaite_df(variances: Sequence[np.ndarray], dfs: Sequence[np.ndarray]) -> np.ndarray:
    """The degrees of freedom of a sum of independent variance estimates: (sum v)^2 / sum(v^2 / df).

    A part without degrees of freedom is left out, and the result is NaN if no variance remains.
    Source: Satterthwaite (1946), Biometrics Bulletin 2, 110-114.
    """
    parts, counts = np.asarray(variances, float), np.asarray(dfs, float)
    parts = np.where(counts > 0, parts, 0.0)
    return divide(1.0, divide(divide(parts, parts.sum(axis=0), 0.0) ** 2, counts, 0.0).sum(axis=0))

"""The test of independence in a two-way table from a complex sample."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from psuwalk.sampling.sums import divide


@dataclass(frozen=True)
class RaoScott:
    """`f` is Pearson's chi-square over `design_effect` and over the table's (r - 1)(c - 1)."""

    pearson: float = np.nan
    design_effect: float = np.nan
    f: float = np.nan
    df_numerator: float = np.nan
    df_denominator: float = np.nan
    p_value: float = np.nan


def rao_scott_test(shares: np.ndarray, covariance: np.ndarray, n: int, df: float) -> RaoScott:
    """Pearson's test with the second-order correction, referred to an F distribution.

    `shares` [row, column] add up to 1, with no empty row or column. `covariance` is theirs, row by row, on
    `df` degrees of freedom. With D = diag(shares) and C the contrasts of the interaction, the design effects
    are the eigenvalues of n (C' D^-1 C)^-1 C' D^-1 V D^-1 C. Then F is the chi-square over their sum, on
    d = sum^2 / (sum of squares) and d * df degrees of freedom. An empty cell has 0 in D^-1.

    Source: Rao and Scott (1984), Annals of Statistics 12, 46-60. It is the default of `svychisq` in R survey.
    """
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    pearson = n * float(((shares - expected) ** 2 / expected).sum())
    contrasts = np.kron(*(linalg.helmert(size) for size in shares.shape))
    scaled = contrasts * divide(1.0, shares.ravel(), 0.0)
    effects = n * linalg.pinvh(scaled @ contrasts.T) @ scaled @ covariance @ scaled.T
    total = float(np.trace(effects))
    if not (total > 1e-10 and df > 0):
        return RaoScott(pearson)
    f, above = pearson / total, total**2 / float((effects * effects.T).sum())
    p_value = float(special.fdtrc(above, above * df, f))
    return RaoScott(pearson, total / len(contrasts), f, above, above * df, p_value)

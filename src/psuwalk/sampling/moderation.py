"""Moderated variances: poor estimates of variance, each moved towards a prior that is fitted to them all.

Source: Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3, article 3. Here the
prior differs from one estimate to the next, and its degrees of freedom are given, not estimated.
"""

import numpy as np
from scipy import optimize, special

PRIOR_DF = 3
FLOOR = 0.01
"""In the fit, a variance counts as at least this share of the usual one, since one near 0 would rule it."""


def moderated_variance(
    variance: np.ndarray, df: np.ndarray, prior: np.ndarray | float, prior_df: float = PRIOR_DF
) -> np.ndarray:
    """(d0 v0 + d v) / (d0 + d), which has d0 + d degrees of freedom."""
    return (prior_df * prior + df * variance) / (prior_df + df)


def fit_prior(
    variance: np.ndarray, df: np.ndarray, known: np.ndarray, shape: np.ndarray, rate: np.ndarray
) -> np.ndarray:
    """v0 = known + shape * exp(a) * rate^b, by weighted least squares on the logs of the positive variances.

    The log of an estimate on d degrees of freedom falls short of the true log by log(d/2) - digamma(d/2)
    on average, which is made good. So v0 is the geometric mean of the true variances of like estimates.
    The power b lies between 0 (the same variance at any rate) and 2 (the same CV). Unless all rates are
    positive it is 0.
    """
    used, half = variance > 0, df[variance > 0] / 2
    x = np.log(rate) - np.log(rate[used]).mean() if (rate > 0).all() else np.zeros(len(rate))
    usual = shape * np.median((variance / shape)[used])
    logs = np.log(np.maximum(variance, FLOOR * usual)[used]) + np.log(half) - special.digamma(half)
    roots = (special.polygamma(1, half) + special.polygamma(1, PRIOR_DF / 2)) ** -0.5

    def fitted(ab: np.ndarray) -> np.ndarray:
        return usual * np.exp(ab[0] + ab[1] * x)

    def residuals(ab: np.ndarray) -> np.ndarray:
        return roots * (np.log((known + fitted(ab))[used]) - logs)

    def slopes(ab: np.ndarray) -> np.ndarray:
        own = roots * (fitted(ab) / (known + fitted(ab)))[used]
        return np.column_stack([own, own * x[used]])

    best = optimize.least_squares(residuals, [0.0, 1.0], slopes, ([-12, 0], [12, 2]), ftol=1e-12, gtol=1e-10)
    return known + fitted(best.x)

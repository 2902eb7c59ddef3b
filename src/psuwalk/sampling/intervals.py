"""Confidence intervals."""

import numpy as np
from scipy import special

from psuwalk.sampling.sums import divide


def t_quantile(confidence: float, df: np.ndarray) -> np.ndarray:
    """The multiplier of a two-sided interval; NaN without degrees of freedom."""
    return special.stdtrit(np.where(df > 0, df, np.nan), (1 + confidence) / 2)


def proportion_effective_n(proportion: np.ndarray, variance: np.ndarray, n: np.ndarray) -> np.ndarray:
    """p (1 - p) / v, or n where p is 0 or 1 or there is no variance."""
    spread = proportion * (1 - proportion)
    return np.where((spread == 0) | (variance == 0), n, divide(spread, variance))


def korn_graubard(
    proportion: np.ndarray, variance: np.ndarray, n: np.ndarray, df: np.ndarray, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The Clopper-Pearson interval on n* = min(n, p (1 - p) / v * (t_{n-1} / t_df)^2), or on n at 0 and 1.

    Source: Korn and Graubard (1998), Survey Methodology 24, 193-201.
    """
    adjustment = (t_quantile(confidence, n - 1) / t_quantile(confidence, df)) ** 2
    size = np.minimum(n, proportion_effective_n(proportion, variance, n) * adjustment)
    size = np.where(((proportion == 0) | (proportion == 1)) & (df > 0), n, size)
    ones, zeros, tail = size * proportion, size * (1 - proportion), (1 - confidence) / 2
    low = np.where(ones == 0, 0.0, special.betaincinv(ones, zeros + 1, tail))
    high = np.where(zeros == 0, 1.0, special.betaincinv(ones + 1, zeros, 1 - tail))
    return low, high


def log_interval(
    estimate: np.ndarray, se: np.ndarray, df: np.ndarray, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The t interval of a count's log, taken back: x exp(-t se / x) to x exp(t se / x). At 0 it is 0 to 0.

    Source: NCHS Data Presentation Standards for Rates and Counts, Vital and Health Statistics 2(200), 2023.
    """
    factor = np.exp(np.minimum(t_quantile(confidence, df) * divide(se, estimate, 0.0), 100))
    factor = np.where(np.isnan(se), np.nan, factor)
    return estimate / factor, estimate * factor

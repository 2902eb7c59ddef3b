"""The NCHS standards for presenting proportions, counts and rates."""

import numpy as np

from psuwalk.notes import FEW_DEGREES_OF_FREEDOM
from psuwalk.sampling.intervals import korn_graubard, log_interval, proportion_effective_n


def nchs_flags(
    proportion: np.ndarray, variance: np.ndarray, n: np.ndarray, df: np.ndarray
) -> dict[str, np.ndarray]:
    """The standard's verdicts. No interval means suppression, and suppression needs no other flag."""
    low, high = korn_graubard(proportion, variance, n, df, 0.95)
    width = high - low
    enough = np.minimum(n, proportion_effective_n(proportion, variance, n)) >= 30
    published = enough & (width < 0.30) & ~((width > 0.05) & (width > 1.30 * proportion))
    return {
        "suppress": ~published,
        "review": published & ((df < FEW_DEGREES_OF_FREEDOM) | (proportion == 0) | (proportion == 1)),
        "unreliable_complement": published & (width > 0.05) & (width > 1.30 * (1 - proportion)),
    }


def suppress_count(estimate: np.ndarray, se: np.ndarray, cases: np.ndarray, df: np.ndarray) -> np.ndarray:
    """A count or a rate needs 10 effective cases, and a 95% log interval of at most 160% of the estimate.

    The standard's interval has cases - 1 degrees of freedom. The design's are taken where they are fewer.
    Source: NCHS Data Presentation Standards for Rates and Counts, Vital and Health Statistics 2(200), 2023.
    """
    low, high = log_interval(estimate, se, np.minimum(df, cases - 1), 0.95)
    return ~((cases >= 10 - 1e-9) & (high - low <= 1.60 * estimate))

"""The NCHS standard for presenting proportions."""

import numpy as np

from psuwalk.notes import FEW_DEGREES_OF_FREEDOM
from psuwalk.sampling.intervals import korn_graubard, proportion_effective_n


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

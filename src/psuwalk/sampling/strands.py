"""The strand variance: the variance of a total, estimated from the totals of a stratum's variance units.

With t_k a unit's weighted total, c_k its finite population correction and T = sum(c t) / sum(c), a stratum
of n units has

    v = n / (n - 1) * sum c_k (t_k - T)^2.

With every c_k = 1 that is the with-replacement, or ultimate cluster, estimator (Hansen, Hurwitz and Madow
1953). With c_k = 1 - n / N it is the textbook one without replacement, and with c_k = 1 - pi_k it is Hajek's
(1964) estimator for unequal probabilities.

Units that are collapsed from several strata may stand for different sizes s_k. Each t_k is then replaced by
t_k max(s) / s_k, so that a difference in size does not pass for variance. Taking the largest size keeps the
estimate from falling below the true variance on average, whichever stratum varies most.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from psuwalk.sampling.pps import CERTAIN
from psuwalk.sampling.sums import divide, sum_by


@dataclass(frozen=True)
class StrandCoefficients:
    """The formula in the form v = sum (factor_k (scale_k t_k - sum_j share_j t_j))^2, over a stratum."""

    scale: np.ndarray
    share: np.ndarray
    factor: np.ndarray


def strand_coefficients(
    correction: np.ndarray, stratum: np.ndarray, size: np.ndarray | None = None
) -> StrandCoefficients:
    """For corrections [..., unit] and stratum codes from 0. A unit alone in its stratum is centred on 0."""
    counts = np.bincount(stratum)[stratum]
    scale = np.ones(len(stratum))
    if size is not None:
        largest = np.zeros(len(stratum))
        np.maximum.at(largest, stratum, size)
        scale = divide(largest[stratum], size, 1.0)
    share = divide(correction, sum_by(stratum, correction)[..., stratum], 0.0) * (counts > 1)
    return StrandCoefficients(scale, share * scale, np.sqrt(correction * counts / np.maximum(counts - 1, 1)))


def strand_correction(probability: ArrayLike, alone: ArrayLike = False) -> np.ndarray:
    """c = 1 - pi. A strand that is `alone` in its own stratum is a single draw, which has no correction."""
    chance = np.asarray(probability, float)
    return np.where(chance >= CERTAIN, 0.0, np.where(alone, 1.0, 1 - chance))


def strand_variance(
    totals: ArrayLike,
    probabilities: ArrayLike,
    strata: ArrayLike,
    *,
    corrected: bool = True,
    alone: ArrayLike = False,
    sizes: ArrayLike | None = None,
) -> np.ndarray:
    """The estimated variance of each stratum's pooled total, for any number of samples of whole PSUs.

    `totals[..., strand]` are the strands' pooled weighted totals, `probabilities[..., strand]` the mean
    probability of the PSUs that each visited, and `strata[strand]` their variance strata. For collapsed
    strata, `alone[strand]` marks the strands that are the only ones of their own stratum, and
    `sizes[strand]` gives the size that each stands for. The result is `[..., stratum]`, with the strata in
    sorted order. A certainty PSU gives 0, and a lone sampled strand its square about zero.
    """
    values, chances = np.broadcast_arrays(np.asarray(totals, float), np.asarray(probabilities, float))
    stratum = np.unique(np.asarray(strata), return_inverse=True)[1]
    correction = strand_correction(chances, alone if corrected else True)
    terms = strand_coefficients(correction, stratum, None if sizes is None else np.asarray(sizes, float))
    centres = sum_by(stratum, terms.share * values)[..., stratum]
    return sum_by(stratum, (terms.factor * (terms.scale * values - centres)) ** 2)

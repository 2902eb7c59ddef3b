"""The variance to expect of a total, from the whole frame, when units are drawn without replacement."""

import numpy as np

from psuwalk.sampling.sums import divide, sum_by


def hajek_variance(values: np.ndarray, probability: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Hajek's approximation to the variance of each stratum's Horvitz-Thompson total.

    Over the N units of a stratum that are left to chance (0 < pi < 1),

        V = sum b_i (y_i / pi_i - A)^2,  with  b_i = pi_i (1 - pi_i) N / (N - 1)
                                         and   A = sum(b y / pi) / sum(b).

    It holds for designs of high entropy, such as conditional Poisson sampling, and is exact for equal
    probabilities. Where one unit is drawn, replacement makes no difference, and b_i = pi_i gives the exact
    variance. Source: Hajek (1964), Annals of Mathematical Statistics 35, 1491-1523.

    `values` is [..., unit], `stratum` holds codes from 0, and the result is [..., stratum].
    """
    chance = np.where(probability < 1, probability, 0.0)
    units, draws = (np.bincount(stratum, each)[stratum] for each in (chance > 0, chance))
    weights = np.where(draws < 1.5, chance, chance * (1 - chance) * units / np.maximum(units - 1, 1))
    expanded = divide(values, chance, 0.0)
    centres = divide(sum_by(stratum, weights * expanded), sum_by(stratum, weights), 0.0)
    return sum_by(stratum, weights * (expanded - centres[..., stratum]) ** 2)

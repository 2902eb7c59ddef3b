"""Replication: the factors on the weights of one stratum's n units, and the coefficients of the replicates.

A replicate variance is v = sum_r a_r (estimate_r - estimate)^2, with coefficients a_r. For a total, each
method here gives `scale` times the with-replacement variance: exactly, or on average for the bootstrap.
A unit alone in its stratum gives its square about zero.
"""

from math import isqrt

import numpy as np


def jackknife_coefficient(n: int) -> float:
    """a_r = (n - 1) / n, for the replicates that each delete one of a stratum's n units."""
    return (n - 1) / n if n > 1 else 1.0


def balanced_coefficient(replicates: int, rho: float = 0.0) -> float:
    """a_r = 1 / (R (1 - rho)^2) for R replicates of Fay's method. At rho = 0 it is the bootstrap's too."""
    return 1 / replicates / (1 - rho) ** 2


def jackknife_factors(n: int) -> np.ndarray:
    """The stratified jackknife, JKn: [unit, replicate] is 0 for the unit deleted and n / (n - 1) otherwise.

    A lone unit is doubled. Source: Wolter (2007), *Introduction to Variance Estimation*, chapter 4.
    """
    return (1 - np.eye(n)) * n / (n - 1) if n > 1 else np.full((1, 1), 2.0)


def rao_wu_factors(n: int, replicates: int, generator: np.random.Generator, scale: float = 1.0) -> np.ndarray:
    """The rescaled bootstrap: 1 + sqrt(scale) (m n / (n - 1) - 1), at [unit, replicate].

    m counts the unit's hits in n - 1 draws with replacement. Source: Rao, Wu and Yue (1992), Survey
    Methodology 18, 209-217.
    """
    if n == 1:
        return 1 + np.sqrt(scale) * np.where(generator.random((1, replicates)) < 0.5, -1, 1)
    drawn = (generator.random((replicates, n - 1)) * n).astype(np.intp)
    hits = np.bincount(
        (drawn * replicates + np.arange(replicates)[:, None]).ravel(), minlength=n * replicates
    )
    return 1 + np.sqrt(scale) * (hits.reshape(n, replicates) * n / (n - 1) - 1)


def fay_factors(n: int, signs: np.ndarray, rho: float, scale: float = 1.0) -> np.ndarray:
    """Fay's balanced repeated replication: 1 + or - (1 - rho) sqrt(scale), at [unit, replicate].

    `signs` is the stratum's column of a Hadamard matrix. More than two units go alternately into two
    halves, whose steps are tilted to balance an odd number; the variance is then right only on average.
    Source: Judkins (1990), Journal of Official Statistics 6, 223-239.
    """
    second = np.arange(n) % 2 == 1
    balance = np.sqrt(max(second.sum(), 1) / (~second).sum())
    return 1 + (1 - rho) * np.outer(np.sqrt(scale) * np.where(second, -1 / balance, balance), signs)


def hadamard(least: int) -> np.ndarray:
    """An orthogonal matrix of signs whose first column is all ones.

    Its order is the least from `least` up that Paley's first construction and doubling reach.
    """
    order = max(4, -(-least // 4) * 4)
    while (matrix := _build_hadamard(order)) is None:
        order += 4
    return matrix * matrix[:, :1]


def _build_hadamard(order: int) -> np.ndarray | None:
    prime = order - 1
    if order % 4:
        return None
    if any(prime % divisor == 0 for divisor in range(2, isqrt(prime) + 1)):
        half = _build_hadamard(order // 2)
        return None if half is None else np.kron([[1, 1], [1, -1]], half)
    numbers = np.arange(prime)
    character = np.where(np.isin(numbers, numbers**2 % prime), 1, -1)
    matrix = np.ones((order, order), dtype=int)
    matrix[1:, 1:] = -character[(numbers[:, None] - numbers) % prime]
    return matrix

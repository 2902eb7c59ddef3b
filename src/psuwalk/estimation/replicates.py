"""Replicate weights. For a total, each method's variance is, or on average is, that of linearisation."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from psuwalk.errors import InputError, plural
from psuwalk.estimation.coding import one_of_each
from psuwalk.estimation.faults import refuse
from psuwalk.estimation.layout import Layout
from psuwalk.estimation.survey import Replicates, Survey
from psuwalk.randomness import stream
from psuwalk.schemas.settings.estimation import EstimationSettings

MOST_WEIGHTS = 500_000_000


@dataclass(frozen=True)
class _Stratum:
    name: str
    units: np.ndarray
    scale: float
    """What its with-replacement variance is multiplied by."""
    certain: bool


def build_replicates(survey: Survey, layout: Layout, settings: EstimationSettings, seed: int) -> Replicates:
    """The base weights of each replicate."""
    assert settings.replicates is not None
    method, rho = settings.replicates.method, settings.replicates.rho
    strata = _list_strata(survey, layout, settings)
    if method == "jackknife":
        count = sum(len(stratum.units) for stratum in strata)
    elif method == "fay":
        signs = hadamard(len(strata) + 1)
        count = len(signs)
    else:
        count = settings.replicates.count
    if count * len(survey.cell) > MOST_WEIGHTS:
        raise InputError(
            f"{plural(count, f'{method} replicate')} of {plural(len(survey.cell), 'row')} are too many "
            'to hold. Use replicates.method = "bootstrap" with fewer replicates, or linearisation.'
        )

    factors = np.ones((len(layout.plain.stratum), count))
    coefficients = np.full(count, 1 / max(count, 1))
    if method == "jackknife":
        start = 0
        for stratum in strata:
            own = slice(start, start := start + len(stratum.units))
            factors[stratum.units, own], coefficients[own] = _delete_each(stratum)
    elif method == "fay":
        _require_pairs(strata)
        coefficients /= (1 - rho) ** 2
        for stratum, column in zip(strata, signs.T[1:], strict=False):
            factors[stratum.units] += (1 - rho) * np.outer(_halves(stratum), column)
    else:
        for stratum in strata:
            factors[stratum.units] += _resample(stratum, count, stream(seed, "bootstrap", stratum.name))
    weights = np.maximum(factors, 0.0, out=factors)[layout.plain.unit[survey.cell]]
    weights *= survey.weight[:, None]
    return Replicates(weights, coefficients)


def hadamard(least: int) -> np.ndarray:
    """An orthogonal matrix of signs, its first column all ones, of the least order from `least` up that
    Paley's first construction and doubling reach."""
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


def _list_strata(survey: Survey, layout: Layout, settings: EstimationSettings) -> list[_Stratum]:
    """The strata that have sampling variance."""
    stage, cells = layout.plain, one_of_each(layout.plain.unit)
    scales = (
        layout.first.correction[layout.first.unit[cells]] if survey.correct_replicates else stage.correction
    )
    if settings.one_psu_strata != "adjust":
        scales = scales * ~stage.lone
    if settings.one_psu_strata == "average":
        sampled, estimable = (len(np.unique(stage.stratum[each > 0])) for each in (stage.correction, scales))
        scales = scales * sampled / max(estimable, 1)
    members = np.split(np.arange(len(scales)), np.flatnonzero(np.diff(stage.stratum)) + 1)
    return [
        _Stratum(name, units, scales[units].mean(), layout.certain[cells[units[0]]])
        for name, units in zip(layout.names, members, strict=True)
        if scales[units].any()
    ]


def _delete_each(stratum: _Stratum) -> tuple[np.ndarray, float]:
    """The factors [unit, replicate] and their coefficient. A lone unit is doubled, not dropped."""
    units = len(stratum.units)
    if units == 1:
        return np.full((1, 1), 2.0), stratum.scale
    return (1 - np.eye(units)) * units / (units - 1), stratum.scale * (units - 1) / units


def _resample(stratum: _Stratum, count: int, generator: np.random.Generator) -> np.ndarray:
    """The changes in the factors [unit, replicate] from drawing n - 1 of n units with replacement."""
    units = len(stratum.units)
    if units == 1:
        return np.sqrt(stratum.scale) * np.where(generator.random((1, count)) < 0.5, -1, 1)
    drawn = (generator.random((count, units - 1)) * units).astype(np.intp)
    times = np.bincount((drawn * count + np.arange(count)[:, None]).ravel(), minlength=units * count)
    return np.sqrt(stratum.scale) * (times.reshape(units, count) * units / (units - 1) - 1)


def _halves(stratum: _Stratum) -> np.ndarray:
    """Each unit's change for a sign of +1. A certainty PSU's clusters go alternately into two halves."""
    second = np.arange(len(stratum.units)) % 2 == 1
    balance = np.sqrt(max(second.sum(), 1) / (~second).sum())
    return np.sqrt(stratum.scale) * np.where(second, -1 / balance, balance)


def _require_pairs(strata: list[_Stratum]) -> None:
    unpaired = [stratum for stratum in strata if len(stratum.units) > 2 and not stratum.certain]
    if unpaired:
        raise refuse(
            "Fay's method needs two variance units in each stratum, but these have more:",
            (f"{stratum.name}: {len(stratum.units)}" for stratum in unpaired),
            'Use replicates.method = "jackknife" or "bootstrap".',
        )

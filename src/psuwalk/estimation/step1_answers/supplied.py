"""Replicate weights that come with a file, checked against its weight and against their method."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, name_some, plural, raise_faults
from psuwalk.estimation.faults import as_numbers, row_faults
from psuwalk.estimation.step1_answers.survey import Replicates
from psuwalk.notes import Note
from psuwalk.sampling.replication import balanced_coefficient
from psuwalk.schemas.settings.estimation import ReplicateSettings

Supplied = Mapping[str, float] | Sequence[str]
ROWS_EXAMINED = 20_000
USUAL_SPREAD = 1.5
"""Under every method, a row's sum of coefficient x (replicate / weight - 1)^2 is about 1. Adjustments and
finite population corrections move it, but seldom by more than this factor."""


def read_replicates(
    rows: pd.DataFrame, weight: str, supplied: Supplied, settings: ReplicateSettings
) -> tuple[Replicates, list[Note]]:
    """The replicates of these rows. Columns that come without coefficients get those of their method."""
    if settings.method == "jackknife" and not isinstance(supplied, Mapping):
        raise InputError(
            "A jackknife's coefficients depend on its strata: give (n - 1) / n for each (--coefficients)."
        )
    names = list(supplied)
    weights = np.empty((len(rows), len(names)))
    for place, name in enumerate(names):
        weights[:, place] = as_numbers(rows[name])
    rule, wrong = "must hold a replicate weight", ~np.isfinite(weights)
    raise_faults(
        [
            fault
            for name, own in zip(names, wrong.T, strict=True)
            for fault in row_faults(rows[name], own, rule)
        ]
    )
    listed = ", ".join(names) if len(names) <= 6 else f"{', '.join(names[:3])} ... {', '.join(names[-2:])}"
    notes = [
        Note("note", f"{plural(len(names), 'column is', 'columns are')} read as replicate weights: {listed}.")
    ]

    # Evenly spaced in the order of the weights, so that the order of the rows does not matter.
    full = as_numbers(rows[weight])
    examined = np.lexsort((weights[:, 0], full))[:: len(rows) // ROWS_EXAMINED + 1]
    notes += _check_scale(weights[examined], full[examined], weight, names)
    steps = weights[examined] / full[examined, None] - 1
    steps = steps[np.abs(steps).max(axis=1) > 1e-9]

    rho, shown = settings.rho if settings.method == "fay" else np.nan, _exact_rho(steps)
    assumed = (
        settings.method == "fay"
        and not isinstance(supplied, Mapping)
        and "rho" not in settings.model_fields_set
    )
    if assumed and shown is not None:
        rho, assumed = shown, False
        message = f"Each replicate weight is {rho:g} or {2 - rho:g} times the weight, so rho is {rho:g}."
        notes.append(Note("guess", message))
    coefficients = _coefficients(supplied, np.nan_to_num(rho))
    spread = float((steps**2 @ coefficients).mean()) if len(steps) else 0.0
    leeway = USUAL_SPREAD if shown is None else 1.01
    if not 1 / leeway < spread < leeway:
        message = _describe_spread(spread, steps, rho)
        if assumed:
            raise InputError(f"{message} Give the rho that the file's documentation states.")
        notes.append(Note("warning", message))
    return Replicates(weights, coefficients, rho), notes


def _coefficients(supplied: Supplied, rho: float) -> np.ndarray:
    if isinstance(supplied, Mapping):
        coefficients = np.array(list(supplied.values()), dtype=float)
        if not (np.isfinite(coefficients) & (coefficients > 0)).all():
            raise InputError("The coefficients of replicate weights must be positive.")
        return coefficients
    return np.full(len(supplied), balanced_coefficient(len(supplied), rho))


def _check_scale(weights: np.ndarray, full: np.ndarray, weight: str, names: list[str]) -> Iterator[Note]:
    """Replicates add up to about what the weight does, and on average each row's equal its weight."""
    sums = weights.sum(axis=0) / full.sum()
    if not 0.5 < sums.mean() < 2:
        raise InputError(
            f'The replicate weights add up to {sums.mean():.3g} times "{weight}", so they are not replicates '
            "of it. Name the weight that they belong to; if they are factors, multiply them by it first."
        )
    if strays := [name for name, share in zip(names, sums, strict=True) if not 0.1 < share < 4]:
        yield Note(
            "warning",
            f'These columns add up to far more or less than "{weight}", and may be no replicate weights: '
            f"{name_some(strays)}.",
        )
    gap = np.abs(weights.mean(axis=1) - full).sum() / full.sum()
    by_chance = weights.std(axis=1).sum() / full.sum() / np.sqrt(len(names))
    if gap > 0.02 + 2 * by_chance:
        yield Note(
            "warning",
            f'A row\'s mean replicate weight is {gap:.0%} away from its "{weight}", on average. They may '
            "belong to another weight, which makes the standard errors too high.",
        )


def _exact_rho(steps: np.ndarray) -> float | None:
    """Fay's rho, if every replicate weight is the weight times rho or 2 - rho, but for rounding."""
    sizes = np.abs(steps)
    if not sizes.size or np.ptp(sizes) > 0.01 or not 0.01 < sizes.mean() < 1.001:
        return None
    return abs(round(1 - float(np.median(sizes)), 3))


def _describe_spread(spread: float, steps: np.ndarray, rho: float) -> str:
    if not len(steps):
        return "The replicate weights equal the weight, so they show no variance."
    effect = f"standard errors would be {np.sqrt(spread):.2f} times what they should be"
    if np.isnan(rho):
        return f"The replicate weights do not vary as their method and coefficients imply: {effect}."
    implied = max(1 - np.sqrt((steps**2).mean()), 0.0)
    return f"The replicate weights vary as they would for rho = {implied:.2f}. With rho = {rho:g}, {effect}."

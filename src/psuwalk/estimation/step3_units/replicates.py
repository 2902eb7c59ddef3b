"""Replicate weights for the strata and units that other programs are given."""

from dataclasses import dataclass

import numpy as np

from psuwalk.errors import InputError, plural
from psuwalk.estimation.faults import refuse
from psuwalk.estimation.step1_answers import Survey
from psuwalk.estimation.step2_weights import Factors, ReplicateWeights, Weighted
from psuwalk.estimation.step3_units.layout import VarianceLayout
from psuwalk.randomness import stream
from psuwalk.sampling import replication
from psuwalk.schemas.settings.estimation import EstimationSettings

MOST_WEIGHTS = 500_000_000


@dataclass(frozen=True)
class _Stratum:
    name: str
    units: np.ndarray
    scale: float
    """What its with-replacement variance is multiplied by."""
    certain: bool


def build_replicates(
    weighted: Weighted, layout: VarianceLayout, settings: EstimationSettings, seed: int
) -> ReplicateWeights:
    """The base weights of each replicate: those that came with the data, or else new ones."""
    survey = weighted.survey
    if (given := survey.replicates) is not None:
        own_rows = Factors(np.arange(len(survey.cell)), given.weights)
        return ReplicateWeights(np.ones(len(survey.cell)), own_rows, given.coefficients, given.rho)
    assert settings.replicates is not None
    method, rho = settings.replicates.method, settings.replicates.rho
    strata = _list_strata(survey, layout, settings)
    if method == "jackknife":
        count = sum(len(stratum.units) for stratum in strata)
    elif method == "fay":
        _require_pairs(strata)
        signs = replication.hadamard(len(strata) + 1)
        count = len(signs)
    else:
        count = settings.replicates.count
    if count * len(survey.cell) > MOST_WEIGHTS:
        raise InputError(
            f"{plural(count, f'{method} replicate')} of {plural(len(survey.cell), 'row')} are too many "
            'to hold. Use the method "bootstrap" with fewer replicates, or linearisation.'
        )

    factors = np.ones((len(layout.plain.stratum), count))
    coefficients = np.full(count, replication.balanced_coefficient(max(count, 1), rho * (method == "fay")))
    start = 0
    for place, stratum in enumerate(strata, 1):
        n = len(stratum.units)
        if method == "jackknife":
            own = slice(start, start := start + n)
            factors[stratum.units, own] = replication.jackknife_factors(n)
            coefficients[own] = stratum.scale * replication.jackknife_coefficient(n)
        elif method == "fay":
            factors[stratum.units] = replication.fay_factors(n, signs[:, place], rho, stratum.scale)
        else:
            generator = stream(seed, "bootstrap", stratum.name)
            factors[stratum.units] = replication.rao_wu_factors(n, count, generator, stratum.scale)
    np.maximum(factors, 0.0, out=factors)
    design = Factors(layout.plain.unit[survey.cell], factors)
    if weighted.tilt is not None:  # Its factors are by cell.
        design = Factors(survey.cell, factors[layout.plain.unit])
    return ReplicateWeights(survey.weight, design, coefficients, rho if method == "fay" else np.nan)


def _list_strata(survey: Survey, layout: VarianceLayout, settings: EstimationSettings) -> list[_Stratum]:
    """The strata that have sampling variance."""
    stage, first, cells = layout.plain, layout.corrected[0], layout.plain.first_cell
    scales = first.correction[first.unit[cells]] if survey.correct_replicates else stage.correction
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


def _require_pairs(strata: list[_Stratum]) -> None:
    unpaired = [stratum for stratum in strata if len(stratum.units) > 2 and not stratum.certain]
    if unpaired:
        raise refuse(
            "Fay's method needs two variance units in each stratum, but these have more:",
            (f"{stratum.name}: {len(stratum.units)}" for stratum in unpaired),
            'Use "jackknife" or "bootstrap", as replicates.method or as --variance.',
        )

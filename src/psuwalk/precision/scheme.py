"""A domain's first stage under its rotation scheme: all that precision and cost need to know of it.

The variance between PSUs is taken from the real draw, simulated with a seed of its own, so that it holds for
any scheme and method. Strata are drawn independently, and their variances are added.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from psuwalk.precision.calibration import Calibration, TiltEffects, expected_noise
from psuwalk.precision.indicators import Floats, Indicator
from psuwalk.precision.stages import LastStages
from psuwalk.precision.within import Revisits, added_variances
from psuwalk.schemas.settings.walk import DrawSettings
from psuwalk.walk import Plan, simulate

SEED = 0
STRANDS_SIMULATED = 24_000
"""In each domain. Errors average out over strata, so a domain with many strands needs fewer replicates."""
REPLICATES = (400, 8_000)
MOST_YEARS = 10
SHARE_TILTED = 0.25
"""Of the replicates. A tilt is slow to solve, and its effect is a ratio that settles sooner."""


@dataclass(frozen=True)
class FirstStage:
    """A domain's draw of PSUs. Its arrays have the PSUs in the order of its indicators'."""

    probability: Floats
    between: Floats
    """The variance of the estimated total of the PSUs' departures from a centre, at [centre, indicator,
    span]. The centres are the level of the domain and that of the whole."""
    revisits: Revisits
    df: int
    """The strands less the variance strata."""
    independent: bool
    """Whether the years' samples are independent, so that each brings its own degrees of freedom."""
    tilt: TiltEffects | None = None
    """What calibration to the frame multiplies the variances by."""

    @property
    def draws(self) -> int:
        """The independent draws that a window pools."""
        return self.revisits.window if self.independent else 1

    def variances(self, indicators: Sequence[Indicator], stages: LastStages) -> Floats:
        """Each stage's part of the variance of the total, at [centre, indicator, stage, span, ...].

        Further axes are those that `stages` has before the PSU.
        """
        between = self.between.reshape(self.between.shape + (1,) * (stages.sampled.ndim - 1))
        multiples: Floats | float = 1.0
        if self.tilt is not None:
            of_totals, of_stages = self.tilt.at(expected_noise(stages, self.probability))
            between, multiples = (
                between * of_totals,
                np.where(self.probability < 1, of_stages[..., None], 1.0),
            )
        added = (
            added_variances(one, stages, self.probability, self.revisits, one.mean) for one in indicators
        )
        parts = np.stack([(one * multiples).sum(axis=-1) for one in added])
        parts = np.stack([parts, parts])
        parts[:, :, 0] += between
        return parts

    def freedom(self, stages: LastStages) -> Floats:
        """One year's degrees of freedom. Where every PSU is certain, they are those of the last stages."""
        units = np.where(stages.segments > 0, stages.segments, stages.sampled * stages.response_rate)
        inside = np.floor(np.maximum(units - 1, 0) @ self.probability + 1e-9)
        return inside if (self.probability % 1 == 0).all() else np.full_like(inside, self.df)


@dataclass(frozen=True)
class Domain:
    """One domain of a design: its part of the plan, and its indicators in the order of `plan.weights`."""

    plan: Plan
    df: int
    indicators: list[Indicator]
    whole_levels: Floats
    """Each indicator's level over all domains."""
    draw: DrawSettings
    window: int
    calibration: Calibration | None = None


def simulate_first_stage(domain: Domain) -> FirstStage:
    """Draw the domain's PSUs many times over, for the years of a window."""
    probability = domain.plan.weights["probability"].to_numpy()
    strands = round(probability[probability < 1].sum())
    replicates = int(np.clip(STRANDS_SIMULATED // strands, *REPLICATES)) if strands else 1
    # A walk loses the even spread of a systematic draw little by little, so all its years are averaged.
    fades = domain.draw.independent_strands
    years = max(domain.window, 2, min(domain.draw.years, MOST_YEARS) * fades)
    draw = domain.draw.model_copy(update={"years": years})
    rows = simulate(domain.plan, draw, seed=SEED, replicates=replicates)
    stratum = pd.factorize(domain.plan.weights["stratum"])[0]
    departures = np.array(
        [
            [one.base * (one.level - centre) for centre in (one.mean, whole)]
            for one, whole in zip(domain.indicators, domain.whole_levels, strict=True)
        ]
    ).reshape(-1, 2, len(probability))
    between = [
        [_between(one, rows, stratum, probability, domain.window) for one in both] for both in departures
    ]
    tilt = None
    if domain.calibration is not None and strands:
        some = rows[: int(SHARE_TILTED * replicates), :, probability[rows[0, 0]] < 1]
        tilt = TiltEffects.simulate(domain.calibration, some, domain.window, departures.swapaxes(0, 1))
    revisits = Revisits.count(rows, len(probability), domain.window, every_window=fades)
    independent = draw.scheme == "fresh" or not strands
    return FirstStage(
        probability, np.reshape(between, (-1, 2, 3)).swapaxes(0, 1), revisits, domain.df, independent, tilt
    )


def split_plan(plan: Plan, psus: pd.DataFrame) -> dict[str, tuple[NDArray[np.intp], Plan]]:
    """For each domain that is sampled, its positions in `psus` and its part of the plan in that order."""
    weights = plan.weights.set_index("unit_id").loc[psus["unit_id"]].reset_index()
    steps = plan.transitions.groupby(plan.transitions["from_id"].map(psus.set_index("unit_id")["domain"]))
    parts = {}
    for name, rows in sorted(psus.groupby("domain").indices.items()):
        if (own := weights.iloc[rows])["probability"].any():
            transitions = plan.transitions.iloc[steps.indices.get(name, [])]
            parts[str(name)] = rows, Plan(own.reset_index(drop=True), transitions, plan.diagnostics[:0])
    return parts


def first_stage_freedom(strata: pd.DataFrame) -> pd.Series:
    """Each domain's strands less its variance strata, certainty PSUs apart."""
    drawn = strata[~strata["certainty"] & (strata["stratum_n"] > 0)].groupby("domain")
    df = drawn["stratum_n"].sum() - drawn["variance_stratum"].nunique()
    return df.reindex(strata["domain"].unique(), fill_value=0)


def _between(
    totals: Floats, rows: NDArray[np.integer], stratum: NDArray[np.intp], probability: Floats, window: int
) -> Floats:
    """The variance of the weighted sum of the PSUs' totals for a year, a window and a change."""
    moving = rows[:, :, probability[rows[0, 0]] < 1]
    if not moving.size:
        return np.zeros(3)
    drawn = (probability > 0) & (probability < 1)
    weighted = np.divide(totals, probability, out=np.zeros(len(totals)), where=drawn)
    of_strand = stratum[moving[0, 0]]
    starts = np.flatnonzero(np.diff(of_strand, prepend=-1))
    truth = np.bincount(stratum, totals * drawn)[of_strand[starts]]
    errors = np.add.reduceat(weighted[moving], starts, axis=2) - truth
    pooled = sliding_window_view(errors, window, axis=1).mean(axis=-1)
    spans = errors, pooled, np.diff(errors, axis=1)
    return np.array([(span**2).mean(axis=(0, 1)).sum() for span in spans])

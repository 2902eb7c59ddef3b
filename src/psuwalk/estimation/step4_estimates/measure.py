"""One statistic on one side of a window. Each is a total, a ratio of totals, or a quantile."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psuwalk.estimation.statistics import KINDS, Statistic
from psuwalk.estimation.step2_weights import Weighted
from psuwalk.estimation.step3_units import Units
from psuwalk.estimation.step4_estimates.errors import Errors, Lineariser, replicate_errors
from psuwalk.estimation.step4_estimates.groups import Entered, Groups
from psuwalk.estimation.step4_estimates.quantiles import Distributions
from psuwalk.estimation.step4_estimates.support import Support, SupportCounter
from psuwalk.estimation.windows import Years
from psuwalk.sampling import t_quantile
from psuwalk.sampling.sums import cross_totals, divide
from psuwalk.schemas.settings.estimation import EstimationSettings


@dataclass(frozen=True)
class Measure:
    """One statistic in each group."""

    entered: Entered
    support: Support
    value: np.ndarray
    df: np.ndarray
    errors: Errors
    change_errors: Errors
    """As they enter the window's difference."""
    plain_errors: Errors
    """With replacement, and with the weights taken as fixed."""
    simple_variance: np.ndarray
    """Under simple random sampling with replacement."""
    lost_replicates: np.ndarray
    n_missing: np.ndarray | int = 0
    limits: tuple[np.ndarray, np.ndarray] | None = None
    """A quantile's interval."""


class Measurer:
    """Measures any statistic of one window."""

    def __init__(self, weighted: Weighted, units: Units, settings: EstimationSettings) -> None:
        self._weighted, self._units, self._settings = weighted, units, settings
        self._lineariser = Lineariser(weighted, units.layout, settings.one_psu_strata)
        self.counter = SupportCounter(weighted, units, replicated=settings.variance == "replicates")

    @cached_property
    def design_df(self) -> int:
        """For a group that is wholly observed, but whose weights were raked along with sampled ones."""
        return self.counter.design_df()

    def measure(self, statistic: Statistic, groups: Groups, most_df: np.ndarray, side: Years) -> Measure:
        """Estimate from the respondents of these years who answered."""
        survey, cell_share = self._weighted.survey, self._weighted.shares(side)
        numerator, denominator = statistic.values(survey.columns)
        asked = (groups.codes >= 0) & self._weighted.adjustments.responded & (cell_share > 0)[survey.cell]
        missing = np.isnan(numerator)
        rows = np.flatnonzero(asked & ~missing)
        group, cell, values = groups.codes[rows], survey.cell[rows], numerator[rows]
        answered = cross_totals(cell, len(cell_share), group, groups.count, np.ones(len(rows)))
        entered = Entered(rows, group, groups.count, cell_share[cell], cell_share, answered)
        support = self.counter.count(entered, groups, most_df)

        match KINDS[statistic.kind].form:
            case "total":
                measure = self._ratio(entered, support, values, None)
            case "ratio":
                below = np.ones(len(rows)) if denominator is None else denominator[rows]
                measure = self._ratio(entered, support, values, below)
            case "quantile":
                measure = self._quantile(entered, support, values, float(statistic.level))
        return replace(measure, n_missing=np.bincount(groups.codes[asked & missing], minlength=groups.count))

    def _ratio(
        self, entered: Entered, support: Support, numerator: np.ndarray, denominator: np.ndarray | None
    ) -> Measure:
        """A ratio of totals; without a denominator, a total. R = Y / X errs as the total of (y - R x) / X."""
        weighted, layout, settings, group = self._weighted, self._units.layout, self._settings, entered.group
        weights = weighted.final[entered.rows] * entered.share
        n = np.bincount(group, minlength=entered.groups)
        value, linear = np.where(n > 0, entered.total(weights * numerator), np.nan), numerator
        if denominator is not None:
            base = entered.total(weights * denominator)
            value = divide(value, base)
            linear = (numerator - np.nan_to_num(value)[group] * denominator) * divide(1.0, base, 0.0)[group]
        population = entered.total(weights)
        mean = divide(entered.total(weights * linear), population, 0.0)
        simple = divide(population * entered.total(weights * (linear - mean[group]) ** 2), n - 1)

        linear = linear * entered.share
        totals = weighted.fixed_totals(entered.rows, linear, group, entered.groups)
        plain = self._lineariser.errors((layout.plain,), totals, entered)
        stages = layout.corrected if settings.corrected else (layout.plain,)
        linearised = plain
        if weighted.adjustments or stages[0] is not layout.plain:
            totals = weighted.allow_for_adjustments(totals, entered.rows, linear, group)
            linearised = self._lineariser.errors(stages, totals, entered)
        from_clusters = (
            self._lineariser.from_certainty_psus(stages[0], linearised) if layout.certain.any() else 0.0
        )
        df = support.df(linearised.variance, from_clusters)

        errors = change = linearised
        lost = np.zeros(entered.groups, dtype=bool)
        if settings.variance == "replicates":
            assert settings.replicates is not None and self._units.replicates is not None
            centre = value if settings.replicates.center == "estimate" else None
            errors, lost = replicate_errors(self._units.replicates, entered, numerator, denominator, centre)
            change = errors
        elif stages is layout.corrected and layout.change is not stages:
            change = self._lineariser.errors(layout.change, totals, entered)
        return Measure(entered, support, value, df, errors, change, plain, simple, lost)

    def _quantile(self, entered: Entered, support: Support, values: np.ndarray, share: float) -> Measure:
        """Woodruff's method: the interval of the share up to the quantile, mapped back to the values."""
        weights = self._weighted.final[entered.rows] * entered.share
        distributions = Distributions(values, weights, entered.group, entered.groups)
        value = distributions.quantiles(np.full(entered.groups, share))
        under = (values <= value[entered.group]).astype(float)
        below = self._ratio(entered, support, under, np.ones(len(values)))
        df = (
            below.df if support.sampled.all() else np.where(support.sampled, below.df, max(self.design_df, 1))
        )
        t = t_quantile(self._settings.confidence, df)

        def map_back(errors: Errors) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
            reach = t * np.sqrt(errors.variance)
            exact = ~support.sampled & (reach < 1e-12)
            low, high = (
                np.where(exact, value, distributions.quantiles(below.value + side * reach))
                for side in (-1, 1)
            )
            # A sample with more of its weight below the quantile gives a lower quantile: hence the sign.
            return np.where(high == low, 0.0, divide(low - high, 2 * reach)), (low, high)

        slope, limits = map_back(below.errors)
        errors = below.errors.times(slope)
        return replace(
            below,
            value=value,
            errors=errors,
            change_errors=below.change_errors.times(slope),
            plain_errors=below.plain_errors.times(map_back(below.plain_errors)[0]),
            simple_variance=below.simple_variance * divide(errors.variance, below.errors.variance),
            limits=limits,
        )

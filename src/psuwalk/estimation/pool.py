"""The respondents of some years, weighted and laid out, from which any statistic is measured."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from psuwalk.estimation.intervals import t_quantile
from psuwalk.estimation.layout import lay_out
from psuwalk.estimation.replicates import build_replicates
from psuwalk.estimation.statistics import Distributions, Statistic
from psuwalk.estimation.support import Support, SupportCounter, average_over_lone_strata
from psuwalk.estimation.survey import Replicates, Survey
from psuwalk.estimation.variance import Matrix, Stage, cross_totals, divide
from psuwalk.estimation.weighting import Adjustments, Weights
from psuwalk.estimation.windows import Years
from psuwalk.schemas.settings.estimation import EstimationSettings


@dataclass(frozen=True)
class Errors:
    """Terms [term, group] whose squares sum to each group's variance, and a factor on each group's terms."""

    terms: list[Matrix]
    scale: np.ndarray | float = 1.0

    def covariance(self, other: "Errors") -> np.ndarray:
        """With another estimate from the same pool."""
        pairs = zip(self.terms, other.terms, strict=True)
        return (
            self.scale * other.scale * np.sum([(own * theirs).sum(axis=0) for own, theirs in pairs], axis=0)
        )

    @cached_property
    def variance(self) -> np.ndarray:
        """For each group."""
        return self.covariance(self)

    def times(self, factor: np.ndarray) -> "Errors":
        """The errors of a multiple of the estimate."""
        return Errors(self.terms, self.scale * factor)


@dataclass(frozen=True)
class Groups:
    """The groups in which a statistic is estimated."""

    codes: np.ndarray
    """Each row's group, or -1."""
    count: int
    of_cells: np.ndarray | None = None
    """Each cell's group, if the design alone settles it."""

    def batch(self, start: int, stop: int) -> "Groups":
        """Only the groups in this range."""
        if stop - start == self.count:
            return self

        def cut(codes: np.ndarray) -> np.ndarray:
            return np.where((codes >= start) & (codes < stop), codes - start, -1)

        return Groups(cut(self.codes), stop - start, None if self.of_cells is None else cut(self.of_cells))


@dataclass(frozen=True)
class Measure:
    """One statistic in each group."""

    estimate: np.ndarray
    errors: Errors
    plain_errors: Errors
    """With replacement, and with the weights taken as fixed."""
    simple_variance: np.ndarray
    """Under simple random sampling with replacement."""
    n: np.ndarray
    n_missing: np.ndarray
    support: Support
    lost_replicates: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None = None
    """A quantile's interval."""


class Pool:
    """Everything about a set of years that does not depend on the statistic."""

    def __init__(
        self, survey: Survey, adjustments: Adjustments, settings: EstimationSettings, seed: int
    ) -> None:
        self.survey, self.adjustments, self.settings, self._seed = survey, adjustments, settings, seed
        self.layout = lay_out(survey.cells)
        self.weights = Weights(survey.weight, adjustments, survey.cell, len(survey.cells))
        self.respondents = np.bincount(survey.cell, adjustments.responded, len(survey.cells))
        """The number in each cell."""
        self._counter = SupportCounter(survey.cells, self.layout)

    @cached_property
    def replicates(self) -> Replicates:
        """The final weights of each replicate, for each row's own year."""
        base = self.survey.replicates or build_replicates(self.survey, self.layout, self.settings, self._seed)
        if not self.adjustments or not len(base.coefficients):
            return base
        weights = self.adjustments.factors(base.weights)[1][self.adjustments.pattern]
        weights *= base.weights
        return replace(base, weights=weights)

    @cached_property
    def df(self) -> int:
        """The degrees of freedom of the whole design."""
        if not self.survey.clustered:
            return len(self.replicates.coefficients) - 1
        return int(self._counter.count(np.ones((len(self.survey.cells), 1))).df[0])

    def measure(self, statistic: Statistic, groups: Groups, years: Years) -> Measure:
        """Estimate from the respondents of these years who answered."""
        numerator, denominator = statistic.values(self.survey.columns)
        cell_in_years = self.survey.cells["year"].isin(years).to_numpy()
        asked = (groups.codes >= 0) & self.adjustments.responded & cell_in_years[self.survey.cell]
        missing = np.isnan(numerator)
        rows = np.flatnonzero(asked & ~missing)
        group, values = groups.codes[rows], numerator[rows]
        answered = cross_totals(
            self.survey.cell[rows], len(cell_in_years), group, groups.count, np.ones(len(rows))
        )
        silent = cell_in_years & (self.respondents == 0)
        part = _Part(rows, group, groups.count, answered, self._support(answered, groups, silent))
        n_missing = np.bincount(groups.codes[asked & missing], minlength=groups.count)

        if statistic.kind == "quantile":
            measure = self._quantile(part, values, float(statistic.level))
        elif statistic.kind == "total":
            measure = self._ratio(part, values / len(years), None)
        else:
            measure = self._ratio(
                part, values, np.ones(len(rows)) if denominator is None else denominator[rows]
            )
        return replace(measure, n_missing=n_missing)

    def _support(self, answered: Matrix, groups: Groups, silent: np.ndarray) -> Support:
        empty = None
        if groups.of_cells is not None and silent.any():
            cells = np.flatnonzero(silent & (groups.of_cells >= 0))
            empty = cross_totals(
                cells, len(silent), groups.of_cells[cells], groups.count, np.ones(len(cells))
            )
        support = self._counter.count(answered, empty)
        return support if self.survey.clustered else replace(support, df=np.full(groups.count, self.df))

    def _ratio(self, part: "_Part", numerator: np.ndarray, denominator: np.ndarray | None) -> Measure:
        """A ratio of totals; without a denominator, a total."""
        weights, group = self.weights.final[part.rows], part.group

        def total(values: np.ndarray | float) -> np.ndarray:
            return np.bincount(group, weights * values, part.groups)

        n = np.bincount(group, minlength=part.groups)
        estimate, linear = np.where(n > 0, total(numerator), np.nan), numerator
        if denominator is not None:
            base = total(denominator)
            estimate = divide(estimate, base)
            linear = (numerator - np.nan_to_num(estimate)[group] * denominator) * divide(1.0, base, 0.0)[
                group
            ]
        population = total(1.0)
        spread = total((linear - divide(total(linear), population, 0.0)[group]) ** 2)

        totals = self.weights.fixed_totals(part.rows, linear, group, part.groups)
        plain = self._linearise([self.layout.plain], totals, part)
        lost, support = np.zeros(part.groups, dtype=bool), part.support
        if self.settings.variance == "replicates":
            errors, lost = self._replicate(part, numerator, denominator, estimate)
        elif self.layout.first is self.layout.plain and not self.adjustments:
            errors = plain
        else:
            totals = self.weights.allow_for_adjustments(totals, part.rows, linear, group)
            if self.settings.variance == "with_replacement":
                errors = self._linearise([self.layout.plain], totals, part)
            else:
                errors = self._linearise(
                    list(filter(None, [self.layout.first, self.layout.within])), totals, part
                )
                if support.cluster_df.any():
                    from_clusters = self._certain_terms @ (errors.terms[0] * errors.terms[0])
                    support = support.weighed(errors.variance, from_clusters)
        simple = divide(population * spread, n - 1)
        return Measure(estimate, errors, plain, simple, n, np.zeros_like(n), support, lost)

    @cached_property
    def _certain_terms(self) -> np.ndarray:
        """Ones at the terms of the first stage that come from within certainty PSUs."""
        stage = self.layout.first
        certain = np.zeros(len(stage.stratum))
        certain[stage.term[stage.unit]] = self.layout.certain
        return certain

    def _linearise(self, stages: list[Stage], totals: Matrix, part: "_Part") -> Errors:
        policy = self.settings.one_psu_strata
        terms = [stage.deviations(totals, count_lone=policy == "adjust") for stage in stages]
        if policy == "average":
            terms[0] = terms[0] @ sparse.diags_array(
                np.sqrt(average_over_lone_strata(stages[0], part.answered))
            )
        return Errors(terms)

    def _replicate(
        self, part: "_Part", numerator: np.ndarray, denominator: np.ndarray | None, estimate: np.ndarray
    ) -> tuple[Errors, np.ndarray]:
        """The replicates' errors, and the groups whose ratio some replicates leave undefined."""
        assert self.settings.replicates is not None
        weights = self.replicates.weights

        def totals(values: np.ndarray) -> np.ndarray:
            return (
                sparse.csr_array((values, (part.group, part.rows)), (part.groups, len(weights))) @ weights
            ).T

        estimates = (
            totals(numerator) if denominator is None else divide(totals(numerator), totals(denominator))
        )
        defined = ~np.isnan(estimates)
        if self.settings.replicates.center == "mean":
            estimate = divide(np.nansum(estimates, axis=0), defined.sum(axis=0))
        terms = np.sqrt(self.replicates.coefficients)[:, None] * np.nan_to_num(estimates - estimate)
        return Errors([terms]), ~defined.all(axis=0)

    def _quantile(self, part: "_Part", values: np.ndarray, share: float) -> Measure:
        """Woodruff's method: the interval of the share up to the quantile, mapped back to the values."""
        distributions = Distributions(values, self.weights.final[part.rows], part.group, part.groups)
        estimate = distributions.quantiles(np.full(part.groups, share))
        below = self._ratio(part, (values <= estimate[part.group]).astype(float), np.ones(len(values)))
        t = t_quantile(
            self.settings.confidence, np.where(part.support.sampled, below.support.df, max(self.df, 1))
        )

        def map_back(errors: Errors) -> tuple[Errors, tuple[np.ndarray, np.ndarray]]:
            reach = t * np.sqrt(errors.variance)
            exact = ~part.support.sampled & (reach < 1e-12)
            low, high = (
                np.where(exact, estimate, distributions.quantiles(below.estimate + side * reach))
                for side in (-1, 1)
            )
            # A sample with more of its weight below the quantile gives a lower quantile: hence the sign.
            return errors.times(np.where(high == low, 0.0, divide(low - high, 2 * reach))), (low, high)

        errors, limits = map_back(below.errors)
        plain = map_back(below.plain_errors)[0]
        simple = below.simple_variance * divide(errors.variance, below.errors.variance)
        return replace(
            below, estimate=estimate, errors=errors, plain_errors=plain, simple_variance=simple, limits=limits
        )


@dataclass(frozen=True)
class _Part:
    """The rows that enter an estimate."""

    rows: np.ndarray
    group: np.ndarray
    groups: int
    answered: Matrix
    support: Support

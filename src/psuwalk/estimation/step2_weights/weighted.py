"""A window's rows with their final weights, and what the adjustments do to the error of a total."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from psuwalk.estimation.coding import count_codes
from psuwalk.estimation.step1_answers import Survey
from psuwalk.estimation.step2_weights.adjustments import Adjustments
from psuwalk.estimation.windows import Window, Years
from psuwalk.sampling.sums import Matrix, cross_totals, divide, summing_matrix


def weigh(survey: Survey, adjustments: Adjustments, window: Window) -> "Weighted":
    """The rows of the window's years, each weighted for its own year."""
    own = survey.in_years(window.span)
    if own is not survey:
        adjustments = adjustments.take(np.isin(survey.year, window.span))
    if not adjustments:
        return Weighted(window, own, adjustments, own.weight, own.weight)
    responding, final = (each[adjustments.pattern, 0] for each in adjustments.factors(own.weight[:, None]))
    return Weighted(window, own, adjustments, own.weight * responding, own.weight * final)


@dataclass(frozen=True)
class Weighted:
    """Weights are for the row's own year. `shares` gives the factors that pool them."""

    window: Window
    survey: Survey
    adjustments: Adjustments
    responding: np.ndarray
    """The weights after the adjustment for nonresponse."""
    final: np.ndarray
    """The weights after raking too."""

    def shares(self, side: Years) -> np.ndarray:
        """Each cell's year's share in an estimate that pools these years; 0 for the other years."""
        return self.window.shares(side, self.survey.cells["year"].to_numpy())

    @cached_property
    def respondents(self) -> np.ndarray:
        """The number in each cell."""
        return np.bincount(self.survey.cell, self.adjustments.responded, len(self.survey.cells))

    def fixed_totals(self, rows: np.ndarray, values: np.ndarray, group: np.ndarray, groups: int) -> Matrix:
        """The weighted totals [cell, group] of the values in these rows."""
        return cross_totals(
            self.survey.cell[rows], len(self.survey.cells), group, groups, self.final[rows] * values
        )

    def allow_for_adjustments(
        self, totals: Matrix, rows: np.ndarray, values: np.ndarray, group: np.ndarray
    ) -> Matrix:
        """Turn `fixed_totals` into each cell's part in the error of the adjusted estimate.

        Raking leaves only the residuals from a regression on the post-strata, fitted with the weights
        before raking. Nonresponse adjustment passes each class's mean from its respondents to all its cases.
        """
        if not self.adjustments:
            return totals
        pattern, patterns = self.adjustments.pattern[rows], len(self.adjustments.examples)

        def by_pattern(weights: np.ndarray) -> Matrix:
            return cross_totals(pattern, patterns, group, totals.shape[1], weights[rows] * values)

        pattern_totals = by_pattern(self.final)
        if self.adjustments.margins:
            fitted = self._regression(by_pattern(self.responding))
            totals = totals - self._final_by_pattern @ fitted
            pattern_totals = pattern_totals - self._final_by_pattern.sum(axis=0)[:, None] * fitted
        if self.adjustments.classes is not None:
            shifted, average = self._nonresponse
            totals = totals + shifted @ (average @ pattern_totals)
        return totals

    @cached_property
    def _final_by_pattern(self) -> sparse.csr_array:
        return sparse.csr_array((self.final, (self.survey.cell, self.adjustments.pattern)), shape=self._shape)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.survey.cells), len(self.adjustments.examples)

    @cached_property
    def _regression(self) -> Callable[[Matrix], np.ndarray]:
        """From weighted totals [pattern, group] to fitted values [pattern, group]."""
        adjustments = self.adjustments
        indicators = sparse.vstack(
            [
                summing_matrix(margin.classes.codes[adjustments.examples], len(margin.totals))
                for margin in adjustments.margins
            ],
            format="csr",
        )
        mass = np.bincount(adjustments.pattern, self.responding)
        scaled = sparse.diags_array(divide(1.0, np.sqrt(indicators @ mass), 0.0)) @ indicators
        if len(adjustments.margins) == 1:
            return lambda totals: scaled.T @ sparse.csr_array(scaled @ totals).toarray()
        inverse = linalg.pinvh((scaled * mass @ scaled.T).toarray(), rtol=1e-11)
        return lambda totals: scaled.T @ (inverse @ (scaled @ totals))

    @cached_property
    def _nonresponse(self) -> tuple[sparse.csr_array, sparse.csc_array]:
        """The weight [cell, class] that each cell gave up, and the matrix that takes a class's mean."""
        assert self.adjustments.classes is not None
        codes = self.adjustments.classes.codes
        classes, of_pattern = count_codes(codes), codes[self.adjustments.examples]
        shifted = sparse.csr_array(
            (self.survey.weight - self.responding, (self.survey.cell, codes)),
            (len(self.survey.cells), classes),
        )
        return shifted, summing_matrix(
            of_pattern, classes, 1 / np.bincount(codes, self.survey.weight)[of_pattern]
        )

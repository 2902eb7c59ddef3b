"""Each year's weights: base weights, adjusted for nonresponse in classes, then raked to control totals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from psuwalk.errors import raise_faults
from psuwalk.estimation.coding import Classes, count_codes, describe, number, one_of_each
from psuwalk.estimation.controls import Margin, match_controls
from psuwalk.estimation.faults import as_numbers, refuse, row_faults
from psuwalk.estimation.variance import Matrix, cross_totals, divide, summing_matrix
from psuwalk.schemas.settings.estimation import NonresponseSettings

RAKING_ROUNDS = 2000
RAKING_TOLERANCE = 1e-12
REPLICATE_REMEDY = 'Merge it with a neighbouring one, or use replicates.method = "fay", which drops no one.'


@dataclass(frozen=True)
class Adjustments:
    """What is done to any set of base weights. Rows of one pattern are all adjusted by the same factor."""

    responded: np.ndarray
    classes: Classes | None
    margins: list[Margin]

    def __bool__(self) -> bool:
        return self.classes is not None or bool(self.margins)

    def take(self, rows: np.ndarray) -> "Adjustments":
        """The adjustments for some whole years' rows."""

        def cut(classes: Classes) -> Classes:
            return replace(classes, codes=classes.codes[rows])

        margins = [replace(margin, classes=cut(margin.classes)) for margin in self.margins]
        return Adjustments(self.responded[rows], self.classes and cut(self.classes), margins)

    @cached_property
    def pattern(self) -> np.ndarray:
        """Each row's combination of response, class and post-strata."""
        classes = [margin.classes for margin in self.margins] + ([self.classes] if self.classes else [])
        return number(self.responded, *(each.codes for each in classes))

    @cached_property
    def examples(self) -> np.ndarray:
        """One row of each pattern."""
        return one_of_each(self.pattern)

    def factors(self, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For base weights [row, set], the factors [pattern, set] after nonresponse and after raking too.

        More than one set means replicates.
        """
        totals = summing_matrix(self.pattern, len(self.examples)) @ base
        responding = self._adjust_for_nonresponse(totals)
        return divide(responding, totals, 0.0), divide(self._rake(responding), totals, 0.0)

    def _adjust_for_nonresponse(self, totals: np.ndarray) -> np.ndarray:
        if self.classes is None:
            return totals
        codes = self.classes.codes[self.examples]
        members = summing_matrix(codes, len(self.classes.labels))
        responding = totals * self.responded[self.examples, None]
        eligible, reached = members @ totals, members @ responding
        empty = ((eligible > 0) & (reached == 0)).any(axis=1)
        if empty.any():
            replicated = totals.shape[1] > 1
            raise refuse(
                f"A nonresponse class has no respondent{' in some replicates' if replicated else ''}:",
                describe(self.classes.labels[empty]),
                REPLICATE_REMEDY if replicated else "Choose broader nonresponse.classes.",
            )
        return responding * divide(eligible, reached, 0.0)[codes]

    def _rake(self, totals: np.ndarray) -> np.ndarray:
        """Iterative proportional fitting. With one margin, its first round is post-stratification."""
        steps = []
        for margin in self.margins:
            codes = margin.classes.codes[self.examples]
            members = summing_matrix(codes, len(margin.totals)).tocsr()
            used = members.sum(axis=1) > 0
            empty = used & (members @ totals == 0).any(axis=1)
            if empty.any():
                heading = f"{margin.name}: a post-stratum is empty in some replicates:"
                raise refuse(heading, describe(margin.classes.labels[empty]), REPLICATE_REMEDY)
            steps.append((codes, members, margin.totals[:, None]))
        for _ in range(RAKING_ROUNDS):
            gaps = []
            for codes, members, targets in steps:
                ratios = divide(targets, members @ totals, 1.0)
                totals = totals * ratios[codes]
                gaps.append(np.abs(ratios - 1).max(axis=1))
            if all(gap.max() < RAKING_TOLERANCE for gap in gaps):
                return totals
        raise refuse(
            f"Raking{' of the replicates' if totals.shape[1] > 1 else ''} does not reach the control totals "
            f"in {RAKING_ROUNDS:,} rounds. Furthest off:",
            (
                f"{margin.name}: {describe(margin.classes.labels)[gap.argmax()]}, by {100 * gap.max():.2g}%"
                for margin, gap in zip(self.margins, gaps, strict=True)
            ),
            "The tables contradict each other, or too many combinations have no respondent: merge cells.",
        )


def plan_adjustments(
    columns: pd.DataFrame,
    year: np.ndarray,
    nonresponse: NonresponseSettings | None,
    controls: Mapping[str, pd.DataFrame],
) -> Adjustments:
    """Sort the rows into each year's nonresponse classes and post-strata."""
    responded, classes = np.ones(len(year), dtype=bool), None
    if nonresponse is not None:
        flags = as_numbers(columns[nonresponse.responded])
        rule = "must hold 1 for a respondent or 0 for a nonrespondent"
        faults = row_faults(columns[nonresponse.responded], ~np.isin(flags, [0, 1]), rule)
        for name in nonresponse.classes:
            faults += row_faults(
                columns[name], columns[name].isna(), "must give each case a nonresponse class"
            )
        raise_faults(faults)
        responded = flags == 1
        classes = Classes.of(columns[list(dict.fromkeys(nonresponse.classes))].assign(year=year))
    return Adjustments(responded, classes, match_controls(controls, columns, year, responded))


class Weights:
    """Final weights, and the linearisation of any total that is estimated with them."""

    def __init__(self, base: np.ndarray, adjustments: Adjustments, cell: np.ndarray, cells: int) -> None:
        self._base, self._adjustments, self._cell, self._cells = base, adjustments, cell, cells
        self._responding = self.final = base
        if adjustments:
            responding, final = adjustments.factors(base[:, None])
            self._responding = base * responding[adjustments.pattern, 0]
            self.final = base * final[adjustments.pattern, 0]

    def fixed_totals(self, rows: np.ndarray, values: np.ndarray, group: np.ndarray, groups: int) -> Matrix:
        """The weighted totals [cell, group] of the values in these rows."""
        return cross_totals(self._cell[rows], self._cells, group, groups, self.final[rows] * values)

    def allow_for_adjustments(
        self, totals: Matrix, rows: np.ndarray, values: np.ndarray, group: np.ndarray
    ) -> Matrix:
        """Turn `fixed_totals` into each cell's part in the error of the adjusted estimate.

        Raking leaves only the residuals from a regression on the post-strata, fitted with the weights
        before raking. Nonresponse adjustment passes each class's mean from its respondents to all its cases.
        """
        if not self._adjustments:
            return totals
        pattern, patterns = self._adjustments.pattern[rows], len(self._adjustments.examples)

        def by_pattern(weights: np.ndarray) -> Matrix:
            return cross_totals(pattern, patterns, group, totals.shape[1], weights[rows] * values)

        pattern_totals = by_pattern(self.final)
        if self._adjustments.margins:
            fitted = self._regression(by_pattern(self._responding))
            totals = totals - self._final_by_pattern @ fitted
            pattern_totals = pattern_totals - self._final_by_pattern.sum(axis=0)[:, None] * fitted
        if self._adjustments.classes is not None:
            shifted, average = self._nonresponse
            totals = totals + shifted @ (average @ pattern_totals)
        return totals

    @cached_property
    def _final_by_pattern(self) -> sparse.csr_array:
        return sparse.csr_array((self.final, (self._cell, self._adjustments.pattern)), shape=self._shape)

    @property
    def _shape(self) -> tuple[int, int]:
        return self._cells, len(self._adjustments.examples)

    @cached_property
    def _regression(self) -> Callable[[Matrix], np.ndarray]:
        """From weighted totals [pattern, group] to fitted values [pattern, group]."""
        adjustments = self._adjustments
        indicators = sparse.vstack(
            [
                summing_matrix(margin.classes.codes[adjustments.examples], len(margin.totals))
                for margin in adjustments.margins
            ],
            format="csr",
        )
        mass = np.bincount(adjustments.pattern, self._responding)
        scaled = sparse.diags_array(divide(1.0, np.sqrt(indicators @ mass), 0.0)) @ indicators
        if len(adjustments.margins) == 1:
            return lambda totals: scaled.T @ sparse.csr_array(scaled @ totals).toarray()
        inverse = linalg.pinvh((scaled * mass @ scaled.T).toarray(), rtol=1e-11)
        return lambda totals: scaled.T @ (inverse @ (scaled @ totals))

    @cached_property
    def _nonresponse(self) -> tuple[sparse.csr_array, sparse.csc_array]:
        """The weight [cell, class] that each cell gave up, and the matrix that takes a class's mean."""
        assert self._adjustments.classes is not None
        codes = self._adjustments.classes.codes
        classes, of_pattern = count_codes(codes), codes[self._adjustments.examples]
        shifted = sparse.csr_array(
            (self._base - self._responding, (self._cell, codes)), (self._cells, classes)
        )
        return shifted, summing_matrix(of_pattern, classes, 1 / np.bincount(codes, self._base)[of_pattern])

"""Each year's weights: base weights, adjusted for nonresponse in classes, then raked to control totals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from psuwalk.errors import raise_faults
from psuwalk.estimation.coding import Classes, describe, number, one_of_each
from psuwalk.estimation.faults import as_numbers, refuse, row_faults
from psuwalk.estimation.step2_weights.controls import Margin, match_controls
from psuwalk.sampling.sums import divide, summing_matrix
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

"""Every statistic of a window, in every domain and group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psuwalk.estimation.coding import Classes
from psuwalk.estimation.statistics import Statistic
from psuwalk.estimation.step2_weights import Weighted
from psuwalk.estimation.step3_units import Units
from psuwalk.estimation.step4_estimates.estimate import Estimate, Estimator
from psuwalk.estimation.step4_estimates.groups import Groups
from psuwalk.schemas.settings.estimation import EstimationSettings

CELL_TOTALS_AT_ONCE = 10_000_000


@dataclass(frozen=True)
class Breakdown:
    """Some groups of one grouping, and each statistic in them."""

    domains: np.ndarray
    """Each group's domain, or "all"."""
    values: pd.DataFrame
    """Each group's values of the grouping variables, as text. The undivided groups have no columns."""
    estimates: dict[Statistic, Estimate]


def estimate_breakdowns(
    weighted: Weighted, units: Units, statistics: Sequence[Statistic], settings: EstimationSettings
) -> list[Breakdown]:
    """Groups are taken a batch at a time, so that memory stays bounded."""
    estimator, breakdowns = Estimator(weighted, units, settings), []
    lone = int(units.layout.corrected[0].lone.sum() + units.layout.plain.lone.sum())
    for groups, domains, values in _groupings(weighted, settings) if statistics else ():
        # The design's domains share no cell, so their totals stay sparse unless adjustments link them.
        apart = groups.of_cells is not None and not weighted.adjustments
        size = max(1, CELL_TOTALS_AT_ONCE // (lone + groups.count if apart else len(weighted.survey.cells)))
        for start in range(0, groups.count, size):
            own = slice(start, min(start + size, groups.count))
            estimates = estimator.estimate_all(statistics, groups.batch(own.start, own.stop))
            breakdowns.append(Breakdown(domains[own], values.iloc[own], estimates))
    return breakdowns


def _groupings(
    weighted: Weighted, settings: EstimationSettings
) -> Iterator[tuple[Groups, np.ndarray, pd.DataFrame]]:
    """The whole and then each domain, first undivided and then by each grouping."""
    survey = weighted.survey
    scopes = [Classes.of(survey.cells[[]])]
    # The years before a redesign brought domains in lie in the whole, and in none of them.
    if (divided := survey.cells["domain"] != "all").any():
        scopes.append(Classes.of(survey.cells["domain"].where(divided).to_frame()))
    for by in dict.fromkeys([(), *(tuple(dict.fromkeys(group)) for group in settings.by)]):
        for scope in scopes:
            domains = scope.labels.get("domain", pd.Series(["all"])).to_numpy()
            codes, values = np.where(survey.inside, scope.codes[survey.cell], -1), scope.labels[[]]
            if by:
                keys = survey.columns[list(by)]
                inside = weighted.adjustments.responded & (codes >= 0)
                keys.insert(0, -1, pd.Series(codes, keys.index).where(inside).array)
                classes = Classes.of(keys)
                codes, values = classes.codes, classes.labels[list(by)]
                domains = domains[classes.labels[-1].astype(int)]
            of_cells = None if by or survey.subpopulation else scope.codes
            yield Groups(codes, len(values), of_cells), domains, values

"""The statistics that can be asked for. Each is a total, a ratio of totals, or a quantile."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psuwalk.errors import raise_faults
from psuwalk.estimation.coding import Classes
from psuwalk.estimation.faults import as_numbers, row_faults
from psuwalk.schemas.settings.estimation import EstimationSettings

MOST_LEVELS = 500


@dataclass(frozen=True)
class Statistic:
    """What to estimate, in terms of the answers' columns."""

    variable: str
    kind: str
    column: str
    denominator: str | None = None
    per: float = 1.0
    level: str = ""

    def values(self, answers: pd.DataFrame) -> tuple[np.ndarray, np.ndarray | None]:
        """Each row's numerator, NaN if an answer is missing, and its denominator if it has its own."""
        if self.kind == "proportion":
            classes = Classes.of(answers[[self.column]])
            return np.append(classes.labels[self.column] == self.level, np.nan)[classes.codes], None
        numerator = as_numbers(answers[self.column])
        if self.denominator is None:
            return numerator, None
        denominator = as_numbers(answers[self.denominator])
        return np.where(np.isnan(denominator), np.nan, numerator * self.per), denominator


def numeric_columns(settings: EstimationSettings) -> list[str]:
    """The answers that must be numbers."""
    ratios = [name for ratio in settings.ratios.values() for name in (ratio.numerator, ratio.denominator)]
    return list(dict.fromkeys([*settings.totals, *settings.means, *ratios, *settings.quantiles]))


def class_columns(settings: EstimationSettings) -> list[str]:
    """The other columns that the settings name."""
    names = [*settings.proportions, *(name for group in settings.by for name in group)]
    if settings.nonresponse is not None:
        names += [settings.nonresponse.responded, *settings.nonresponse.classes]
    return [name for name in dict.fromkeys(names) if name not in numeric_columns(settings)]


def list_statistics(answers: pd.DataFrame, settings: EstimationSettings) -> list[Statistic]:
    """The statistics that the settings ask for, once the answers are known to allow them."""
    faults = []
    for name in numeric_columns(settings):
        wrong = answers[name].notna() & ~np.isfinite(as_numbers(answers[name]))
        faults += row_faults(answers[name], wrong, "must hold a number or nothing")
    faults += [
        f'Column "{name}" has over {MOST_LEVELS} values, too many for proportions. Ask for its mean.'
        for name in settings.proportions
        if answers[name].nunique() > MOST_LEVELS
    ]
    raise_faults(faults)
    return list(dict.fromkeys(_statistics(answers, settings)))


def _statistics(answers: pd.DataFrame, settings: EstimationSettings) -> Iterator[Statistic]:
    yield from (Statistic(name, "total", name) for name in settings.totals)
    yield from (Statistic(name, "mean", name) for name in settings.means)
    for name in settings.proportions:
        levels = list(Classes.of(answers[[name]]).labels[name])
        for level in ["1"] if set(levels) <= {"0", "1"} else levels:
            yield Statistic(name, "proportion", name, level=level)
    for name, ratio in settings.ratios.items():
        yield Statistic(name, "ratio", ratio.numerator, ratio.denominator, ratio.per)
    for name, shares in settings.quantiles.items():
        yield from (Statistic(name, "quantile", name, level=repr(share)) for share in shares)


class Distributions:
    """The weighted distribution of an answer in each group."""

    def __init__(self, values: np.ndarray, weights: np.ndarray, group: np.ndarray, groups: int) -> None:
        order = np.lexsort((values, group))
        cuts = np.cumsum(np.bincount(group, minlength=groups))[:-1]
        self._values = np.split(values[order], cuts)
        self._cumulative = [np.cumsum(part) for part in np.split(weights[order], cuts)]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Each group's least value that has its share of the weight at or below it; NaN outside (0, 1)."""
        found = np.full(len(shares), np.nan)
        for group, (values, cumulative) in enumerate(zip(self._values, self._cumulative, strict=True)):
            if len(values) and 0 < shares[group] < 1:
                # Rounding in the sum must not carry an exact share, such as 5 of 10, on to the next value.
                found[group] = values[
                    np.searchsorted(cumulative, shares[group] * cumulative[-1] * (1 - 1e-12))
                ]
        return found

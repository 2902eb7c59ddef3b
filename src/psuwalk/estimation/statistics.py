"""The statistics that can be asked for. `KINDS` is the one place that says what each kind is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, raise_faults, suggest
from psuwalk.estimation.coding import Classes
from psuwalk.estimation.dispositions import weighting_columns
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

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f'"{self.kind}" is no kind of statistic.{suggest(self.kind, KINDS)}')

    @property
    def columns(self) -> list[str]:
        """The answers that it needs."""
        return [self.column] if self.denominator is None else [self.column, self.denominator]

    def values(self, answers: pd.DataFrame) -> tuple[np.ndarray, np.ndarray | None]:
        """Each row's numerator, NaN if an answer is missing, and its denominator if it has its own."""
        if KINDS[self.kind].of_categories:
            classes = Classes.of(answers[[self.column]])
            return np.append(classes.labels[self.column] == self.level, np.nan)[classes.codes], None
        numerator = as_numbers(answers[self.column])
        if self.denominator is None:
            return numerator, None
        denominator = as_numbers(answers[self.denominator])
        return np.where(np.isnan(denominator), np.nan, numerator * self.per), denominator


@dataclass(frozen=True)
class Kind:
    """A kind of statistic."""

    form: Literal["total", "ratio", "quantile"]
    """How it is estimated. A ratio without a denominator of its own is over the sum of the weights."""
    asked: Callable[[EstimationSettings], list[Statistic]]
    """Those of this kind that the settings ask for."""
    of_categories: bool = False
    """Whether it is the share of each value of its column, with an interval and flags for proportions."""


KINDS: dict[str, Kind] = {
    "total": Kind("total", lambda settings: [Statistic(name, "total", name) for name in settings.totals]),
    "mean": Kind("ratio", lambda settings: [Statistic(name, "mean", name) for name in settings.means]),
    "proportion": Kind(
        "ratio",
        lambda settings: [Statistic(name, "proportion", name) for name in settings.proportions],
        of_categories=True,
    ),
    "ratio": Kind(
        "ratio",
        lambda settings: [
            Statistic(name, "ratio", ratio.numerator, ratio.denominator, ratio.per)
            for name, ratio in settings.ratios.items()
        ],
    ),
    "rate": Kind("ratio", lambda _: []),  # Only a rehearsal asks for rates.
    "quantile": Kind(
        "quantile",
        lambda settings: [
            Statistic(name, "quantile", name, level=repr(share))
            for name, shares in settings.quantiles.items()
            for share in shares
        ],
    ),
}


def numeric_columns(settings: EstimationSettings) -> list[str]:
    """The answers that must be numbers."""
    return _columns(settings, of_categories=False)


def class_columns(settings: EstimationSettings) -> list[str]:
    """The other columns that the settings name."""
    names = [*_columns(settings, of_categories=True), *(name for group in settings.by for name in group)]
    names += [settings.standard.column] if settings.standard else []
    names += weighting_columns(settings)
    return [name for name in dict.fromkeys(names) if name not in numeric_columns(settings)]


def list_statistics(answers: pd.DataFrame, settings: EstimationSettings) -> list[Statistic]:
    """The statistics that the settings ask for, once the answers are known to allow them."""
    faults = []
    for name in numeric_columns(settings):
        wrong = answers[name].notna() & ~np.isfinite(as_numbers(answers[name]))
        faults += row_faults(answers[name], wrong, "must hold a number or nothing")
    faults += [
        f'Column "{name}" has over {MOST_LEVELS} values, too many for proportions. Ask for its mean.'
        for name in _columns(settings, of_categories=True)
        if answers[name].nunique() > MOST_LEVELS
    ]
    raise_faults(faults)
    asked = (statistic for kind in KINDS.values() for statistic in kind.asked(settings))
    return list(dict.fromkeys(each for statistic in asked for each in _for_each_level(statistic, answers)))


def _columns(settings: EstimationSettings, *, of_categories: bool) -> list[str]:
    kinds = (kind for kind in KINDS.values() if kind.of_categories == of_categories)
    return list(
        dict.fromkeys(name for kind in kinds for each in kind.asked(settings) for name in each.columns)
    )


def _for_each_level(statistic: Statistic, answers: pd.DataFrame) -> Iterator[Statistic]:
    """A column of zeros and ones has only the share of its ones."""
    if not KINDS[statistic.kind].of_categories:
        yield statistic
        return
    levels = list(Classes.of(answers[[statistic.column]]).labels[statistic.column])
    yield from (replace(statistic, level=level) for level in (["1"] if set(levels) <= {"0", "1"} else levels))

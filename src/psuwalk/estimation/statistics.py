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
STANDARDISED = "standardised_"


@dataclass(frozen=True)
class Statistic:
    """What to estimate, in terms of the answers' columns."""

    variable: str
    kind: str
    column: str
    denominator: str | None = None
    per: float = 1.0
    level: str = ""
    counted: bool = False
    """Whether it is a count or a rate: a total or a ratio of whole numbers, none of them negative."""
    standardised_by: str | None = None
    """The column that holds the classes of the standard population."""

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f'"{self.kind}" is no kind of statistic.{suggest(self.kind, KINDS)}')

    @property
    def columns(self) -> list[str]:
        """The answers that it needs."""
        return [name for name in (self.column, self.denominator, self.standardised_by) if name is not None]

    @property
    def is_proportion(self) -> bool:
        """Whether it lies between 0 and 1, and so has the interval and the flags of a proportion."""
        return KINDS[self.kind].of_categories and KINDS[self.kind].form == "ratio"

    def values(
        self, answers: pd.DataFrame, classify: Callable[[str], Classes]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Each row's numerator, NaN if an answer is missing, and its denominator if it has its own."""
        if KINDS[self.kind].of_categories:
            classes = classify(self.column)
            anyone = self.kind == "count" and not self.level
            return np.append((classes.labels[self.column].to_numpy() == self.level) | anyone, np.nan)[
                classes.codes
            ], None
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
    asked: Callable[[EstimationSettings], list[Statistic]] = lambda _: []
    """Those of this kind that the settings ask for by name."""
    of_categories: bool = False
    """Whether it is estimated for each value of its column."""


KINDS: dict[str, Kind] = {
    "total": Kind("total", lambda settings: [Statistic(name, "total", name) for name in settings.totals]),
    "mean": Kind("ratio", lambda settings: [Statistic(name, "mean", name) for name in settings.means]),
    "proportion": Kind(
        "ratio",
        lambda settings: [Statistic(name, "proportion", name) for name in settings.proportions],
        of_categories=True,
    ),
    "count": Kind(
        "total",
        lambda settings: [Statistic(name, "count", name, counted=True) for name in settings.counts],
        of_categories=True,
    ),
    "ratio": Kind(
        "ratio",
        lambda settings: [
            Statistic(name, "ratio", ratio.numerator, ratio.denominator, ratio.per)
            for name, ratio in settings.ratios.items()
        ],
    ),
    "rate": Kind("ratio"),  # Only a rehearsal asks for rates.
    "quantile": Kind(
        "quantile",
        lambda settings: [
            Statistic(name, "quantile", name, level=repr(share))
            for name, shares in settings.quantiles.items()
            for share in shares
        ],
    ),
    f"{STANDARDISED}mean": Kind("ratio"),
    f"{STANDARDISED}proportion": Kind("ratio", of_categories=True),
    f"{STANDARDISED}ratio": Kind("ratio"),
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
    for name in settings.counts:
        faults += row_faults(answers[name], answers[name].isin([""]), "must hold a value, or be missing")
    if settings.standard and not (settings.means or settings.proportions or settings.ratios):
        faults.append("A standard population is given, but no mean, proportion or ratio to standardise.")
    raise_faults(faults)
    asked = (_mark_count(statistic, answers) for kind in KINDS.values() for statistic in kind.asked(settings))
    crude = list(dict.fromkeys(each for statistic in asked for each in _for_each_level(statistic, answers)))
    return crude + [
        replace(each, kind=STANDARDISED + each.kind, standardised_by=settings.standard.column)
        for each in crude
        if settings.standard and STANDARDISED + each.kind in KINDS and each.column != settings.standard.column
    ]


def all_whole(values: np.ndarray) -> bool:
    """Whether those that are not missing are whole numbers, none of them negative."""
    return not ((values < 0) | (values > np.floor(values))).any()


def _mark_count(statistic: Statistic, answers: pd.DataFrame) -> Statistic:
    if statistic.kind not in ("total", "ratio"):
        return statistic
    above, *below = (as_numbers(answers[name]) for name in statistic.columns)
    return replace(statistic, counted=all_whole(above) and not any((each < 0).any() for each in below))


def _columns(settings: EstimationSettings, *, of_categories: bool) -> list[str]:
    kinds = (kind for kind in KINDS.values() if kind.of_categories == of_categories)
    return list(
        dict.fromkeys(name for kind in kinds for each in kind.asked(settings) for name in each.columns)
    )


def _for_each_level(statistic: Statistic, answers: pd.DataFrame) -> Iterator[Statistic]:
    """A column of zeros and ones has only the share of its ones. Counts end with that of all values."""
    if not KINDS[statistic.kind].of_categories:
        yield statistic
        return
    levels = list(Classes.of(answers[[statistic.column]]).labels[statistic.column])
    if statistic.kind == "count":
        levels.append("")
    elif set(levels) <= {"0", "1"}:
        levels = ["1"]
    yield from (replace(statistic, level=level) for level in levels)

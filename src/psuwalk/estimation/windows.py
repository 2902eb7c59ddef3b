"""Which years are pooled together."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import groupby

from psuwalk.errors import plural, raise_faults
from psuwalk.notes import Note
from psuwalk.schemas.settings.estimation import EstimationSettings, window_years

Years = tuple[int, ...]


@dataclass(frozen=True)
class Window:
    """The years pooled for one estimate; for a difference, also those of the estimate taken from it."""

    years: Years
    less: Years = ()
    dated: bool = True

    @property
    def name(self) -> str:
        """Such as "2015-2017" or "2019 minus 2018"; "all" for data without years."""
        if not self.dated:
            return "all"
        return " minus ".join(name_years(years) for years in (self.years, self.less) if years)

    @property
    def span(self) -> Years:
        """All the years that it draws on."""
        return tuple(sorted({*self.years, *self.less}))


def name_years(years: Iterable[int]) -> str:
    """Years as a window is written: "2015-2017+2019"."""
    return "+".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in _runs(years))


def choose_windows(
    available: Collection[int], settings: EstimationSettings, source: str
) -> tuple[list[Window], list[Note]]:
    """The windows that the settings ask for, given the years that `source` ("the responses") covers."""
    named = [Window(window_years(window)) for window in settings.windows]
    differences = [Window(window_years(first), window_years(less)) for first, less in settings.differences]
    raise_faults(
        [
            f"The window {window.name} needs {name_years(absent)}, which {source} do not cover. "
            f"They cover {name_years(available) or 'no year'}."
            for window in named + differences
            if (absent := set(window.span) - set(available))
        ]
    )
    notes = []
    if not available:
        rolling = []
    elif settings.window is None:
        rolling = [] if named else [Window(tuple(sorted(available)))]
    else:
        runs = _runs(available)
        length = min(settings.window, max(map(len, runs)))
        rolling = [
            Window(run[start : start + length]) for run in runs for start in range(len(run) - length + 1)
        ]
        if length < settings.window:
            message = (
                f"A window of {settings.window} years is asked for, but {source} cover only "
                f"{name_years(available)}, so the estimates pool {plural(length, 'year')}."
            )
            notes.append(Note("note", message))
    pooled = sorted({*rolling, *named}, key=lambda window: window.years)
    return pooled + list(dict.fromkeys(differences)), notes


def year_group_notes(settings: EstimationSettings, windows: list[Window], *year_columns: str) -> list[Note]:
    """Warn of totals by year within a window, which are not the years' totals."""
    by_year = any(name in year_columns for group in settings.by for name in group)
    if not (by_year and settings.totals and any(len(window.years) > 1 for window in windows)):
        return []
    message = (
        "A total by year within a window is that year's part of the average, as weights are divided by the "
        "number of years. For each year's own total, use a window of 1."
    )
    return [Note("warning", message)]


def _runs(years: Iterable[int]) -> list[Years]:
    runs = groupby(enumerate(sorted(set(map(int, years)))), key=lambda item: item[1] - item[0])
    return [tuple(year for _, year in run) for _, run in runs]

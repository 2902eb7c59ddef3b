"""Numbers and lists as the report writes them."""

from collections.abc import Iterable, Sequence
from math import floor, isfinite, log10

MISSING = "\N{EN DASH}"


def number(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}" if isfinite(value) else MISSING


def percent(share: float, decimals: int = 0) -> str:
    return f"{share:z,.{decimals}%}" if isfinite(share) else MISSING


def decimals_for(value: float, digits: int) -> int:
    """The decimals that show so many significant digits of a value."""
    return max(0, digits - 1 - floor(log10(abs(value)))) if value and isfinite(value) else 0


def significant(value: float, digits: int = 3) -> str:
    """At least so many digits, and never an exponent."""
    return number(value, decimals_for(value, digits))


def exact(value: float) -> str:
    """A setting as it was given: 15,000 or 0.075."""
    return f"{value:,.10f}".rstrip("0").rstrip(".")


def cv_percent(cv: float) -> str:
    return percent(cv, 2)


def listed(names: Iterable[str], most: int = 8, last: str = "and") -> str:
    """Such as "a, b and c", or "a, b and 5 more"."""
    items = list(names)
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1:,} more"]
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def between(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def name_years(years: Sequence[int]) -> str:
    """Such as "2015 to 2019", or "years 1 to 5" where the numbers alone would not read as years."""
    span = between(str(years[0]), str(years[-1]))
    return span if years[0] >= 1000 else f"{'years' if len(years) > 1 else 'year'} {span}"


def sentences(*parts: object) -> str:
    """The parts that are text, joined. One that does not apply is given as anything false."""
    return " ".join(str(part) for part in parts if part)

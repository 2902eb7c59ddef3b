"""Columns that a design names for its strata or its sort, and so need not list under [frame] as well."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from psuwalk.schemas.settings.frame import FrameSettings

# Every PSU has these, whatever the frame calls them.
OF_EVERY_PSU = ("unit_id", "name", "boundary", "domain", "size", "longitude", "latitude")


def with_columns(
    frame: FrameSettings, labels: list[str], sorts: list[str], number: str | None
) -> FrameSettings:
    """The frame's settings with the `labels` among its categories, and the `number` among its counts.

    A column to sort by is read as the frame lists it, and else as a category.
    """
    if rates := [name for name in [*labels, *sorts, number] if name and _fits(name, frame.rates)]:
        raise ValueError(
            f'"{rates[0]}" is under frame.rates, which turns it into a count. To sort or stratify by the '
            f'rate, give it two names, as in frame.columns = {{ rate = "{rates[0]}", order = "{rates[0]}" }}'
        )
    counts, categories = list(frame.counts), list(frame.categories)
    numbers = list(filter(None, [frame.size, number, *(rate.base for rate in frame.rates.values())]))
    for name in filter(None, [number, *labels, *sorts]):
        listed = [*counts, *categories]
        if name not in OF_EVERY_PSU and not (name in listed if name in labels else _fits(name, listed)):
            (counts if _fits(name, numbers) else categories).append(name)
    return frame.model_copy(update={"counts": counts, "categories": categories})


def _fits(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]")) for pattern in patterns)

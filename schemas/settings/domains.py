"""Settings that take one value for every domain, or a table with a value for each."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from psuwalk.errors import InputError, name_some, suggest

WHOLE = "all"
OTHERS = "*"

Value = TypeVar("Value")


def by_domain(
    setting: Value | Mapping[str, Value] | None, domains: Collection[str], key: str, *, partial: bool = False
) -> dict[str, Value]:
    """Each domain's value of the setting called `key`. In a table, "*" stands for the domains not named.

    With `partial`, a domain may go without a value, and is then left out.
    """
    if setting is None:
        return {}
    table: Mapping[str, Any] = setting if isinstance(setting, Mapping) else {OTHERS: setting}
    for name in table:
        if name != OTHERS and name not in domains:
            raise InputError(f'{key} names "{name}", which is no domain.{suggest(name, domains)}')
    values = {name: table.get(name, table.get(OTHERS)) for name in domains}
    if not partial and (unnamed := [name for name, value in values.items() if value is None]):
        raise InputError(f'{key} has no value for {name_some(unnamed)}. Name them, or give "*" for the rest.')
    return {name: value for name, value in values.items() if value is not None}

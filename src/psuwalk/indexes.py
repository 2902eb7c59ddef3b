"""Tables from Python come with any index, and the id may be in it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import pandas as pd

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def plain_index(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its named index levels as columns, under an unnamed index that has no repeats.

    Where a level has the name of a column, the column counts.
    """
    names = table.index.names
    if levels := [name for name in dict.fromkeys(names) if name is not None and name not in table.columns]:
        table = table.reset_index([names.index(name) for name in levels])
    if not table.index.is_unique:
        return table.reset_index(drop=True)
    if any(name is not None for name in table.index.names):
        return table.rename_axis(index=[None] * table.index.nlevels)
    return table


def any_index(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give a public function each of its tables, alone or in a dict, with a `plain_index`."""

    def plain(value: Any) -> Any:
        if type(value) is dict:
            return {key: plain(item) for key, item in value.items()}
        return plain_index(value) if isinstance(value, pd.DataFrame) else value

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return function(*map(plain, arguments), **plain(keywords))

    return call

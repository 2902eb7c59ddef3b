"""Pydantic's validation errors, put in the words of the design file."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from psuwalk.errors import suggest


def describe_faults(
    error: ValidationError,
    model: type[BaseModel] | None = None,
    *,
    text: str = "",
    overridden: Sequence[str] = (),
) -> str:
    """One indented line a fault. With the file's `text` it gives the line, with `model` the nearest key."""
    lines = []
    faults = [(fault, _place(fault)) for fault in error.errors()]
    for fault, parts in faults:
        # Of a union's alternatives, one that has the value's type says what is wrong with it.
        if _is_wrong_type(fault) and any(
            other[: len(parts)] == parts and (other != parts or not _is_wrong_type(rival))
            for rival, other in faults
        ):
            continue
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in parts)
        if any(f"{given}.".startswith(f"{key}.") or key.startswith(f"{given}.") for given in overridden):
            place = "--set "
        else:
            line = _line_of(text, [part for part in parts if isinstance(part, str)])
            place = f"line {line}, " if line else ""
        lines.append(f"  {place}{key}{': ' if key else ''}{_explain(fault, model, parts)}")
    return "\n".join(dict.fromkeys(lines))


def _place(fault: ErrorDetails) -> list[str | int]:
    """Pydantic adds the name of each alternative of a union to the location."""
    return [part for part in fault["loc"] if isinstance(part, int) or not _is_type_name(part, fault)]


def _is_wrong_type(fault: ErrorDetails) -> bool:
    return fault["type"].endswith("_type")


def _is_type_name(part: str, fault: ErrorDetails) -> bool:
    if fault["type"] == "extra_forbidden" and part == fault["loc"][-1]:
        return False
    return "[" in part or part in {"int", "float", "str", "bool", "constrained-int", "constrained-float"}


def _explain(fault: ErrorDetails, model: type[BaseModel] | None, parts: list[str | int]) -> str:
    kind, given = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return f"unknown key.{_suggest_key(model, parts) if model else ''}"
    if kind == "missing":
        return "is required."
    if kind == "list_type" and isinstance(given, dict):
        return "should be a list of tables: head each with [[double brackets]]."
    message = fault["msg"].removeprefix("Value error, ").rstrip(".").replace("Input should", "should")
    if kind == "value_error" or isinstance(given, dict):
        return f"{message}."
    return f"{message}, not {given!r}."


def _suggest_key(model: type[BaseModel], parts: list[str | int]) -> str:
    """The nearest key of the same section, unless the very key belongs to another."""
    *sections, name = (part for part in parts if isinstance(part, str))
    known = list(_keys(model))
    siblings = [key[-1] for key in known if list(key[:-1]) == sections]
    elsewhere = [key for key in known if key[-1] == name and len(key) <= 2]
    nearest = suggest(name, siblings or {key[-1] for key in known})
    if elsewhere and "Did you mean" not in nearest:
        return " Did you mean " + " or ".join(f'"{".".join(key)}"' for key in elsewhere) + "?"
    return nearest


def _keys(annotation: Any, prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*prefix, name)
            yield from _keys(field.annotation, (*prefix, name))
    for argument in get_args(annotation):
        yield from _keys(argument, prefix)


def _line_of(text: str, key: list[str]) -> int | None:
    """The line that sets a key, if just one does."""
    section: list[str] = []
    found = []
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([\w. -]+)\]", line):
            here = section = [part.strip() for part in header[1].split(".")]
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            here = section + assignment[1].split(".")
        else:
            continue
        if key and (here == key or (not header and here == key[: len(here)])):
            found.append(number)
    return found[0] if len(found) == 1 else None

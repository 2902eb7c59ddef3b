"""Writing a sized design: the user's own file, comments and all, with its sample size replaced."""

import os
from collections.abc import Mapping, MutableMapping, MutableSequence, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from psuwalk.errors import InputError
from psuwalk.schemas.settings.design import Design
from psuwalk.workspace.atomic import write_atomically
from psuwalk.workspace.design_file import EXAMPLE, apply_override, locate, read_content
from psuwalk.workspace.inputs import map_paths

LONGEST_INLINE_TABLE = 6


def with_placeholders(path: Path | None, overrides: Sequence[str]) -> list[str]:
    """The overrides, and those that make a design valid although it leaves its sample size to be found."""
    _, content, _ = read_content(EXAMPLE if path is None else path.expanduser(), overrides)

    def has(section: str, *keys: str) -> bool:
        return not isinstance(given := content.get(section, {}), dict) or bool(given.keys() & keys)

    lacking = {
        "stratification.n=2": not has("stratification", "n", "n_per_domain", "budget", "cv"),
        "households.take=2": not (
            has("households", "take") or has("segments", "households", "sampling_rate")
        ),
    }
    return [*overrides, *(override for override, lacks in lacking.items() if lacks)]


def check_destination(path: Path | None, out: Path) -> None:
    """Refuse, before any work, what would not be a design file or would replace the one that is read."""
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise InputError(f"--out names the design to write, such as sized.toml, but is {out}.")
    if out.resolve() == (EXAMPLE if path is None else path.expanduser()).resolve():
        raise InputError(f"--out must not be the design itself, {out.name}. Choose another name.")


def write_sized(
    path: Path | None, overrides: Sequence[str], changes: Sequence[tuple[Sequence[str], Any]], out: Path
) -> None:
    """Copy a design to `out` with its overrides and these changes. Its paths lead to the same files.

    Each change is a path of keys and its value, or None to remove the key.
    """
    file = EXAMPLE if path is None else path.expanduser()
    text, content, _ = read_content(file, overrides)
    document = tomlkit.parse(text)
    for override in overrides:
        apply_override(document, override)
    source, destination = file.resolve().parent, out.resolve().parent
    if source != destination:
        design, named = Design.model_validate(content), set[Path]()
        map_paths(design, lambda _, given: named.add(given))
        _move_paths(document, {given: _path_from(destination, locate(source, given)) for given in named})
        if workspace := design.operations.workspace:
            moved = _path_from(destination, locate(source, Path(workspace)))
            changes = [*changes, (("operations", "workspace"), moved)]
    for (*sections, key), value in changes:
        table: Any = document
        for section in sections:
            table = table.get(section, {}) if value is None else table.setdefault(section, {})
        if value is None or isinstance(value, dict):
            table.pop(key, None)
        if value is not None:
            table[key] = (
                _inline(value) if isinstance(value, dict) and len(value) <= LONGEST_INLINE_TABLE else value
            )
    write_atomically(out, tomlkit.dumps(document).encode())


def _inline(values: dict[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table


def _move_paths(table: Any, moved: Mapping[Path, str]) -> None:
    if isinstance(table, MutableMapping | MutableSequence):
        for key in list(table) if isinstance(table, MutableMapping) else range(len(table)):
            value = table[key]
            if isinstance(value, str) and Path(value) in moved and not Path(value).expanduser().is_absolute():
                table[key] = moved[Path(value)]
            else:
                _move_paths(value, moved)


def _path_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()

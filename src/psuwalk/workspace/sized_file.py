"""Writing a sized design: the user's own file, comments and all, with its sample size replaced."""

import tomllib
from collections.abc import Mapping, MutableMapping, MutableSequence, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from psuwalk.errors import InputError
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.settings.stratification import SAMPLE_SETTINGS
from psuwalk.workspace.atomic import write_atomically
from psuwalk.workspace.design_file import EXAMPLE, apply_override, locate, path_from, read_content
from psuwalk.workspace.inputs import map_paths


def with_placeholders(path: Path | None, overrides: Sequence[str]) -> list[str]:
    """The overrides, and those that make a design valid although it leaves its sample size to be found."""
    _, content, _ = read_content(EXAMPLE if path is None else path.expanduser(), overrides)

    def has(section: str, *keys: str) -> bool:
        return not isinstance(given := content.get(section, {}), dict) or bool(given.keys() & keys)

    lacking = {
        "stratification.n=2": not has("stratification", *SAMPLE_SETTINGS, "cv"),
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
    source, destination, moved = file.resolve().parent, out.resolve().parent, {}
    if source != destination:
        design, named = Design.model_validate(content), set[Path]()
        map_paths(design, lambda _, given: named.add(given))
        moved = {given: path_from(destination, locate(source, given)) for given in named}
        if workspace := design.operations.workspace:
            place = path_from(destination, locate(source, Path(workspace)))
            changes = [*changes, (("operations", "workspace"), place)]
    document = tomlkit.parse(text)
    for override in overrides:
        apply_override(document, override)
    for tables in (content, document):
        _move_paths(tables, moved)
        _change(tables, changes)
    written = tomlkit.dumps(document)
    # A new table among dotted keys can swallow those after it. Such a file is written afresh.
    write_atomically(out, (written if _reads_as(written, content) else tomlkit.dumps(content)).encode())


def _change(tables: Any, changes: Sequence[tuple[Sequence[str], Any]]) -> None:
    for (*sections, key), value in changes:
        table = tables
        for section in sections:
            table = table.get(section, {}) if value is None else table.setdefault(section, {})
        if value is None:
            table.pop(key, None)
        elif isinstance(value, dict):
            inline = tomlkit.inline_table()
            inline.update(value)
            table[key] = inline
        else:
            table[key] = value


def _reads_as(text: str, content: dict[str, Any]) -> bool:
    try:
        return tomllib.loads(text) == content
    except tomllib.TOMLDecodeError:
        return False


def _move_paths(table: Any, moved: Mapping[Path, str]) -> None:
    if isinstance(table, MutableMapping | MutableSequence):
        for key in list(table) if isinstance(table, MutableMapping) else range(len(table)):
            value = table[key]
            if isinstance(value, str) and Path(value) in moved and not Path(value).expanduser().is_absolute():
                table[key] = moved[Path(value)]
            else:
                _move_paths(value, moved)

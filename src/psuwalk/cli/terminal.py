"""The terminal: results go to standard output, everything else to standard error."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from psuwalk.notes import Note

# Markup is off because ids and names are the user's text.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def show_notes(notes: Iterable[Note]) -> None:
    """Print what a stage had to say."""
    for note in notes:
        messages.print(f"{note.level}: {note.message}", style="yellow" if note.level == "warning" else "dim")


def warn_of_example(design: Path | None) -> None:
    """Someone who names no design, with one in the current folder, probably means that one."""
    if design is None and Path("design.toml").is_file():
        message = (
            "No design was named, so this is the built-in US example, and not design.toml in this folder."
        )
        show_notes([Note("warning", message)])


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Print a table whole, with the columns after the first `text_columns` set flush right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, title in enumerate(header):
        table.add_column(title, justify="left" if position < text_columns else "right", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)


def split_names(names: str | None) -> list[str]:
    """The names in a comma-separated option."""
    return [name.strip() for name in (names or "").split(",") if name.strip()]


def show_json(value: object) -> None:
    """Print a value for a program to read."""
    print(json.dumps(value, indent=2))

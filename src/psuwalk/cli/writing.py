"""How the one-stage commands hand over their tables: into files, or else on standard output."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from psuwalk.cli.terminal import show_notes
from psuwalk.errors import InputError
from psuwalk.escapes import printable

if TYPE_CHECKING:
    import pandas as pd

SHAPE_FORMATS = (".gpkg", ".geojson")


def check_files(
    inputs: Sequence[Path | None], outputs: Sequence[Path | None], *, with_shapes: Sequence[Path | None] = ()
) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace another file given.

    `with_shapes` are further outputs, which may be map files.
    """
    from psuwalk.export import check_destination

    given = [path.resolve() for path in (*inputs, *outputs, *with_shapes) if path]
    for path in filter(None, (*outputs, *with_shapes)):
        check_destination(path)
        if given.count(path.resolve()) > 1:
            raise InputError(f"{path.name} is already read or written by this command. Choose another name.")
        if path in outputs and path.suffix.lower() in SHAPE_FORMATS:
            raise InputError(f"{path.name}: this table has no shapes. Write CSV, xlsx or Parquet.")


def deliver(
    result: "pd.DataFrame", out: Path | None, others: "Sequence[tuple[Path | None, pd.DataFrame]]"
) -> None:
    """Write each table that has a path. The result is printed if it has none."""
    from psuwalk.export import write_table

    for path, table in [(out, result), *others]:
        if path:
            show_notes(write_table(table, path))
    if not out and sys.stdout.isatty():
        sys.stdout.write(printable(result.to_csv(index=False, lineterminator="\n")))
    elif not out:
        result.to_csv(sys.stdout, index=False, lineterminator="\n")

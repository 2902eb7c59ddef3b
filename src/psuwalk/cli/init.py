"""`psuwalk init`."""

from pathlib import Path

from psuwalk.cli.reading import AS_FOUND, Reading
from psuwalk.cli.terminal import results, show_notes
from psuwalk.errors import InputError


def init(folder: Path = Path(), /, *, frame: Path | None = None, reading: Reading = AS_FOUND) -> None:
    """Write a commented design.toml to start from. Nothing is overwritten.

    Parameters
    ----------
    folder
        Where to write it.
    frame
        Your polygon file, whose columns the design then names. With none, the US example and its counties.
    """
    from psuwalk.workspace.atomic import write_atomically
    from psuwalk.workspace.design_file import EXAMPLE

    design = folder / "design.toml"
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"{folder} is a file, and `init` takes the folder to write in. A frame goes after --frame."
        )
    if frame is None:
        counties = EXAMPLE.with_name("us_counties.parquet")
        files = {folder / counties.name: counties.read_bytes(), design: EXAMPLE.read_bytes()}
    else:
        from psuwalk.example.drafting import draft_design

        text, notes = draft_design(reading.source(frame), folder)
        files = {design: text.encode()}
        show_notes(notes)
    for path, content in files.items():
        if path.exists() and (path == design or path.read_bytes() != content):
            raise InputError(
                f"{path} exists already, and was left as it is. Move it, or name another folder."
            )
    for path, content in files.items():
        write_atomically(path, content)
    results.print(f"Wrote {design}. Read it through, then:\n  psuwalk check {design}\n  psuwalk run {design}")

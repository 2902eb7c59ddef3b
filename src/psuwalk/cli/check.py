"""`psuwalk check`."""

from psuwalk.cli.options import DesignFile, Overrides
from psuwalk.cli.terminal import results, show_notes, warn_of_example


def check(design: DesignFile = None, /, *, overrides: Overrides = ()) -> None:
    """Validate a design and read all its input files, without running it or writing anything."""
    from psuwalk.workspace.design_file import load_design

    warn_of_example(design)
    settings = load_design(design, overrides)
    from psuwalk.flows.checking import check_design

    description, notes = check_design(settings)
    show_notes(notes)
    results.print(f"The design and its inputs are valid: {description}")

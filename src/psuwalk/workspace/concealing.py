"""Keeping a sample that is not issued out of sight.

Whoever decides whether to issue must not know what was drawn, or the decision becomes part of the draw.
"""

import re

from psuwalk.notes import Note
from psuwalk.workspace.manifest import Manifest

# Messages give names in brackets (`name_some`) or on indented lines (`list_offenders`).
NAMES = re.compile(r"(\n  .*)+| \(.*\)")


def without_names(message: str) -> str:
    return NAMES.sub(" [names withheld]", message)


def conceal_sample(manifest: Manifest) -> None:
    """Take the sample, and all that is made from it, out of a run's tables and notes. Warnings stay."""
    drawn: set[str] = set()
    for name, record in manifest.stages.items():
        if name == "sample" or drawn & record.inputs.keys() or "sample" in record.inputs:
            drawn |= record.outputs.keys()
            record.notes = [
                Note("warning", without_names(note.message))
                for note in record.notes
                if note.level == "warning"
            ]
    for name in {"sample", *drawn}:
        manifest.tables.pop(name, None)

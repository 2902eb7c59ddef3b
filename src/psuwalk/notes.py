"""What a stage tells its user short of an error. Notes are kept in the run record and shown in the report."""

from dataclasses import dataclass
from typing import Literal

FEW_DEGREES_OF_FREEDOM = 8  # Below this, the user is told that a standard error is rough.


@dataclass(frozen=True)
class Note:
    """A `guess` about how a file is to be read, a plain `note`, or a `warning` that needs attention."""

    level: Literal["guess", "note", "warning"]
    message: str

"""What a stage tells its user short of an error. Notes are kept in the run record and shown in the report."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Note:
    """A `guess` about how a file is to be read, a plain `note`, or a `warning` that needs attention."""

    level: Literal["guess", "note", "warning"]
    message: str

"""The options, shared by the one-stage commands, that say how to read the input file."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

from psuwalk.cli.terminal import show_notes, split_names
from psuwalk.errors import InputError
from psuwalk.notes import Note

if TYPE_CHECKING:
    from psuwalk.schemas.settings.files import FileSource


@Parameter(name="*", group="Reading the file")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a file that does not say so itself.

    Parameters
    ----------
    sheet
        The workbook's sheet, by name or by number from 1.
    layer
        The layer of a boundary file, or the file in a zip archive.
    encoding
        The encoding of the text, such as cp1250.
    delimiter
        The character between fields, or "tab" or "space".
    decimal
        The decimal mark.
    thousands
        The mark between thousands.
    header_row
        The line or row that holds the column names, from 1.
    skip_rows
        Lines or rows to leave out, separated by commas.
    missing_values
        Codes that mean a missing value, separated by commas.
    crs
        The coordinate system of shapes that have none, such as EPSG:4269.
    unite_rows
        Make one area of the rows that share an id: same if each has the whole area's numbers, or sum.
    """

    sheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: str | None = None
    header_row: int | None = None
    skip_rows: str | None = None
    missing_values: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    crs: str | None = None
    unite_rows: Literal["same", "sum"] | None = None

    def source(self, path: Path) -> "FileSource":
        """The file with these options."""
        from pydantic import ValidationError

        from psuwalk.schemas.settings.files import FileSource

        lists = {"skip_rows": split_names(self.skip_rows), "missing_values": split_names(self.missing_values)}
        try:
            return FileSource.model_validate({"path": path} | asdict(self) | lists)
        except ValidationError as error:
            raise InputError("\n".join(map(_describe, error.errors()))) from None


def _describe(fault: Any) -> str:
    option = f"--{fault['loc'][0].replace('_', '-')}: " if fault["loc"] else ""
    return option + fault["msg"].removeprefix("Value error, ")


AS_FOUND = Reading()

# The names, in small letters, of columns that look meant for an option.
LOOKS_MEANT = {
    "stratum": r"strat(um|a)([_ ]?id)?",
    "stratum_n": r"stratum[_ ]n",
    "domain": r"domain",
    "psu": r"(psu|cluster)([_ ]?id)?",
    "year": r"year",
    "sd": r"(st(an)?d(ard)?[_ .]?(dev(iation)?)?|stdev|variance|var)([_ ].*)?",
    "mean": r"means|average|avg",
    "cost": r"(unit[_ ])?costs?([_ ]per.*)?|c_?h",
    "lower": r"lower.*|min(imum)?([_ ]n)?|n[_ ]?min",
    "upper": r"upper.*|max(imum)?([_ ]n)?|n[_ ]?max",
}


def show_unused(file: str, header: Sequence[str], **options: object) -> None:
    """Warn of a column that looks meant for an option that is None, unless another option names it."""
    from psuwalk.files.cells import fold

    used = {fold(name) for value in options.values() if isinstance(value, str) for name in split_names(value)}
    show_notes(
        Note(
            "warning",
            f'{file}: the column "{column}" is not used. '
            f'To use it, give --{option.replace("_", "-")} "{column}".',
        )
        for option, value in options.items()
        if value is None and option in LOOKS_MEANT
        for column in header
        if fold(column) not in used and re.fullmatch(LOOKS_MEANT[option], fold(column))
    )

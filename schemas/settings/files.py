"""An input file, and how to read it where the file itself does not say."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)

import codecs
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PositiveInt, field_validator, model_validator

from psuwalk.schemas.settings.section import Section

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


def _spell_number(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _make_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Code = Annotated[str, BeforeValidator(_spell_number)]
Codes = Annotated[list[Code], BeforeValidator(_make_list)]
PositiveInts = Annotated[list[PositiveInt], BeforeValidator(_make_list)]


class FileSource(Section):
    """A table or a boundary file. A path alone will do: the rest is for files that are ambiguous."""

    path: Path
    """The file: delimited text, xlsx, xls, ods, Parquet, Stata, SPSS or SAS; or, with shapes, a shapefile,
    GeoPackage, GeoJSON, GeoParquet, File Geodatabase, FlatGeobuf, KML, GML or MapInfo, or a table with a
    column of WKT. It may be packed as .zip or .gz."""

    sheet: Code | None = None
    """The name of the workbook's sheet, or its number from 1. By default, the one with the columns named."""

    layer: str | None = None
    """The layer of a boundary file, or the file in a zip archive, where there are several."""

    encoding: str | None = None
    """The encoding of the text, such as "cp1250". By default it is detected. A byte-order mark wins."""

    delimiter: str | None = None
    """The character between fields, or "tab" or "space". By default it is detected."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers stored as text. It is needed only if nothing in the file settles 1,234."""

    thousands: Literal[",", ".", " ", "'"] | None = None
    """The mark between thousands. Naming a comma or a point makes the other the decimal mark."""

    header_row: PositiveInt | None = None
    """The line or row that holds the column names, from 1. By default, the one with the columns named."""

    skip_rows: PositiveInts = []
    """Lines or rows to leave out, numbered as in messages, such as a subheading inside the table."""

    missing_values: Codes = []
    """Codes that mean a missing value, such as -99 or "(X)". They never apply to ids."""

    crs: Code | None = None
    """The coordinate system of the shapes, such as "EPSG:4269", for a file that has none or a wrong one."""

    unite_rows: Literal["same", "sum"] | None = None
    """Make one area of the rows that share an id, which is otherwise an error. With "same" each row has the
    whole area's numbers, and with "sum" each has its own part's."""

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | Path) else value

    @field_validator("path")
    @classmethod
    def _check_path(cls, path: Path | list[Path]) -> Path | list[Path]:
        text = "".join(map(str, path)) if isinstance(path, list) else str(path)
        if escaped := [character for character in "\b\t\n\f\r\0" if character in text]:
            letter = "btnfr0"["\b\t\n\f\r\0".index(escaped[0])]
            raise ValueError(
                f"a backslash in double quotes is an escape, so \\{letter} became a control character; "
                "write a Windows path with / or in 'single quotes'"
            )
        return path

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            try:
                codecs.lookup(encoding)
                "".encode(encoding)
            except LookupError:
                raise ValueError(f'"{encoding}" is no known encoding; try "utf-8" or "cp1252"') from None
        return encoding

    @field_validator("delimiter")
    @classmethod
    def _check_delimiter(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        delimiter = DELIMITER_NAMES.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
            raise ValueError('the delimiter must be one ASCII character other than a quote, or "tab"')
        return delimiter

    @model_validator(mode="after")
    def _check_marks(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("decimal and thousands must be different marks")
        return self

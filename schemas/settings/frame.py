"""The [frame] section: the boundary file, the tables joined to it, and what their columns mean."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)

from typing import Annotated, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from psuwalk.schemas.settings.files import Code, Codes, FileSource, PositiveInts
from psuwalk.schemas.settings.section import Section


class AreaSource(FileSource):
    """A file with one row for each area."""

    id: Annotated[Codes, Field(min_length=1)]
    """The column of area ids, or the columns that make one when put together: ["STATE", "COUNTY"]."""

    id_width: PositiveInts = []
    """The digits in an id, or in each of its parts ([2, 3]), to restore leading zeros that were lost."""

    keep: dict[str, Codes] = {}
    """Use only the rows that have one of these values in every column named: { state = ["WA", "OR"] }.
    A * stands for any text, as in { GEOID = "53*" }."""

    drop: dict[str, Codes] = {}
    """Leave out the rows that have one of these values in any column named. It is written as `keep` is."""

    recode: dict[str, Code] = {}
    """New ids for old: { 46113 = "46102" }. Rows that are given the same id are added together."""

    columns: dict[str, str] = {}
    """The design's own names for columns of this file: { adults = "B01001_026E" }. A column named here is
    taken from this file even if another has one of the same name."""

    @property
    def file_name(self) -> str:
        """What messages call the file."""
        return self.path.name

    @model_validator(mode="after")
    def _check_widths(self) -> Self:
        if self.id_width and len(self.id_width) != len(self.id):
            raise ValueError("id_width needs one width for each column of id")
        return self


class JoinedTable(AreaSource):
    """A table joined to the boundary file by id."""

    allow_unmatched: bool = False
    """Go on, with a warning, when this table gives a size to ids that have no shape."""


class Rate(Section):
    """How a rate or a mean becomes a count that can be added up: rate * base / per."""

    base: str | None = None
    """The column that the rate is a share of. By default, the size."""

    per: PositiveFloat = 1.0
    """100 for a percentage, 1000 for a rate per thousand, 1 for a proportion or a mean."""


class FrameSettings(AreaSource):
    """The areas to sample from. Any column but the id may come from the boundary file or a joined table."""

    size: str
    """The column with the measure of size, such as population or housing units."""

    name: str | None = None
    """The column with each area's name. By default, the id."""

    boundary: str | None = None
    """The column of the boundaries that no unit may cross, such as states. By default, the domains."""

    boundary_prefix: PositiveInt | None = None
    """Take the boundary from so many characters at the start of the id: 2 for a US county's state."""

    domain: str | None = None
    """The column of the domains that get their own strata and estimates. By default, the boundaries."""

    domain_prefix: PositiveInt | None = None
    """Take the domain from so many characters at the start of the id."""

    counts: Codes = []
    """Columns that add up over areas. A * stands for any text, as in "births_*"."""

    rates: dict[str, Rate] = {}
    """Columns that are rates or means: { pct_poverty = { base = "households", per = 100 } }. Each is turned
    into a count under its own name. A * stands for any text."""

    categories: Codes = []
    """Columns of labels, such as a metropolitan flag. A * stands for any text."""

    fill: dict[str, float | str] = {}
    """The value where an area has none, which is otherwise an error: { "unemployed_*" = 0 }."""

    tables: list[JoinedTable] = []
    """Tables to join by id. The frame's `missing_values` apply to them as well as their own."""

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        for role in ("boundary", "domain"):
            if getattr(self, role) and getattr(self, f"{role}_prefix"):
                raise ValueError(f"give {role} or {role}_prefix, not both")
        counts = {self.size, *self.counts, *(rate.base for rate in self.rates.values() if rate.base)}
        kinds = [{name.casefold() for name in names} for names in (counts, self.rates, self.categories)]
        twice = sorted(kinds[0] & kinds[1] | kinds[0] & kinds[2] | kinds[1] & kinds[2])
        if twice:
            raise ValueError(
                f'"{twice[0]}" can be only one of these: a count (as sizes and bases are), a rate, a category'
            )
        return self

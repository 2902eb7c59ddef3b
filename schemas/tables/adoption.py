"""The tables of a sample that was drawn elsewhere."""

import pandera.pandas as pa

from psuwalk.schemas.tables.table import Table


class Hits(Table):
    """One row for each hit of an adopted sample, sorted by PSU."""

    unit_id: str = pa.Field(description="The PSU, spelt as the design spells it.")


class Adoption(Table):
    """What was checked when a sample was adopted, and what had to be taken on trust."""

    status: str = pa.Field(isin=["checked", "taken on trust"], description="Which of the two it is.")
    statement: str = pa.Field(description="What was found, or what must be true for the weights to be right.")

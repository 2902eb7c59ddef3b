"""The table of neighbours."""

import pandera.pandas as pa

from psuwalk.schemas.tables.table import Table


class Edges(Table):
    """One row for each pair of neighbours, in one direction only. An area in no row is an island."""

    from_id: str = pa.Field(description="The id of the neighbour that comes first in the frame.")
    to_id: str = pa.Field(description="The id of the other neighbour.")
    border_m: float = pa.Field(
        ge=0, description="The length of the shared border in metres: 0 for a corner or a link across a gap."
    )

    class Config:
        unique = ("from_id", "to_id")

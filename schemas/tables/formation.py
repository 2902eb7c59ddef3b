"""The tables that forming units gives."""

from typing import ClassVar

import pandera.pandas as pa

from psuwalk.schemas.tables.table import Table


class Assignment(Table):
    """The unit that each area belongs to, sorted by area."""

    area_id: str = pa.Field(unique=True, description="The area.")
    unit_id: str = pa.Field(description="Its unit.")


class Units(Table):
    """One row per unit, with its shape, each count summed and each category of its largest area.

    The measures of shape are missing without polygons. A plain list also lacks longitude and latitude, and
    has `list_order`, the rank in the list of the unit's first area.
    """

    unit_id: str = pa.Field(unique=True, description="Its smallest area id, or the id that the user gave.")
    name: str = pa.Field(description="The name of its largest area, by size.")
    boundary: str = pa.Field(description="The boundary it lies in.")
    domain: str = pa.Field(description="The domain it lies in.")
    size: float = pa.Field(ge=0, description="The measure of size.")
    n_areas: int = pa.Field(ge=1, description="The number of areas in it.")
    longitude: float = pa.Field(
        ge=-180, le=180, nullable=True, description="The longitude of its centroid, in degrees."
    )
    latitude: float = pa.Field(
        ge=-90, le=90, nullable=True, description="The latitude of its centroid, in degrees."
    )
    area_km2: float = pa.Field(ge=0, nullable=True, description="The area of its shape.")
    perimeter_km: float = pa.Field(
        ge=0, nullable=True, description="The length of its outline, holes and lakes included."
    )
    length_km: float = pa.Field(
        ge=0, nullable=True, description="The longer side of the smallest rectangle around it."
    )
    width_km: float = pa.Field(ge=0, nullable=True, description="The shorter side of that rectangle.")
    reock: float = pa.Field(
        ge=0, le=1, nullable=True, description="Its area over that of the smallest circle around it."
    )
    polsby_popper: float = pa.Field(
        ge=0, le=1, nullable=True, description="4 pi times its area over its perimeter squared."
    )
    convex_hull_ratio: float = pa.Field(
        ge=0, le=1, nullable=True, description="Its area over that of its convex hull."
    )
    splits: int = pa.Field(ge=0, description="Its connected pieces on the adjacency graph, less one.")
    geometric_splits: int = pa.Field(ge=0, description="Its polygons, if it has any, less one.")
    holes: int = pa.Field(ge=0, description="Its holes that hold an area of another unit of its boundary.")
    has_island: bool = pa.Field(description="Whether an island under the minimum size is joined to it.")
    has_pin: bool = pa.Field(description="Whether it holds areas that the user pinned together.")
    below_min_size: bool = pa.Field(description="Whether it is under the minimum size.")
    above_max_area: bool = pa.Field(description="Whether it breaches the maximum area.")
    above_max_length: bool = pa.Field(description="Whether it breaches the maximum length.")


class MethodComparison(Table):
    """The units that each method forms, overall and in each boundary. Metrics are means over units."""

    scope: str = pa.Field(isin=["overall", "boundary"], description="The whole frame, or one boundary.")
    boundary: str = pa.Field(description='The boundary; "all" in the overall rows.')
    method: str = pa.Field(description='A sort, "hybrid", "repaired", or "given" for the user\'s own units.')
    final: bool = pa.Field(description="Whether these are the units that were kept.")
    chosen_boundaries: int = pa.Field(
        ge=0, description="In how many boundaries this sort was the one chosen."
    )
    mean_rank: float = pa.Field(
        ge=1, nullable=True, description="A sort's weighted mean rank (1 is best), averaged over boundaries."
    )
    n_units: int = pa.Field(ge=1, description="The number of units.")
    split_share: float = pa.Field(ge=0, le=1, description="The share of units split on the adjacency graph.")
    geometric_split_share: float = pa.Field(ge=0, le=1, description="The share that are not one polygon.")
    splits: float = pa.Field(ge=0, description="Extra connected pieces on the adjacency graph.")
    geometric_splits: float = pa.Field(ge=0, description="Extra polygons.")
    holes: float = pa.Field(ge=0, description="Holes that hold an area of another unit.")
    perimeter_km: float = pa.Field(ge=0, nullable=True, description="The length of the outline.")
    length_minus_width_km: float = pa.Field(
        ge=0, nullable=True, description="The difference of the rectangle's sides."
    )
    reock: float = pa.Field(ge=0, le=1, nullable=True, description="The Reock score.")
    polsby_popper: float = pa.Field(ge=0, le=1, nullable=True, description="The Polsby-Popper score.")
    convex_hull_ratio: float = pa.Field(
        ge=0, le=1, nullable=True, description="Area over the area of the convex hull."
    )
    between_unit_variance: float = pa.Field(
        ge=0,
        nullable=True,
        description="The relative variance of one unit drawn by size, averaged over the variables, if any.",
    )

    class Config:
        unique: ClassVar = ["scope", "boundary", "method"]

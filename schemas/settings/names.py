"""The names of psuwalk's own columns, and what becomes of a variable of the frame that has one of them."""

# The columns that later stages put beside the design's variables.
RESERVED = frozenset(
    """area_id name boundary domain size geometry unit_id n_areas longitude latitude area_km2 perimeter_km
    length_km width_km reock polsby_popper convex_hull_ratio splits geometric_splits holes has_island has_pin
    below_min_size above_max_area above_max_length stratum probability certainty year strand weight window
    period variance_stratum variance_unit list_order mixed_categories""".split()  # noqa: SIM905
)


def stored_name(name: str) -> str:
    """The column in which the tables keep a variable of the frame: `stratum` becomes `frame_stratum`."""
    return f"frame_{name}" if name.lower() in RESERVED else name

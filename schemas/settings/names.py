"""The names of psuwalk's own columns, and what becomes of a variable of the frame that has one of them."""

from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from pydantic import BaseModel

from psuwalk.schemas.settings.frame import FrameSettings

PREFIX = "frame_"
# The units have these columns, and a design may name them.
OF_UNITS = frozenset(
    """name boundary domain size unit_id n_areas longitude latitude area_km2 perimeter_km length_km width_km
    reock polsby_popper convex_hull_ratio splits geometric_splits holes has_island has_pin below_min_size
    above_max_area above_max_length list_order""".split()  # noqa: SIM905
)
# With the others that later stages put beside the design's variables.
RESERVED = OF_UNITS.union(
    """area_id geometry mixed_categories stratum probability certainty year strand weight window period
    variance_stratum variance_unit""".split()  # noqa: SIM905
)

# Where each section names variables of the frame. "*" is every value of a table, and "keys" its keys.
NAMING_THE_FRAME = {
    "formation": ["variables", "within"],
    "stratification": [
        *(
            "variables",
            "given",
            "probability",
            "separate_by",
            "start",
            "cost",
            "held_out.*",
            "models.*.column",
        ),
        *(
            f"{table}.keys"
            for table in ("importance", "cv", "penalty", "models", "held_out", "take_all_from")
        ),
    ],
    "walk": ["variables"],
    "draw": ["sort_by"],
    "households": ["count"],
    "precision": ["indicators.*.count", "indicators.*.base"],
    "estimation": ["calibrate_to_frame", "rehearsal.outcomes.*", "rehearsal.base"],
    "compare": ["outcomes.*"],
}
NAMING_THE_BLOCKS = ["formation.variables", "formation.within"]


def stored_name(name: str) -> str:
    """The column in which the tables keep a variable of the frame: `stratum` becomes `frame_stratum`."""
    return PREFIX + name if name.lower() in RESERVED else name


def declared_name(frame: FrameSettings, name: str) -> str:
    """What [frame] calls a column of the tables."""
    plain = name.removeprefix(PREFIX)
    return plain if _clashes(frame, plain) else name


def with_stored_names(section: Any, places: Sequence[str], frame: FrameSettings) -> Any:
    """The section with the frame's variables called as the tables call them, at each of these places."""
    for place in places:
        section = _rename(section, place.split("."), lambda name: PREFIX * _clashes(frame, name) + name)
    return section


def _clashes(frame: FrameSettings, name: str) -> bool:
    """Whether the name is psuwalk's and also a variable's. A pattern takes no name from the units."""
    if name.lower() not in RESERVED or name == "size" == frame.size.lower():
        return False
    flags = [table.flag.name for table in frame.tables if table.flag]
    listed = [*frame.counts, *frame.rates, *frame.categories, *flags]
    patterns = [pattern.lower().replace("[", "[[]") for pattern in listed if "*" in pattern]
    return name in listed or (name not in OF_UNITS and any(fnmatchcase(name.lower(), p) for p in patterns))


def _rename(value: Any, steps: Sequence[str], change: Callable[[str], str]) -> Any:
    if not steps:
        return list(map(change, value)) if isinstance(value, list) else value and change(value)
    step, *rest = steps
    if isinstance(value, BaseModel):
        old = getattr(value, step)
        return value if (new := _rename(old, rest, change)) == old else value.model_copy(update={step: new})
    if not isinstance(value, Mapping):
        return value
    if step == "keys":
        return {change(key): item for key, item in value.items()}
    return {key: _rename(item, rest, change) for key, item in value.items()}

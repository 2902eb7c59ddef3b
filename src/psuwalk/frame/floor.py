"""A least size, so that an area which the frame takes to be empty can still be sampled."""

import pandas as pd

from psuwalk.errors import name_some, plural
from psuwalk.notes import Note


def raise_to_floor(areas: pd.DataFrame, floor: float | None) -> list[Note]:
    """Raise each size below the floor to it, in place. The areas' counts stay as they are."""
    if floor is None or not (low := areas["size"] < floor).any():
        return []
    added = (floor - areas.loc[low, "size"]).sum() / areas["size"].sum()
    areas.loc[low, "size"] = floor
    message = (
        f"size_floor raises the size of {plural(int(low.sum()), 'area')} to {floor:,g} "
        f"({name_some(areas.loc[low, 'area_id'])}), which adds {added:.2%} to the total."
    )
    return [Note("note", message)]

"""Read the user's own assignment of areas to units."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from psuwalk.files import Loaded, match_ids, read_table
from psuwalk.schemas.settings.files import FileSource


def read_assignment(source: FileSource | Path | str, area_ids: Iterable[str]) -> Loaded:
    """The columns `area_id` and `unit_id`, with the areas spelt as the frame spells them.

    An id that matches no area stays as it is, for `form_units` to report with the other faults.
    """
    loaded = read_table(source, text=["area_id"], optional_text=["unit_id"])
    written = loaded.data["area_id"]
    return replace(loaded, data=loaded.data.assign(area_id=match_ids(written, area_ids).fillna(written)))

"""A first design for a user's frame, with guesses that are there to be checked."""

import json
import re
import secrets
from datetime import date
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from psuwalk.errors import InputError, name_some
from psuwalk.frame import load_frame, suggest_settings
from psuwalk.notes import Note
from psuwalk.schemas.settings.costs import PLACEHOLDERS
from psuwalk.schemas.settings.files import FileSource
from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.workspace.design_file import path_from

ROLES = {
    "id": "The column of area ids.",
    "size": "The measure of size. PSUs are drawn in proportion to it.",
    "name": "What the report calls each area.",
    "boundary": "No PSU crosses one, and each gets its own strata and estimates.",
}
PRICES = {
    "psu": "working a PSU for a year",
    "new_psu": "opening a PSU that was not in last year's sample",
    "new_team": "hiring a team for a PSU that none of last year's can reach",
    "reach_km": "how far a team can move",
    "kilometre": "moving a team",
    "segment": "listing a segment, if there are any",
    "household": "each sampled household",
}
NOT_A_COUNT = re.compile(
    r"pct|perc|rate|median|mean|avg|ratio|share|dens|income|year|land|water|area|^base$", re.I
)
AREAS_PER_SAMPLED_PSU, MOST_PSUS = 8, 600
MOST_COUNTS, MOST_VARIABLES, MOST_OUTCOMES = 12, 3, 4


def draft_design(
    source: FileSource, folder: Path, *, id: str | None = None, size: str | None = None
) -> tuple[str, list[Note]]:
    """The text of a commented design to be kept in `folder`, and what the user must still settle."""
    found = suggest_settings(source, id=id, size=size)
    guessed = {
        key: getattr(found, key) for key in (*ROLES, "id_width", "boundary_prefix", "longitude", "latitude")
    }
    columns = {key: value for key, value in guessed.items() if value is not None}
    numeric = f" Its columns of numbers are {name_some(found.numbers, 20)}." if found.numbers else ""
    notes = [
        Note(
            "warning",
            f"No column of {source.path.name} looks like the {key}. Set frame.{key}, or for a fuller draft "
            f"start again with --{key}.{choices}",
        )
        for key, choices in (("id", ""), ("size", numeric))
        if key not in columns
    ]
    numbers = [name for name in found.numbers if name != found.size]
    usual = min(found.n_rows // AREAS_PER_SAMPLED_PSU, MOST_PSUS)
    counts, shares, min_size, n = (
        [],
        [],
        0.0,
        max(2, usual),
    )
    if not notes:
        candidates = [name for name in numbers if not NOT_A_COUNT.search(name)]
        try:
            areas = load_frame(FrameSettings(**dict(source), **columns, counts=candidates)).areas
        except InputError as error:
            notes.append(Note("warning", f"This must be settled before the design runs:\n{error}"))
        else:
            counts = [name for name in candidates if _looks_like_count(areas, name)][:MOST_COUNTS]
            shares = [name for name in counts if (areas[name] <= areas["size"]).all()][:MOST_VARIABLES]
            min_size = float(f"{areas.loc[areas['size'] > 0, 'size'].quantile(0.25):.2g}")
            large_enough = (areas["size"] >= min_size).groupby(areas["domain"]).sum()
            n = max(usual, int(large_enough.clip(1, 2).sum()))
    template = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    template.filters["toml"] = _toml
    text = template.from_string(Path(__file__).with_name("design.toml.jinja").read_text("utf-8")).render(
        file_name=_toml(source.path.name),
        name=source.path.stem,
        seed=secrets.randbelow(10**9),
        draw_seed=secrets.randbelow(10**9),
        reading=source.model_dump(exclude_defaults=True) | {"path": path_from(folder, source.path)},
        has_crs=found.has_crs or source.crs is not None or found.kind == "list" or bool(found.longitude),
        kind=found.kind,
        n_areas=f"{found.n_rows:,}",
        roles=ROLES,
        columns=columns,
        counts=counts,
        others=[name for name in numbers if name not in counts],
        shares=shares,
        prices=PRICES,
        placeholders=PLACEHOLDERS,
        min_size=int(min_size) if min_size.is_integer() else min_size,
        n=n,
        variables=counts[:MOST_VARIABLES],
        outcomes=(counts[MOST_VARIABLES:] or counts)[:MOST_OUTCOMES],
        first_year=date.today().year + 1,
    )
    return text, notes


def _looks_like_count(areas: pd.DataFrame, name: str) -> bool:
    """Whole numbers that rise with the size, and of which every domain has some."""
    values = areas[name]
    whole = (values >= 0).all() and (values % 1 == 0).all() and values.nunique() > 2
    present = (values.groupby(areas["domain"]).sum() > 0).all()
    return bool(
        whole and present and areas["size"].nunique() > 1 and values.rank().corr(areas["size"].rank()) > 0.6
    )


def _toml(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False)

"""Small designs to draw segments in. Area and PSU "007" holds the blocks "007-000", "007-001" and so on."""

import pandas as pd

from psuwalk.schemas.settings.selection import SegmentSettings
from psuwalk.selection import draw_segments
from tests.maps import grid_areas


def settings_of(**values):
    values.setdefault("frame", {"path": "blocks.gpkg", "id": "id", "size": "households"})
    if "households" not in values:
        values.setdefault("sampling_rate", 0.001)
    return SegmentSettings(**values)


def blocks_of(sizes):
    """A row of blocks for each area, from {area id: sizes}."""
    ids = [f"{area}-{block:03d}" for area, values in sizes.items() for block in range(len(values))]
    blocks = grid_areas(1, len(ids), [size for values in sizes.values() for size in values], boundary="all")
    blocks.geometry = blocks.geometry.scale(0.001, 0.001, origin=(400_000, 4_000_000))
    return blocks.assign(area_id=ids, name=ids)


def psus_of(probabilities, sizes=None, domains="D"):
    """PSUs from {id: probability}."""
    values = [float(value) for value in probabilities.values()]
    return pd.DataFrame(
        {"unit_id": list(probabilities), "domain": domains, "size": sizes or values, "probability": values}
    )


def sample_of(path):
    """A sample from {year: PSU ids}."""
    rows = [(year, "S", k, unit) for year, units in path.items() for k, unit in enumerate(units, 1)]
    return pd.DataFrame(rows, columns=["year", "stratum", "strand", "unit_id"])


def draw(blocks, psus, path, settings=None, *, areas=None, seed=1, **options):
    """Draw along a path of PSUs. `areas` is {area id: PSU id}; by default each PSU is one area."""
    areas = areas or dict(zip(psus["unit_id"], psus["unit_id"], strict=True))
    assignment = pd.DataFrame(areas.items(), columns=["area_id", "unit_id"])
    settings = settings or settings_of()
    return draw_segments(blocks, assignment, sample_of(path), settings, psus=psus, seed=seed, **options)


def said(result, level):
    return "\n".join(note.message for note in result.notes if note.level == level)

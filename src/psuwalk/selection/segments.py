"""The segments of the sampled PSUs, with their probabilities. Nothing outside a PSU bears on its segments."""

import geopandas as gpd
import numpy as np
import pandas as pd

from psuwalk.adjacency import build_graph
from psuwalk.formation import form_units
from psuwalk.notes import Note
from psuwalk.parallel import Mapper
from psuwalk.sampling import pps_probabilities
from psuwalk.schemas.settings.selection import SegmentSettings
from psuwalk.selection.probabilities import segment_count
from psuwalk.selection.visits import Layout


def form_segments(
    blocks: gpd.GeoDataFrame,
    psu_of_block: pd.Series,
    settings: SegmentSettings,
    given: pd.DataFrame | None,
    mapper: Mapper,
) -> tuple[pd.DataFrame, gpd.GeoSeries, list[Note]]:
    """Join the blocks that have a PSU. Gives `unit_id, segment_id, block_id, size`, and segments' shapes."""
    outside = set(blocks.loc[psu_of_block.isna(), "area_id"]) if settings.formation else set()
    blocks, psu_of_block = blocks[psu_of_block.notna()], psu_of_block.dropna()
    members = pd.DataFrame(
        {
            "unit_id": psu_of_block,
            "segment_id": blocks["area_id"],
            "block_id": blocks["area_id"],
            "size": blocks["size"],
        }
    )
    if settings.formation is None or blocks.empty:
        return members, blocks.geometry.set_axis(blocks["area_id"]), []

    boundary = "PSU " + psu_of_block + (", " + blocks["boundary"]).replace(", all", "")
    blocks = blocks.assign(boundary=boundary, domain=boundary).reset_index(drop=True)
    pins = [group for group in settings.formation.pins if not outside.issuperset(group)]
    corrections = {
        key: [pair for pair in getattr(settings.adjacency, key) if outside.isdisjoint(pair)]
        for key in ("add", "remove")
    }
    within = ["boundary", *settings.formation.within]
    adjacency = build_graph(blocks, settings.adjacency.model_copy(update=corrections), within=within)
    formed = form_units(
        blocks,
        adjacency.graph,
        settings.formation.model_copy(update={"pins": pins}),
        given=None if given is None else given[~given["area_id"].isin(outside)],
        mapper=mapper,
    )
    members["segment_id"] = members["block_id"].map(formed.assignment.set_index("area_id")["unit_id"])
    notes = [
        Note(note.level, f"In forming segments: {note.message}") for note in adjacency.notes + formed.notes
    ]
    return members, formed.units.geometry.set_axis(formed.units["unit_id"]), notes


def lay_out(members: pd.DataFrame, visited: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Layout]]:
    """The table of segments, and each PSU's layout, in the order of its rows there.

    Segments go round the circle in the order of their first blocks, which a newer frame largely keeps. A
    member that is `whole`, an area without blocks, is a certainty segment besides those drawn.
    """
    members = members.sort_values(["unit_id", "block_id"], ignore_index=True)
    by_segment = members.groupby(["unit_id", "segment_id"], sort=False)
    segments = by_segment.agg(
        size=("size", "sum"), n_blocks=("size", "size"), whole=("whole", "any")
    ).reset_index()
    segment, sizes = by_segment.ngroup().to_numpy(), segments["size"].to_numpy()
    equal_share = 1 / segments["n_blocks"].to_numpy()[segment]
    share = np.divide(members["size"].to_numpy(), sizes[segment], out=equal_share, where=sizes[segment] > 0)
    whole = segments.pop("whole").to_numpy()

    probabilities, layouts = np.ones(len(segments)), {}
    segment_rows, member_rows = segments.groupby("unit_id").indices, members.groupby("unit_id").indices
    block_ids = pd.Index(members["block_id"])
    for unit_id, rate, wanted in visited[["rate", "wanted"]].itertuples():
        rows, blocks = segment_rows[unit_id], member_rows[unit_id]
        if len(drawn := rows[~whole[rows]]):
            count = segment_count(sizes[drawn], wanted, rate)
            # Below the rate, a segment would need a household rate above 1. The floor covers empty ones too.
            probabilities[drawn] = pps_probabilities(sizes[drawn], count, floor=rate)
        layouts[unit_id] = Layout(
            probabilities[rows], block_ids[blocks], segment[blocks] - rows[0], share[blocks]
        )
    segments.loc[whole, "n_blocks"] = 0
    household_rate = (segments["unit_id"].map(visited["rate"]) / probabilities).clip(upper=1.0)
    return segments.assign(segment_probability=probabilities, household_rate=household_rate), layouts

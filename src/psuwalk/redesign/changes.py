"""A year's frame and blocks set against those of the year before, to catch a wrong or damaged file.

Like drift, this never looks at the sample.
"""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from psuwalk.errors import InputError, list_offenders, plural
from psuwalk.schemas.settings.selection import SegmentSettings
from psuwalk.selection.blocks import locate_blocks

# More than a year's growth: of a domain's total, as a share, and of one area, as a factor either way.
DOMAIN_CHANGE = 0.10
AREA_FACTOR = 1.5
# A change smaller than this share of an average area's size moves no weight that matters.
SMALL_SHARE = 0.1
# Blocks that were only merged leave their area's size as it was.
LOSS_WITH_BLOCKS = 0.05


def size_areas(
    areas: pd.DataFrame, designed: pd.DataFrame, blocks: pd.DataFrame | None, settings: SegmentSettings | None
) -> pd.DataFrame:
    """The table `area_sizes`. `designed` has the `area_id` and `domain` of the design's areas."""
    sizes = (
        areas.set_index("area_id")[["domain", "size"]]
        .combine_first(designed.set_index("area_id")[["domain"]])
        .assign(n_blocks=0, block_size=0.0)
    )
    if blocks is not None and settings is not None:
        by_area = blocks["size"].groupby(locate_blocks(blocks, designed["area_id"], settings)[0])
        sizes["n_blocks"] = by_area.size().reindex(sizes.index, fill_value=0)
        sizes["block_size"] = by_area.sum().reindex(sizes.index, fill_value=0.0)
    return sizes.sort_index().reset_index()[["area_id", "domain", "size", "n_blocks", "block_size"]]


def frame_changes(
    then: pd.DataFrame, now: pd.DataFrame, assignment: pd.DataFrame, whereabouts: pd.DataFrame, since: str
) -> Iterator[str]:
    """Warnings on two `area_sizes` tables. The next two tables place areas in the PSUs of the earlier one."""
    old, new = (table.dropna(subset="size").set_index("area_id") for table in (then, now))
    yield from _domain_changes(old, new, "size", f"The frame's total size is far from that of {since}")
    both = old.index.intersection(new.index)
    if len(far := both[_is_far(old.loc[both, "size"], new.loc[both, "size"])]):
        lines = [f"{area}: {old.at[area, 'size']:,.0f} to {new.at[area, 'size']:,.0f}" for area in far]
        yield f"The size of {plural(len(far), 'area')} is far from that of {since}:\n{list_offenders(lines)}"

    # An area that was renamed, merged or split leaves a new one on its PSU's ground.
    succeeded = whereabouts.loc[~whereabouts["area_id"].isin(old.index), "unit_id"]
    gone = old[~old.index.isin(new.index) & (old["size"] > 0)]
    psus = gone.index.map(assignment.set_index("area_id")["unit_id"])
    if len(dropped := gone[~psus.isin(succeeded)]):
        lines = [f"{area}: size {size:,.0f}" for area, size in dropped["size"].items()]
        yield (
            f"The frame lacks {plural(len(dropped), 'area')} that it had for {since}, and no new area lies "
            f"there. Until a redesign, each stays part of its PSU:\n{list_offenders(lines)}"
        )


def block_changes(
    then: pd.DataFrame, now: pd.DataFrame, settings: SegmentSettings, since: str
) -> Iterator[str]:
    """Without `households` a file may cover the sampled PSUs only, so only areas in both are compared."""
    old, new = (table.set_index("area_id") for table in (then, now))
    if not old["n_blocks"].any():
        return
    file, both = settings.frame.file_name, old.index.intersection(new.index)
    if settings.households is None:
        both = both[(old.loc[both, "n_blocks"] > 0) & (new.loc[both, "n_blocks"] > 0)]
        old, new = old.loc[both], new.loc[both]
    heading = f"{file}: the blocks' total size is far from that of {since}, and the weights rest on it"
    yield from _domain_changes(old, new, "block_size", heading)

    old, new = old.loc[both], new.loc[both]
    lost = (new["n_blocks"] < old["n_blocks"]) & (
        new["block_size"] < (1 - LOSS_WITH_BLOCKS) * old["block_size"]
    )
    if len(far := both[lost | _is_far(old["block_size"], new["block_size"])]):
        lines = [f"{area}: {_blocks(old.loc[area])} to {_blocks(new.loc[area])}" for area in far]
        yield (
            f"{file}: the blocks of {plural(len(far), 'area')} are fewer than for {since}, or far from their "
            f"size then. Households in a block that is missing cannot be sampled:\n{list_offenders(lines)}"
        )


def stranded_blocks(
    blocks: pd.DataFrame, designed: pd.DataFrame, whereabouts: pd.DataFrame, settings: SegmentSettings
) -> Iterator[str]:
    """Blocks on a PSU's ground that go by the id of an area new since the design, as after a split."""
    new = whereabouts.loc[~whereabouts["area_id"].isin(designed["area_id"]), "area_id"].drop_duplicates()
    if new.empty:
        return
    outside = blocks[locate_blocks(blocks, designed["area_id"], settings)[0].isna()]
    with suppress(InputError):  # None of them lies in a new area.
        by_area = outside["size"].groupby(locate_blocks(outside, new, settings)[0])
        totals = by_area.agg(n_blocks="size", block_size="sum")
        lines = [f"{area}: {_blocks(row)}" for area, row in totals.iterrows()]
        yield (
            f"{settings.frame.file_name}: these areas were split off or renamed since the design was made, "
            f"and their blocks are left out of their PSUs:\n{list_offenders(lines)}\n"
            "Name a column with the design's area ids under segments.area, or redesign."
        )


def _domain_changes(old: pd.DataFrame, new: pd.DataFrame, column: str, heading: str) -> Iterator[str]:
    before, after = (
        old.groupby("domain")[column].sum().align(new.groupby("domain")[column].sum(), fill_value=0)
    )
    lines = [
        f"{domain}: {before[domain]:,.0f} to {after[domain]:,.0f}"
        + (f" ({after[domain] / before[domain] - 1:+.0%})" if before[domain] else "")
        for domain in before.index[(after - before).abs() > DOMAIN_CHANGE * before]
    ]
    if lines:
        yield f"{heading}:\n{list_offenders(lines)}"


def _is_far(then: pd.Series, now: pd.Series) -> pd.Series:
    by_factor = (now > AREA_FACTOR * then) | (then > AREA_FACTOR * now)
    return by_factor & ((now - then).abs() > SMALL_SHARE * then.median())


def _blocks(area: pd.Series) -> str:
    return f"{plural(int(area['n_blocks']), 'block')} of size {area['block_size']:,.0f}"

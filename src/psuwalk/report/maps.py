"""The section of maps, and the tables of strata and strands that go with them."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from psuwalk.errors import plural
from psuwalk.report.blocks import MOST_ROWS, Block, Column, Section, Table
from psuwalk.report.contents import Contents
from psuwalk.report.sheet import Sheet, draw_sheet
from psuwalk.report.trails import Trails, name_strands, trace_strands, years_shown
from psuwalk.report.wording import between, listed, name_years, number, percent, sentences, significant

MOST_MARKERS = 500


@dataclass(frozen=True)
class Maps:
    """Of the sample, if any, the strata and the PSUs. `certain` marks certainty PSUs, which can be tiny."""

    kind: ClassVar[str] = "maps"
    sheet: Sheet
    certain: list[tuple[int, int, str]]
    has_draw: bool
    trails: Trails | None
    sample_title: str
    sample_note: str
    note: str


def maps_section(contents: Contents) -> Section:
    sheet, psus = draw_sheet(contents), contents.psus
    positions = np.flatnonzero(psus["certainty"])
    points, names = np.round(sheet.anchors[positions]).astype(int).tolist(), psus["name"].iloc[positions]
    certain = [(x, y, name) for (x, y), name in zip(points, names, strict=True)]
    trails = trace_strands(contents, sheet) if contents.years and contents.n_strands else None
    note = sentences(
        len(sheet.frames) > 1 and "Far-off parts are in insets, each at its own scale.",
        sheet.omits_islets and "Some far-off islets are not drawn, though they belong to their PSUs.",
        sheet.gridded
        and "There are too many PSUs to outline, so each cell of a grid shows the PSU at its middle. "
        "psus.parquet has the shapes.",
    )
    title, sample_note = _describe_sample(contents, trails) if trails else ("", "")
    marked = certain if len(certain) <= MOST_MARKERS * contents.room else []
    blocks: list[Block] = [Maps(sheet, marked, contents.n_strands > 0, trails, title, sample_note, note)]
    if contents.has_domains:
        blocks.append(_domains_table(contents))
    elif contents.n_strands:
        blocks += [_strata_table(contents), *([_strands_table(contents)] if trails else [])]
    lead = sentences(
        not contents.is_whole
        and f"The domain has {plural(len(psus), 'PSU')}. {describe_allocation(contents)}",
        contents.has_domains
        and "The whole frame is shown. Each domain has its own, closer maps and its own figures.",
        not contents.has_domains and certain and f"Taken with certainty: {listed(names, 20)}.",
    )
    return Section("maps", "Maps", lead, blocks)


def describe_allocation(contents: Contents) -> str:
    if not contents.n_strands:
        return "Every PSU that has any size is in the sample, so none is drawn at random."
    drawn = f"drawn at random in {plural(len(contents.drawn_strata), 'stratum', 'strata')}"
    sampled = f"Each year's sample has {plural(contents.n_sampled, 'PSU')}"
    if not contents.n_certain:
        return f"{sampled}, {drawn}."
    return f"{sampled}: {contents.n_certain:,} taken with certainty, and {contents.n_strands:,} {drawn}."


def _describe_sample(contents: Contents, trails: Trails) -> tuple[str, str]:
    shown = years_shown(contents) if contents.psus_change else contents.years
    moves = len(trails.years) > 1
    walks = moves and contents.design.draw.scheme == "walk"
    title = f"Each strand's path, {name_years(shown)}" if walks else f"The sample, {name_years(shown)}"
    return title, sentences(
        walks
        and "A strand is one place in a stratum's sample, followed through the years. An arrow is a move.",
        moves and not walks and "Each year is drawn anew, so there are no paths.",
        moves and "Dots that touch are years in the same PSU.",
        not moves and len(shown) > 1 and "The PSUs are the same in every year.",
        len(shown) < len(contents.years)
        and f"The sample has {len(contents.years):,} years, too many to draw.",
        trails.thinning > 1 and f"To keep the map legible, one strand in every {trails.thinning} is drawn.",
        contents.period > 1 and "Earlier design periods had their own strata, and are not drawn.",
    )


def _domains_table(contents: Contents) -> Table:
    strata = contents.tables["strata"]
    sums = (
        strata.assign(
            certain=strata["stratum_n"] * strata["certainty"],
            drawn=strata.index.isin(contents.drawn_strata.index),
        )
        .groupby("domain")[["size", "n_units", "stratum_n", "certain", "drawn"]]
        .sum()
    )
    titles = [f"Size ({contents.design.frame.size})", "PSUs", "Sampled", "With certainty", "Strata drawn in"]
    columns = [Column(title, list(map(number, sums[name]))) for title, name in zip(titles, sums, strict=True)]
    return Table("The sample by domain", [Column("Domain", list(sums.index), "domain"), *columns], "strata")


def _strata_table(contents: Contents) -> Table:
    strata = contents.drawn_strata
    ranges = contents.psus.groupby("stratum")["probability"].agg(["min", "max"]).loc[strata["stratum"]]
    columns = [
        Column("Stratum", list(strata["stratum"]), "text"),
        Column(f"Size ({contents.design.frame.size})", list(map(number, strata["size"]))),
        Column("PSUs", list(map(number, strata["n_units"]))),
        Column("Sampled", list(map(number, strata["stratum_n"]))),
        Column("Probabilities", [between(*(significant(p, 2) for p in pair)) for pair in ranges.to_numpy()]),
    ]
    if strata["stay_share"].notna().any():
        columns += [
            Column("Planned stays", list(map(percent, strata["stay_share"]))),
            Column("Forced stays", list(map(percent, strata["forced_stay_share"]))),
        ]
    if (strata["variance_stratum"] != strata["stratum"]).any():
        columns.append(Column("Variance stratum", list(strata["variance_stratum"]), "text"))
    return Table("Strata", columns, "strata", most_rows=round(MOST_ROWS * contents.room))


def _strands_table(contents: Contents) -> Table:
    years, sample = years_shown(contents), contents.tables["sample"]
    sample = sample[sample["year"].isin(years).to_numpy() & ~sample["certainty"].to_numpy()]
    strands = name_strands(sample)[:: len(years)]
    cells = [
        "stays" if stayed == 1 and year != years[0] else name if name == unit_id else f"{name} ({unit_id})"
        for year, name, unit_id, stayed in zip(
            sample["year"], sample["name"], sample["unit_id"], sample["stayed"], strict=True
        )
    ]
    titles = list(map(str, years)) if contents.psus_change else ["PSU"]
    columns = [Column(title, cells[index :: len(years)], "text") for index, title in enumerate(titles)]
    return Table(
        "The PSUs drawn",
        [Column("Strand", strands, "label"), *columns],
        contents.source("sample"),
        note="A PSU goes by the name of its largest area.",
        most_rows=round(MOST_ROWS * contents.room),
        row_attributes=[{"data-strand": strand} for strand in strands],
    )

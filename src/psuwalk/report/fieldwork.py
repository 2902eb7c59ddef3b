"""What the sample asks of the field: stays, travel and segments."""

import numpy as np
import pandas as pd

from psuwalk.errors import plural
from psuwalk.report.blocks import Axis, Block, Column, Section, Table, plot_column
from psuwalk.report.charts import histogram
from psuwalk.report.contents import Contents
from psuwalk.report.wording import between, number, percent, sentences, significant

FEWEST_MOVES_CHARTED = 12


def fieldwork_section(contents: Contents) -> Section | None:
    if not contents.years:
        return None
    steps = contents.tables["sample"].dropna(subset="stayed")
    blocks: list[Block] = []
    if contents.psus_change and len(steps):
        moved = steps.loc[steps["stayed"] == 0, "moved_km"]
        if len(moved) >= FEWEST_MOVES_CHARTED:
            blocks.append(
                histogram("How far strands move", "Kilometres between the PSUs' centres", "Moves", moved)
            )
        blocks.append(_by_year(contents, steps))
        if contents.has_domains:
            blocks.append(_by_domain(contents, steps))
    if "field" in contents.tables:
        blocks += _segments(contents)
    return Section(
        "fieldwork",
        "Stays and travel",
        sentences(describe_travel(contents), _describe_plan(contents)),
        blocks,
    )


def describe_travel(contents: Contents) -> str:
    """What happened from year to year in this sample."""
    sample = contents.tables["sample"]
    steps = sample.dropna(subset="stayed")
    if not contents.psus_change:
        until = " until a redesign" if contents.n_strands else ""
        return f"The same PSUs are visited every year{until}, so there is no travel between them."
    if steps.empty:
        return (
            f"This {'design period' if contents.issued else 'sample'} has one year, so nothing has moved yet."
        )
    moved = steps.loc[steps["stayed"] == 0, "moved_km"]
    return sentences(
        f"Over {len(contents.years):,} years the sample visits {plural(sample['unit_id'].nunique(), 'PSU')}.",
        f"From one year to the next, {percent(1 - steps['stayed'].mean())} of the drawn PSUs are exchanged"
        + (f" for another, {significant(moved.mean(), 2)} km away on average." if len(moved) else "."),
    )


def _describe_plan(contents: Contents) -> str:
    strata = contents.drawn_strata.dropna(subset="stay_share")
    if strata.empty:
        return ""
    planned, forced = np.average(
        strata[["stay_share", "forced_stay_share"]], axis=0, weights=strata["stratum_n"]
    )
    return (
        f"The walk plans for {percent(planned)} of steps to be stays. The map forces {percent(forced)}: a PSU that "
        "outweighs its neighbours must often be kept if its probability is to hold. A strand can also end where "
        "it began after passing over PSUs that other strands hold."
    )


def _travel(steps: pd.DataFrame, by: str) -> pd.DataFrame:
    moved = steps["moved_km"].where(steps["stayed"] == 0)
    stays = steps["stayed"].groupby(steps[by]).agg(steps="size", stays="mean")
    return stays.join(moved.groupby(steps[by]).agg(["mean", "max", "sum"]))


def _kilometres(values: pd.Series) -> list[str]:
    return [significant(value, 2) for value in values]


def _by_year(contents: Contents, steps: pd.DataFrame) -> Table:
    rows = _travel(steps, "year")
    first_visits = contents.tables["sample"].groupby("unit_id")["year"].min().value_counts()
    columns = [
        Column("Into year", list(map(str, rows.index)), "text"),
        Column("Moves", list(map(number, rows["steps"] * (1 - rows["stays"])))),
        Column("Stays", list(map(number, rows["steps"] * rows["stays"]))),
        Column("PSUs not visited before", [number(first_visits.get(year, 0)) for year in rows.index]),
        Column("Mean move (km)", _kilometres(rows["mean"])),
        Column("Longest (km)", _kilometres(rows["max"])),
        Column("Total (km)", _kilometres(rows["sum"])),
    ]
    return Table(
        "Year by year",
        columns,
        "sample",
        note="Certainty PSUs never move, and are not counted.",
        most_rows=30,
    )


def _by_domain(contents: Contents, steps: pd.DataFrame) -> Table:
    rows, strata = _travel(steps, "domain"), contents.drawn_strata
    marks, key = {"bar": rows["stays"]}, [("bar", "in this sample")]
    if strata["forced_stay_share"].notna().any():
        sums = strata.assign(forced=strata["forced_stay_share"] * strata["stratum_n"]).groupby("domain")
        marks["tick"] = (sums["forced"].sum() / sums["stratum_n"].sum()).reindex(rows.index)
        key.append(("tick", "share of planned steps that the map forces to be stays"))
    columns = [
        Column("Domain", list(rows.index), "domain"),
        Column("Yearly steps", list(map(number, rows["steps"]))),
        Column("Stays", list(map(percent, rows["stays"]))),
        plot_column(marks, Axis.over([0, 1], as_percent=True)),
        Column("Mean move (km)", _kilometres(rows["mean"])),
        plot_column({"bar": rows["mean"]}),
        Column("Longest (km)", _kilometres(rows["max"])),
    ]
    return Table("Stays and travel by domain", columns, "sample", key=key)


def _segments(contents: Contents) -> list[Block]:
    field = contents.tables["field"]
    field = field.assign(reused=field["reused_share"] * field["expected_households"])
    tables: list[Block] = [_segments_table("Segments and households", field, "year")]
    if contents.has_domains:
        year = field["year"].max() if contents.issued else field["year"].min()
        tables.append(_segments_table(f"Segments by domain, {year}", field[field["year"] == year], "domain"))
    return tables


def _segments_table(title: str, field: pd.DataFrame, by: str) -> Table:
    groups = field.groupby(by)
    households, weights = groups["expected_households"].sum(), groups["weight"].agg(["min", "max"])
    columns = [
        Column(by.capitalize(), list(map(str, households.index)), "domain" if by == "domain" else "text"),
        Column("PSUs", list(map(number, groups["unit_id"].nunique()))),
        Column("Segments", list(map(number, groups.size()))),
        Column("Expected households", list(map(number, households))),
        Column("In blocks drawn before", list(map(percent, groups["reused"].sum() / households))),
        Column("Base weight", [between(*map(significant, pair)) for pair in weights.to_numpy()]),
    ]
    return Table(title, columns, "field")

"""The drawn sample as variance estimation sees it, across redesigns too."""

from itertools import pairwise

import pandas as pd

from psuwalk.estimation.faults import first_few, refuse, require_columns
from psuwalk.estimation.layout import CERTAIN
from psuwalk.estimation.windows import Window
from psuwalk.notes import Note

ORDER = ["year", "stratum", "strand"]


def with_period(table: pd.DataFrame) -> pd.DataFrame:
    """A table without periods belongs to the first."""
    return table if "period" in table else table.assign(period=1)


def list_visits(sample: pd.DataFrame, strata: pd.DataFrame) -> pd.DataFrame:
    """One row for each PSU in each year, with the columns of a `Survey`'s cells down to the PSU.

    `stratum` is the variance stratum, and `design_stratum` the one that the strand walks in.
    """
    require_columns(sample, [*ORDER, "unit_id", "probability"], "the sample")
    require_columns(strata, ["stratum", "domain", "variance_stratum"], "the strata")
    columns = [*ORDER, "period", "unit_id", "probability", *sample.columns.intersection(["predecessor_id"])]
    visits = with_period(sample)[columns].merge(
        with_period(strata)[["period", "stratum", "domain", "variance_stratum"]], how="left", validate="m:1"
    )
    unknown = visits["domain"].isna()
    if unknown.any():
        raise refuse(
            "The sample has strata that the table of strata lacks:",
            visits.loc[unknown, "stratum"].unique(),
            "Give the strata of the design that drew the sample.",
        )
    visits = visits.sort_values(ORDER, ignore_index=True)
    name = visits["stratum"].astype(str) + "/" + visits["strand"].astype(str)
    visits["name"] = name.mask(visits["period"] > 1, name + " of period " + visits["period"].astype(str))
    visits["strand"] = visits.groupby(["period", "stratum", "strand"]).ngroup()
    visits["chain"] = visits["strand"].map(_link_strands(visits))
    names = {"stratum": "design_stratum", "variance_stratum": "stratum", "unit_id": "psu"}
    return visits.rename(columns=names).astype({"year": "int64"})


def redesign_notes(visits: pd.DataFrame, windows: list[Window]) -> list[Note]:
    """State the rule wherever a window spans a redesign."""
    periods = visits.groupby("year")["period"].first()
    spanning = [window.name for window in windows if periods[list(window.span)].nunique() > 1]
    if not spanning:
        return []
    message = (
        f"A redesign falls within {first_few(spanning)}. Each period's variance is estimated in its own "
        "strata, and their covariance from the strands that carry on from one to the next. If the strata "
        "changed, the with-replacement variance, as other programs and replicates give it, can be several "
        "times too high for totals."
    )
    return [Note("note", message)]


def _link_strands(visits: pd.DataFrame) -> dict[int, int]:
    """Each strand's chain, named after the chain's first strand.

    A new period's strand carries on from the one that last held its first PSU's predecessor, which without
    that column is the PSU itself. A PSU that an independent draw takes again has none: to link it would make
    up a covariance. The strands left over in a domain are paired in order: if their errors are unrelated,
    that adds nothing to the variance on average.
    """
    chains = {strand: strand for strand in visits["strand"].unique()}
    periods = [rows for _, rows in visits[visits["probability"] < CERTAIN].groupby("period")]
    for earlier, later in pairwise(periods):
        last = earlier[earlier["year"] == earlier["year"].max()]
        first = later[later["year"] == later["year"].min()]
        holders = dict(zip(last["unit_id"], last["strand"], strict=True))
        sources = first.get("predecessor_id", first["unit_id"])
        links = {
            strand: holders.pop(source)
            for strand, source in zip(first["strand"], sources, strict=True)
            if source in holders
        }
        spare = dict(iter(last[last["unit_id"].isin(holders)].groupby("domain")["strand"]))
        for domain, strands in first[~first["strand"].isin(links)].groupby("domain")["strand"]:
            links.update(zip(strands, spare.get(domain, []), strict=False))
        chains.update({strand: chains[source] for strand, source in links.items()})
    return chains

"""Control totals, matched to the respondents that they count."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, plural, raise_faults, suggest
from psuwalk.estimation.coding import Classes, describe, spell_all
from psuwalk.estimation.faults import as_numbers, refuse, require_columns, row_faults, year_faults
from psuwalk.files import match_ids

AGREEMENT = 1e-6
"""The share by which the grand totals of two margins may differ, as rounding makes them."""


@dataclass(frozen=True)
class Margin:
    """One table of control totals, with a post-stratum for each of its cells in each year."""

    name: str
    classes: Classes
    """Each respondent's post-stratum; -1 for a nonrespondent."""
    totals: np.ndarray


def match_controls(
    controls: Mapping[str, pd.DataFrame], columns: pd.DataFrame, year: np.ndarray, responded: np.ndarray
) -> list[Margin]:
    """A margin for each table, all scaled to the first's total in each year."""
    margins, faults = [], []
    for name, table in controls.items():
        try:
            margins.append(_match(name, table, columns, year, responded))
        except InputError as error:
            faults.append(str(error))
    raise_faults(faults)
    return [_reconcile(margin, margins[0]) for margin in margins]


def _match(
    name: str, table: pd.DataFrame, columns: pd.DataFrame, year: np.ndarray, responded: np.ndarray
) -> Margin:
    cells = _list_cells(name, table, columns, np.unique(year))
    variables = list(cells.columns.drop(["total", "year"]))
    raise_faults(
        [
            fault
            for variable in variables
            for fault in row_faults(
                columns[variable],
                columns[variable].isna() & responded,
                f"must place each respondent in a post-stratum of {name}",
                "Impute the missing values, or give them a value and a control total of their own.",
            )
        ]
    )
    found = Classes.of(columns[variables].assign(year=year)[responded])
    for variable in variables:
        cells[variable] = _respell(cells[variable], found.labels[variable])
    keys = cells[[*variables, "year"]]
    if keys.duplicated().any():
        repeated = describe(keys[keys.duplicated()])
        raise refuse(f"{name}: these cells are listed more than once:", repeated, "Keep one total for each.")

    counted = cells[cells["total"] > 0]
    joined = found.labels.reset_index(names="__class").merge(counted, how="outer", on=list(keys))
    empty, uncounted = joined[joined["__class"].isna()], joined[joined["total"].isna()]
    faults = []
    if len(empty):
        heading = (
            f"{name}: {plural(len(empty), 'post-stratum is', 'post-strata are')} empty, with no respondent:"
        )
        faults.append(refuse(heading, describe(empty[list(keys)]), "Merge each with a neighbouring cell."))
    if len(uncounted):
        heading = f"{name}: there are respondents, but no positive control total, in:"
        faults.append(refuse(heading, describe(uncounted[list(keys)]), "Give a total for every cell."))
    raise_faults([str(fault) for fault in faults])

    codes = np.full(len(responded), -1)
    codes[responded] = found.codes
    return Margin(name, Classes(codes, found.labels), joined.sort_values("__class")["total"].to_numpy())


def _list_cells(name: str, table: pd.DataFrame, columns: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """The table's cells in these years, under the respondents' names for its columns."""
    known = {str(column).strip().casefold(): column for column in [*columns, "total", "year"]}
    table = table.rename(
        columns=lambda column: (
            column if column in columns else known.get(str(column).strip().casefold(), column)
        )
    )
    require_columns(table, ["total"], name)
    faults = [
        f'column "{column}" defines cells, but the respondents have no such column.{suggest(column, columns)}'
        for column in table.columns.difference(list(known.values()))
    ]
    totals = as_numbers(table["total"])
    faults += row_faults(
        table["total"], ~(np.isfinite(totals) & (totals >= 0)), "must hold a total of 0 or more"
    )
    for column in table.columns.drop(["total", "year"], errors="ignore"):
        faults += row_faults(table[column], table[column].isna(), "must hold a value")
    if "year" in table:
        faults += year_faults(table["year"])
    raise_faults([f"{name}: {fault}" for fault in faults])

    cells = table.assign(total=totals)
    if "year" not in cells:
        cells = cells.merge(pd.DataFrame({"year": years}), how="cross")
    cells["year"] = as_numbers(cells["year"]).astype(int)
    return cells[cells["year"].isin(years)].astype({"year": str})


def _respell(values: pd.Series, known: pd.Series) -> pd.Series:
    """The controls' values as the respondents spell them, so that 1 finds "01"."""
    spelt = spell_all(values)
    return spelt.mask(~spelt.isin(known), match_ids(spelt, known.unique())).fillna(spelt)


def _reconcile(margin: Margin, first: Margin) -> Margin:
    years = margin.classes.labels["year"]
    own = pd.Series(margin.totals).groupby(years).sum()
    wanted = pd.Series(first.totals).groupby(first.classes.labels["year"]).sum()
    apart = own.index[(own / wanted - 1).abs() > AGREEMENT]
    if len(apart):
        raise refuse(
            f"{margin.name} and {first.name} must count the same population, but their totals differ:",
            (f"year {year}: {own[year]:,.10g} and {wanted[year]:,.10g}" for year in apart),
            "Scale one to the other's total.",
        )
    return Margin(margin.name, margin.classes, margin.totals * (wanted / own)[years].to_numpy())

"""Tables of control totals, checked and put into one form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, raise_faults, suggest
from psuwalk.estimation.coding import spell_all
from psuwalk.estimation.faults import as_numbers, require_columns, row_faults, year_faults
from psuwalk.estimation.windows import name_years
from psuwalk.files.cells import fold
from psuwalk.schemas.settings.weighting import AMOUNTS

TOTAL_OF = "total_of"
CYCLE_END = "\\s*[-\N{EN DASH}]\\s*\\d{4}\\s*$"
"""A cycle such as 2015-2016 goes by its first year."""


@dataclass(frozen=True)
class ControlTable:
    """Counts or shares of some cells, or their totals of one answer."""

    name: str
    cells: pd.DataFrame
    """The columns that define the cells, under the respondents' names for them."""
    totals: np.ndarray
    year: np.ndarray | None
    """None if every year has the same totals."""
    shares: bool
    """Whether its heading says that it holds shares."""
    total_of: str | None
    unused: list[str]
    """Columns that the respondents lack, and that the cells are distinct without: labels or remarks."""


def read_control_tables(
    controls: Mapping[str, pd.DataFrame], columns: pd.Index, years: np.ndarray, year_column: str | None
) -> list[ControlTable]:
    """`columns` are the respondents', and `year_column` is the one that holds their years, if any does."""
    tables, faults = [], []
    for name, table in controls.items():
        try:
            tables += _read(name, table, columns, years, year_column)
        except InputError as error:
            faults.append(str(error))
    raise_faults(faults)
    return tables


def _read(
    name: str, table: pd.DataFrame, columns: pd.Index, years: np.ndarray, year_column: str | None
) -> list[ControlTable]:
    headings = {fold(str(column)): column for column in table}
    amount = next((each for each in AMOUNTS if each in headings), AMOUNTS[0])
    require_columns(table.rename(columns={headings.get(amount): amount}), [amount], name)
    figures = table[headings[amount]]
    if amount != AMOUNTS[0] and not pd.api.types.is_numeric_dtype(figures):
        figures = spell_all(figures).str.replace(",", ".").str.rstrip("% \N{NO-BREAK SPACE}")
    # Undated respondents may have a column "year" all the same. It then defines cells like any other.
    known = {fold(str(column)): column for column in columns}
    year_names = [fold(year_column), "year"] if year_column else ["year"] * ("year" not in known)
    year_heading = next((headings[each] for each in year_names if each in headings), None)
    cells = table.drop(columns=[headings[amount], year_heading, headings.get(TOTAL_OF)], errors="ignore")

    def respell(column: str) -> str:
        return column if column in columns else known.get(fold(str(column)), column)

    cells = cells.rename(columns=respell)
    total_of = pd.Series("", table.index)
    if TOTAL_OF in headings:
        total_of = spell_all(table[headings[TOTAL_OF]]).fillna("").str.strip().map(respell)
    unused = list(cells.columns.difference(columns))
    rest = [cells[column] for column in cells.columns.difference(unused)]
    rest += [] if year_heading is None else [table[year_heading]]
    if not pd.concat([total_of, *rest], axis=1, ignore_index=True).duplicated().any():
        cells = cells.drop(columns=unused)
    faults = [
        f'column "{column}" defines cells, but the respondents have no such column.{suggest(column, columns)}'
        for column in cells.columns.difference(columns)
    ]
    faults += [
        f'"{TOTAL_OF}" names "{each}", but the respondents have no such column.{suggest(each, columns)}'
        for each in total_of.unique()
        if each and each not in columns
    ]
    totals, counts = as_numbers(figures), (total_of == "").to_numpy()
    rule = f"must hold a {amount} of 0 or more"
    faults += row_faults(figures, ~np.isfinite(totals) | (totals < 0) & counts, rule)
    if amount != AMOUNTS[0] and not counts.all():
        faults.append(f'the totals of an answer belong in a column "total", not "{amount}".')
    year = None
    if year_heading is not None:
        starts = spell_all(table[year_heading]).str.replace(CYCLE_END, "", regex=True)
        faults += year_faults(starts)
        year = as_numbers(starts)

    tables = []
    for answer in total_of.unique():
        rows = (total_of == answer).to_numpy()
        # A file that has several kinds of total leaves a column empty for those that it does not divide.
        own = cells[rows].dropna(axis="columns", how="all") if TOTAL_OF in headings else cells
        for column in own:
            faults += row_faults(own[column], own[column].isna(), "must hold a value")
        label = f"{name} ({answer})" if answer else name
        dates = None if year is None else year[rows]
        tables.append(
            ControlTable(label, own, totals[rows], dates, amount != AMOUNTS[0], answer or None, unused)
        )
    raise_faults([f"{name}: {fault}" for fault in faults] + [f"{name} has no rows."] * table.empty)
    return [_check_years(each, years, dated=year_column is not None) for each in tables]


def _check_years(table: ControlTable, years: np.ndarray, *, dated: bool) -> ControlTable:
    if table.year is None:
        return table
    given = name_years(table.year)
    if dated and len(absent := np.setdiff1d(years, table.year)):
        raise InputError(f"{table.name} has totals for {given}, but none for {name_years(absent)}.")
    if dated:
        return table
    if len(set(table.year)) > 1:
        raise InputError(
            f"{table.name} has totals for {given}, but no column is named as the respondents' year (--year)."
        )
    return replace(table, year=None)

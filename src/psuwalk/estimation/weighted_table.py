"""Estimates from any table that carries its own weights and design variables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, raise_faults
from psuwalk.estimation.coding import Classes, count_within, number, one_of_each
from psuwalk.estimation.doubts import doubt_design
from psuwalk.estimation.faults import as_numbers, require_columns, row_faults, weight_faults, year_faults
from psuwalk.estimation.statistics import class_columns, list_statistics, numeric_columns
from psuwalk.estimation.survey import Replicates, Survey
from psuwalk.estimation.tabulation import Estimates, tabulate
from psuwalk.estimation.windows import Window, choose_windows, year_group_notes
from psuwalk.schemas.settings.estimation import EstimationSettings


def estimate_table(
    data: pd.DataFrame,
    settings: EstimationSettings,
    *,
    weight: str,
    stratum: str | None = None,
    psu: str | None = None,
    year: str | None = None,
    population: str | None = None,
    probability: str | None = None,
    segment: str | None = None,
    segment_population: str | None = None,
    replicate_weights: Mapping[str, float] | None = None,
    controls: Mapping[str, pd.DataFrame] | None = None,
    seed: int = 0,
) -> Estimates:
    """Estimate what the settings ask for. The arguments up to `segment_population` name columns of `data`.

    Parameters
    ----------
    weight
        The weight for the row's own year. It is positive, but for a row without answers that stands for a
        variance unit without respondents, as in an analysis table.
    stratum, psu
        The variance stratum, and the variance unit within it, which is the same unit in all years: for a
        walk, the strand. By default there is one stratum, and each row is a unit.
    year
        With it, the weights are divided by the number of years pooled.
    population, probability
        For the corrected variance: the number of PSUs in the stratum, or else the PSU's probability. PSUs
        that were certain to be drawn add only the variance between their segments.
    segment, segment_population
        The unit sampled within the PSU, and the number of such units there. Without `segment`, the
        corrected variance takes each PSU to be wholly observed.
    replicate_weights
        Columns of replicate weights, each with its coefficient in the variance, to use in place of new ones.
    controls
        Tables of control totals, under the names by which messages are to call them.
    seed
        For bootstrap replicates.
    """
    roles = {
        "stratum": stratum,
        "psu": psu,
        "year": year,
        "population": population,
        "probability": probability,
    }
    roles |= {"segment": segment, "segment_population": segment_population}
    names = {role: name for role, name in roles.items() if name is not None}
    supplied = dict(replicate_weights or {})
    _check_request(names, settings, supplied)
    answers = numeric_columns(settings) + class_columns(settings)
    require_columns(data, [weight, *names.values(), *supplied, *answers], "the data")
    if data.empty:
        raise InputError("The data have no rows.")
    if psu is None and settings.replicates is not None and not supplied:
        data = data.iloc[np.argsort(pd.util.hash_pandas_object(data, index=False).to_numpy(), kind="stable")]
    design = pd.DataFrame(
        {role: data[name].array for role, name in names.items()}, index=data.index, copy=False
    )

    weights = as_numbers(data[weight])
    stands_in = (weights == 0) & data[[*numeric_columns(settings), *settings.proportions]].isna().all(axis=1)
    rows = ~stands_in.to_numpy() if stands_in.any() else slice(None)
    raise_faults(weight_faults(data[weight].iloc[rows]) + _design_faults(data, names, supplied))
    cells, cell = _list_cells(design)
    raise_faults(_population_faults(data, names, cells, cell))

    private = data.columns.intersection([weight, *names.values(), *supplied])
    survey = Survey(
        cells,
        cell[rows],
        weights[rows],
        data.drop(columns=private).iloc[rows],
        data[private].iloc[rows],
        Replicates(data[list(supplied)].to_numpy(float)[rows], np.array([*supplied.values()]))
        if supplied
        else None,
        correct_replicates=population is not None and segment is None,
        clustered=psu is not None or not supplied,
    )
    windows, notes = choose_windows(set(cells["year"].unique()), settings, "the data")
    if year is None:
        windows, notes = [Window((1,), dated=False)], []
    else:
        notes += year_group_notes(settings, windows, year)
    if psu is not None:
        notes += doubt_design(survey, windows, names)
    statistics = list_statistics(survey.columns, settings)
    return tabulate(survey, statistics, windows, settings, controls=controls or {}, seed=seed, notes=notes)


def _check_request(
    names: Mapping[str, str], settings: EstimationSettings, supplied: Mapping[str, float]
) -> None:
    rules = {
        "Windows and differences need the column that holds the year.": "year" not in names
        and (settings.windows or settings.differences or (settings.window or 1) > 1),
        "Give the strata's populations or the PSUs' probabilities, not both.": {"population", "probability"}
        <= names.keys(),
        "Segments lie within PSUs, so name the column of the PSU too.": "segment" in names
        and "psu" not in names,
        "A population of segments needs the column of the segment.": "segment_population" in names
        and "segment" not in names,
        'Replicate weights are used only with variance = "replicates".': supplied
        and settings.variance != "replicates",
        "The coefficients of replicate weights must be positive.": not all(
            0 < each < np.inf for each in supplied.values()
        ),
    }
    raise_faults([message for message, broken in rules.items() if broken])


def _design_faults(data: pd.DataFrame, names: Mapping[str, str], supplied: Mapping[str, float]) -> list[str]:
    faults = []
    for role, name in names.items():
        column = data[name]
        if role == "year":
            faults += year_faults(column)
        elif role == "probability":
            chance = as_numbers(column)
            faults += row_faults(
                column, ~((chance > 0) & (chance <= 1)), "must hold a probability above 0, up to 1"
            )
        elif role.endswith("population"):
            faults += row_faults(column, ~(as_numbers(column) >= 1), "must hold a number of units, 1 or more")
        else:
            faults += row_faults(column, column.isna(), "must hold an id")
    for name in supplied:
        weights = as_numbers(data[name])
        faults += row_faults(
            data[name], ~(np.isfinite(weights) & (weights >= 0)), "must hold a weight of 0 or more"
        )
    return faults


def _list_cells(design: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells of a `Survey`, and each row's cell."""
    keys = [design[role] for role in ("stratum", "psu", "year", "segment") if role in design]
    cell = number(*keys) if "psu" in design else np.arange(len(design))
    rows = design.iloc[one_of_each(cell)].reset_index(drop=True)
    strata = Classes.of(rows[rows.columns.intersection(["stratum"])])
    year = as_numbers(rows["year"]).astype("int64") if "year" in rows else np.ones(len(rows), dtype="int64")
    strand = number(strata.codes, rows["psu"]) if "psu" in rows else cell
    cells = pd.DataFrame(
        {
            "year": year,
            "period": 1,
            "domain": pd.array(["all"], dtype="str").take(np.zeros(len(rows), dtype=np.intp)),
            "stratum": pd.Categorical.from_codes(strata.codes, strata.labels.get("stratum", ["all"])),
            "strand": strand,
            "name": np.arange(len(rows)) + 1,
            "psu": strand,
            "probability": as_numbers(rows["probability"]) if "probability" in rows else 0.0,
            "part": 0,
            "cluster": number(rows["segment"]) if "segment" in rows else 0,
            "cluster_correction": float("segment" in rows),
        }
    )
    if "population" in rows:
        cells["probability"] = count_within(number(strata.codes, year), strand) / as_numbers(
            rows["population"]
        )
    if "segment_population" in rows:
        sampled = count_within(number(strand, year), cells["cluster"].to_numpy())
        cells["cluster_correction"] = 1 - sampled / as_numbers(rows["segment_population"])
    return cells, cell


def _population_faults(
    data: pd.DataFrame, names: Mapping[str, str], cells: pd.DataFrame, cell: np.ndarray
) -> list[str]:
    """Populations and probabilities that differ within what they describe, or are less than the sample."""
    faults = []
    for role, parent, what, short in (
        ("population", "stratum", "stratum", cells["probability"] > 1),
        ("probability", "strand", "PSU", cells["probability"] > 1),
        ("segment_population", "strand", "PSU", cells["cluster_correction"] < 0),
    ):
        if role in names:
            column, group = data[names[role]], number(cells[parent], cells["year"])[cell]
            values = as_numbers(column)
            usual = pd.Series(values).groupby(group).transform("median").to_numpy()
            faults += row_faults(
                column, ~np.isclose(values, usual), f"must hold one value for a {what} and year"
            )
            faults += row_faults(column, short.to_numpy()[cell], "must count at least the units sampled")
    return faults

"""The command that shares a sample among given strata."""

from pathlib import Path
from typing import TYPE_CHECKING

from psuwalk.cli.reading import AS_FOUND, Reading, show_unused
from psuwalk.cli.stratify import for_each, show_figures
from psuwalk.cli.terminal import results, show_notes, split_names
from psuwalk.cli.writing import check_files, deliver
from psuwalk.errors import InputError, plural
from psuwalk.schemas.settings.stratification import AllocationMethod, AllocationSettings

if TYPE_CHECKING:
    import pandas as pd

    from psuwalk.schemas.settings.files import FileSource

# The names that the columns of a table of strata may have without being named in an option. Letter case does
# not count, but for this: a small n is the sample.
SAMPLE_NAMES = ("n", "nh", "n_h")
USUAL_NAMES = {
    "n_units": ("n_units", "N", "Nh", "N_h"),
    "sd": ("sd", "S", "Sh", "S_h"),
    "mean": ("mean",),
    "cost": ("cost",),
    "lower": ("lower",),
    "upper": ("upper",),
}
PRECISION_SHOWN = {
    "mean": ("mean", ".6g"),
    "se": ("se", ".4g"),
    "margin": ("margin", ".4g"),
    "cv": ("CV", ".5f"),
    "design_effect": ("design effect", ".3f"),
    "within_variance": ("variance within", ".6g"),
    "between_variance": ("between", ".6g"),
}


def allocate(
    table: Path,
    /,
    *,
    method: AllocationMethod,
    n: int | None = None,
    budget: float | None = None,
    cv: str | None = None,
    margin: str | None = None,
    stratum: str = "stratum",
    n_units: str | None = None,
    sd: str | None = None,
    mean: str | None = None,
    variables: str | None = None,
    cost: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    power: float = 0.5,
    confidence: float = 0.95,
    out: Path | None = None,
    precision: Path | None = None,
    reading: Reading = AS_FOUND,
) -> None:
    """Share a simple random sample among given strata, or find the least sample for a CV or a margin.

    The table has a row for each stratum or, with --variables, a row for each unit.

    Parameters
    ----------
    table
        A file of strata with their numbers of units, or a file of units.
    method
        optimal is Neyman's with costs. bethel is the least cost that meets a target for each variable.
    n
        The sample size over all strata.
    budget
        The most that the sample may cost.
    cv
        The target CV: one for all variables, one for each in order, or pairs such as income=0.05.
    margin
        The target margin of error of the mean, given likewise.
    stratum
        The column of strata.
    n_units
        The column with each stratum's number of units. By default n_units, N, Nh or N_h.
    sd
        The columns of standard deviations, one for each variable. By default sd, S, or every sd_X.
    mean
        The columns of means, in the same order. By default mean, or mean_X for each sd_X.
    variables
        For a file of units: the columns whose means and standard deviations are to be worked out.
    cost
        The column with the cost of sampling one unit. In a file of strata, by default cost.
    lower
        The fewest sampled units in a stratum: a number or a column. By default the column lower, or 2.
    upper
        The most sampled units in a stratum: a number or a column. By default the column upper, or all.
    power
        The power of the power allocation.
    confidence
        The confidence level of margins of error.
    out
        Write the allocation here instead of printing it, and print its precision.
    precision
        Write each variable's standard error, design effect, and variance within and between strata here.
    """
    from psuwalk import stratification
    from psuwalk.stratification.summary import variables_of

    check_files([table], [out, precision])
    bounds = {name: value for name, value in (("lower", lower), ("upper", upper)) if value is not None}
    numbers = {name: value for name, value in bounds.items() if value.lstrip("-").isdigit()}
    named = {"n_units": n_units, "sd": sd, "mean": mean} | {
        k: v for k, v in bounds.items() if k not in numbers
    }
    source = reading.source(table)
    if variables is None:
        strata = _read_strata(source, stratum, named | {"cost": cost}, skipped=list(numbers))
    elif any(named.values()):
        raise InputError("With --variables the rows are units, so no column can describe a whole stratum.")
    else:
        strata = _read_units(source, stratum, split_names(variables), cost)

    names = list(variables_of(strata))
    if (cv or margin) and not names:
        raise InputError(f"{table.name}: a target needs standard deviations. Give --sd, or --variables.")
    targets = {"cv": for_each("--cv", cv, names), "margin": for_each("--margin", margin, names)}
    options = {"method": method, "n": n, "budget": budget, "power": power, "confidence": confidence}
    settings = AllocationSettings.model_validate(options | targets | numbers)
    try:
        allocation = stratification.allocate(strata, settings)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    show_notes(allocation.notes)
    deliver(allocation.strata, out, [(precision, allocation.precision)])
    if out:
        spent = f", at a cost of {allocation.cost:,.10g}" if "cost" in strata else ""
        count = plural(len(strata), "stratum", "strata")
        results.print(f"n = {allocation.strata['stratum_n'].sum():,} in {count}{spent}.")
        if names:
            show_figures(allocation.precision, ["variable"], PRECISION_SHOWN)


def _read_units(source: "FileSource", stratum: str, variables: list[str], cost: str | None) -> "pd.DataFrame":
    from psuwalk.files import read_table
    from psuwalk.stratification import summarise_strata

    loaded = read_table(source, text=[stratum], numbers=[*variables, *filter(None, [cost])])
    show_notes(loaded.notes)
    show_unused(loaded.name, loaded.header, cost=cost, variables=",".join(variables))
    return summarise_strata(loaded.data, stratum=stratum, variables=variables, cost=cost)


def _read_strata(
    source: "FileSource", stratum: str, named: dict[str, str | None], skipped: list[str]
) -> "pd.DataFrame":
    """The table under the column names that the library takes."""
    import pandas as pd

    from psuwalk.files import read_header, read_table
    from psuwalk.files.cells import fold

    wanted = [stratum, *(name for names in named.values() for name in split_names(names))]
    header = [
        name.strip() for name in read_header(source, expected=wanted) if name.strip() not in SAMPLE_NAMES
    ]
    spellings = {fold(name): name for name in header}
    columns = {
        role: column
        for role, usual in USUAL_NAMES.items()
        if role not in skipped and (column := named.get(role) or _find_usual(usual, header))
    }
    if "n_units" not in columns:
        raise InputError(
            f"{source.path.name}: no column holds the strata's numbers of units. Name it with --n-units or, "
            "if the rows are units, give --variables."
        )
    sds = split_names(columns.pop("sd", None)) or [name for name in header if fold(name).startswith("sd_")]
    means = split_names(columns.pop("mean", None))
    if means and sds and len(means) != len(sds):
        raise InputError(f"--mean needs a column for each of {', '.join(sds)}, in that order.")
    for position, column in enumerate(sds):
        variable = column[3:] if fold(column).startswith("sd_") else column
        columns[f"sd_{variable}"] = column
        if mean := means[position] if means else spellings.get(fold(f"mean_{variable}")):
            columns[f"mean_{variable}"] = mean
    # A stratum of one unit has no standard deviation.
    others = [column for column in columns.values() if column not in sds]
    loaded = read_table(source, key=stratum, numbers=others, optional_numbers=sds)
    show_notes(loaded.notes)
    for column in sds:
        if (lacking := loaded.data[column].isna() & (loaded.data[columns["n_units"]] != 1)).any():
            raise InputError(
                loaded.fault(
                    column, lacking, "must have a value", labels=loaded.data[stratum], but="is missing"
                )
            )
    given = {role: columns.get(role) for role in ("cost", "lower", "upper")}
    given |= {
        "sd": ",".join(sds) or None,
        "mean": next((c for r, c in columns.items() if r[:5] == "mean_"), None),
    }
    show_unused(loaded.name, loaded.header, read=",".join(loaded.data), **given)
    return pd.DataFrame({role: loaded.data[name] for role, name in ({"stratum": stratum} | columns).items()})


def _find_usual(names: tuple[str, ...], header: list[str]) -> str | None:
    from psuwalk.files.cells import find_columns

    return next((found[0] for name in names for found in find_columns(name, header).values()), None)

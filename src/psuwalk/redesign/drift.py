"""How far a newer frame has drifted from the one that a design's probabilities were made from.

Only the two frames are looked at and never the sample, so a redesign that drift sets off stays exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psuwalk.errors import list_offenders, plural
from psuwalk.notes import Note
from psuwalk.sampling import hajek_variance

ALL = "all"


@dataclass(frozen=True)
class Drift:
    sizes: pd.DataFrame
    cvs: pd.DataFrame
    notes: list[Note]


def compare_frames(
    areas: pd.DataFrame,
    whereabouts: pd.DataFrame,
    psus: pd.DataFrame,
    variables: Sequence[str],
    *,
    count_uncovered: bool = True,
) -> Drift:
    """The drift in sizes, and the CVs to expect of the frozen probabilities, for each domain and for all.

    The share of the size that cannot be sampled counts as drift, unless `count_uncovered` is off.
    """
    notes = []
    if absent := [name for name in variables if name not in areas]:
        notes.append(Note("note", f"The newest frame lacks {', '.join(absent)}, so no CV is given for it."))
    columns = ["size", *(name for name in variables if name in areas and name != "size")]
    design = psus.set_index("unit_id")[["domain", "stratum", "probability"]]
    then = psus.set_index("unit_id")[columns]
    pieces = whereabouts.merge(areas[["area_id", *columns]], on="area_id")
    now = pieces[columns].mul(pieces["share"], axis=0).groupby(pieces["unit_id"]).sum()
    now = now.reindex(design.index, fill_value=0.0)

    reachable = whereabouts["unit_id"].map(design["probability"]) > 0
    missed = areas[~areas["area_id"].isin(whereabouts.loc[reachable, "area_id"]) & (areas["size"] > 0)]
    if len(missed):
        share = missed["size"].sum() / areas["size"].sum()
        message = (
            f"Until a redesign, these areas, with {share:.2%} of the size, cannot be sampled:\n"
            + list_offenders(missed["area_id"].tolist())
        )
        notes.append(Note("warning", message))

    # A frame without domains has the single domain "all", which is then listed once.
    domains = {ALL: design.index, **design.groupby("domain").groups}
    sizes = pd.DataFrame(
        [
            (domain, *_size_drift(then.loc[ids, "size"], now.loc[ids, "size"]))
            for domain, ids in domains.items()
        ],
        columns=["domain", "size_then", "size_now", "drift"],
    )
    if count_uncovered and len(missed):
        uncovered = missed.groupby("domain")["size"].sum() / areas.groupby("domain")["size"].sum()
        uncovered[ALL] = share
        sizes["drift"] = np.hypot(sizes["drift"], sizes["domain"].map(uncovered).fillna(0.0))
    cvs = pd.concat(
        {"cv_then": _expected_cvs(design, then), "cv_now": _expected_cvs(design, now)}, axis=1
    ).reset_index()
    return Drift(sizes, cvs, notes)


def given_changes(
    areas: pd.DataFrame, whereabouts: pd.DataFrame, psus: pd.DataFrame, columns: Sequence[str]
) -> Iterator[Note]:
    """Warn of areas whose given stratum or probability, in these columns, is no longer their PSU's."""
    whole = whereabouts[whereabouts["share"] == 1]
    now = areas.set_index("area_id").loc[whole["area_id"]]
    then = psus.set_index("unit_id").loc[whole["unit_id"]].set_axis(now.index)
    for column in [name for name in columns if name in now and now[name].dtype == then[name].dtype]:
        old, new, changed = then[column], now[column], then[column] != now[column]
        if pd.api.types.is_numeric_dtype(old):  # A PSU has the sum over its areas.
            old = old / then["n_areas"]
            changed = ~np.isclose(old, new, rtol=1e-6, atol=0)
        if lines := [f"{area}: {old[area]} to {new[area]}" for area in now.index[changed]]:
            yield Note(
                "warning",
                f'"{column}" has changed in {plural(len(lines), "area")}. Only a redesign takes up the new '
                f"values:\n{list_offenders(lines)}",
            )


def _size_drift(then: pd.Series, now: pd.Series) -> tuple[float, float, float]:
    """The root mean square, weighted by size, of the relative change in a PSU's share of the size."""
    sized = then > 0
    if not sized.any() or not now[sized].any():
        return then.sum(), now.sum(), float(sized.any())
    old, new = then[sized] / then.sum(), now[sized] / now[sized].sum()
    return then.sum(), now.sum(), float(np.sqrt(((new - old) ** 2 / old).sum()))


def _expected_cvs(design: pd.DataFrame, values: pd.DataFrame) -> pd.Series:
    """Of one year's estimated totals."""
    codes, strata = pd.factorize(design["stratum"])
    by_stratum = hajek_variance(values.to_numpy(float).T, design["probability"].to_numpy(), codes)
    domains = design.groupby("stratum")["domain"].first()[strata]
    variances = pd.DataFrame(by_stratum.T, columns=values.columns).groupby(domains.to_numpy()).sum()
    totals = values.groupby(design["domain"]).sum()
    totals.loc[ALL], variances.loc[ALL] = totals.sum(), variances.sum()
    cvs = np.sqrt(variances) / totals.abs().where(totals != 0)
    return cvs.rename_axis(index="domain", columns="variable").stack()

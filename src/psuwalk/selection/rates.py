"""Each domain's sampling rate, and what it asks of each PSU. Neither depends on which PSUs were drawn."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, list_offenders, name_some, plural, raise_faults, suggest
from psuwalk.notes import Note
from psuwalk.schemas.settings.domains import by_domain
from psuwalk.schemas.settings.selection import HouseholdSettings, SegmentSettings


def plan_workloads(
    areas: pd.DataFrame,
    psus: pd.DataFrame,
    sampled: pd.Series,
    settings: SegmentSettings,
    households: HouseholdSettings | None = None,
) -> tuple[pd.DataFrame, list[Note]]:
    """The sampled PSUs of the domains that have blocks, by id, and what each must yield.

    `areas` has `area_id`, `unit_id` and `households`, which is missing for an area without blocks. The
    result has `domain`, `probability`, the `rate` for households within the PSU and the segments `wanted`.
    """
    psus = psus.set_index("unit_id").sort_index()
    multiples, psus = workloads(psus), psus[["domain", "size", "probability"]]
    areas = areas.join(psus[["domain", "probability"]], on="unit_id").sort_values("area_id")
    totals = areas.groupby("domain")["households"].sum(min_count=1)
    covered = totals.dropna()
    faults, notes = _check_cover(areas[areas["domain"].isin(covered.index)], sampled, settings)
    raise_faults(faults + _check_domains(totals, settings))
    if len(bare := totals.index.difference(covered.index)):
        message = (
            f"{settings.frame.file_name} has no blocks in {plural(len(bare), 'domain')} ({name_some(bare)}), "
            "so the field file leaves them out."
        )
        notes.append(Note("warning", message))

    visited = psus[psus.index.isin(sampled) & psus["domain"].isin(covered.index)].copy()
    counts = areas.groupby("unit_id")["households"].sum()[visited.index]
    wanted = np.rint(settings.segments_per_psu * multiples[visited.index])
    if households is not None and households.take is not None:
        if len(
            unknown := counts.index[counts == 0].intersection(areas["unit_id"][areas["households"].isna()])
        ):
            raise InputError(
                f"households.take cannot be met in a PSU without blocks ({name_some(unknown)}), whose "
                "households are unknown. Add its blocks, or set segments.sampling_rate instead."
            )
        take = visited["domain"].map(domain_takes(households, totals.index, covered.index)).astype("float64")
        visited["rate"] = (take * wanted / counts).clip(upper=1)
    else:
        rates = visited["domain"].map(domain_rates(covered, settings)).astype("float64")
        visited["rate"] = rates / visited["probability"]
    wanted = enough_segments(wanted, counts * visited["rate"].clip(upper=1), settings)
    return visited.assign(wanted=wanted.astype("int64")), notes


def enough_segments(wanted: Any, sampled: Any, settings: SegmentSettings) -> Any:
    """The segments wanted, or as many more as keep the sampled households within their limit."""
    if settings.max_households_per_segment is None:
        return wanted
    return np.maximum(wanted, np.ceil(np.round(sampled / settings.max_households_per_segment, 9)))


def domain_takes(
    households: HouseholdSettings, domains: Collection[str], needed: Collection[str]
) -> pd.Series:
    """The take of each of the `needed` domains. The setting may name any of `domains`."""
    takes: dict[str, float] = by_domain(households.take, domains, "households.take", partial=True)
    own = {name: take for name, take in takes.items() if name in needed}
    takes = by_domain(own, needed, "households.take")
    return pd.Series(takes, dtype="float64")


def workloads(psus: pd.DataFrame) -> pd.Series:
    """Each PSU's size as a multiple of the size that a sampled PSU stands for; 1 for all but certainty PSUs.

    The measure is the other PSUs of its given stratum, since those strata may be sampled at very different
    rates. Otherwise it is the domain's other PSUs or, if it has none, the mean of its certainty PSUs.
    """
    certain = psus["probability"] >= 1
    uncertain = ~certain & (psus["probability"] > 0)
    measured = psus[uncertain | ~uncertain.groupby(psus["domain"]).transform("any")]
    sums = measured.groupby("domain")[["size", "probability"]].sum()
    usual = psus["domain"].map(sums["size"] / sums["probability"])
    if "stratum" in psus and certain.any():
        # Only under given strata is a certainty PSU named after a stratum: "North-Urban-C01".
        home = psus["stratum"].astype("str").str.replace("-C[0-9]+$", "", regex=True)
        sums = psus[["size", "probability"]].mul(uncertain, axis=0).groupby([psus["domain"], home])
        usual = (sums["size"].transform("sum") / sums["probability"].transform("sum")).fillna(usual)
    multiple = psus["size"] / usual
    return multiple.where(certain & np.isfinite(multiple) & (multiple > 1), 1.0)


def domain_rates(totals: pd.Series, settings: SegmentSettings) -> pd.Series:
    """A household's overall probability in each domain, from the households that each has in all."""
    if settings.households is None:
        return pd.Series(settings.sampling_rate, index=totals.index)
    households = pd.Series(settings.households, index=totals.index)
    if len(short := totals.index[households > totals]):
        offenders = [f"{name}: {households[name]:,.0f} of {totals[name]:,.0f}" for name in short]
        raise InputError(
            f"segments.households asks for more households than {settings.frame.file_name} has:\n"
            f"{list_offenders(offenders)}\nAsk for fewer, or see that segments.frame.size counts them."
        )
    return households / totals


def _check_domains(totals: pd.Series, settings: SegmentSettings) -> list[str]:
    key = "sampling_rate" if settings.households is None else "households"
    by_domain = getattr(settings, key)
    if not isinstance(by_domain, dict):
        return []
    faults = []
    for name in by_domain:
        if name not in totals.index:
            faults.append(f'segments.{key} names "{name}", which is no domain.{suggest(name, totals.index)}')
        elif np.isnan(totals[name]):
            faults.append(f'segments.{key} names "{name}", where {settings.frame.file_name} has no blocks.')
    if unnamed := [name for name in totals.dropna().index if name not in by_domain]:
        faults.append(
            f"segments.{key} needs a number for each domain with blocks:\n{list_offenders(unnamed)}"
        )
    return faults


def _check_cover(
    areas: pd.DataFrame, sampled: pd.Series, settings: SegmentSettings
) -> tuple[list[str], list[Note]]:
    """Areas without blocks matter in a sampled PSU, and in any PSU if a domain's households are added up."""
    in_sample = areas["unit_id"].isin(sampled)
    needed = in_sample if settings.households is None else areas["probability"] > 0
    bare = areas[needed & areas["households"].isna()]
    if bare.empty:
        return [], []
    lack = f"{settings.frame.file_name} has no blocks in {plural(len(bare), 'area')}"
    if settings.missing_blocks == "whole_area":
        message = (
            f"{lack} ({name_some(bare['area_id'])}). When its PSU is sampled, such an area is one certainty "
            "segment. Its households have the domain's weight, and come on top of those expected."
        )
        return [], [Note("warning", message)]
    offenders = [
        f"{area} (PSU {unit}{', sampled' if drawn else ''})"
        for area, unit, drawn in zip(bare["area_id"], bare["unit_id"], in_sample[bare.index], strict=True)
    ]
    remedy = 'Add their blocks, or take such areas whole with segments.missing_blocks = "whole_area".'
    if settings.area is None:
        remedy += " If their ids have changed since, name a column of the design's ids under segments.area."
    if not in_sample[bare.index].all():
        remedy += (
            " If the file covers the sampled PSUs only, set segments.sampling_rate instead of households."
        )
    return [f"{lack}:\n{list_offenders(offenders)}\n{remedy}"], []

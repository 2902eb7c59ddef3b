"""What differs between two runs: inputs, settings, code, stages and PSUs."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import isclose
from typing import Any

from psuwalk.workspace.inputs import flatten
from psuwalk.workspace.manifest import Manifest, StageRecord
from psuwalk.workspace.store import Store

Changes = dict[str, dict[str, Any]]
# A manifest lists these versions, but they are no reason to compute a stage again.
NOT_IN_KEYS = ("psuwalk", "prefect")


def diff_runs(store: Store, before: Manifest, after: Manifest) -> dict[str, Any]:
    """The differences as plain JSON values. Each change is `{"before": ..., "after": ...}`."""
    input_settings = {*before.inputs, *after.inputs}
    settings = _changes(flatten(before.design), flatten(after.design))
    versions = _changes(before.versions, after.versions)
    old_code, new_code = _code(before), _code(after)
    return {
        "before": before.run_id,
        "after": after.run_id,
        "inputs": _changes(
            *({key: kept.files for key, kept in run.inputs.items()} for run in (before, after))
        ),
        "settings": {key: change for key, change in settings.items() if key not in input_settings},
        "code": sorted(
            part for part in old_code.keys() & new_code.keys() if old_code[part] != new_code[part]
        ),
        "versions": versions,
        "stages": {
            name: _diff_stage(
                before.stages.get(name), stage, [key for key in versions if key not in NOT_IN_KEYS]
            )
            for name, stage in after.stages.items()
        },
        "psus": _diff_psus(store, before, after),
        "sample": _diff_samples(store, before, after),
    }


def _changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Changes:
    return {
        key: {"before": before.get(key), "after": after.get(key)}
        for key in {**before, **after}
        if before.get(key) != after.get(key)
    }


def _code(manifest: Manifest) -> dict[str, str]:
    return {part: digest for stage in manifest.stages.values() for part, digest in stage.code.items()}


def _diff_stage(before: StageRecord | None, after: StageRecord, versions: list[str]) -> dict[str, Any]:
    if before is None:
        reasons = ["the earlier run has no such stage"]
    elif before.key == after.key:
        reasons = [] if after.outcome == "cached" else [after.why or "its result was not in the cache"]
    else:
        reasons = [
            *(f"table {name} changed" for name in _changes(before.inputs, after.inputs)),
            *(f"{key} changed" for key in _changes(flatten(before.settings), flatten(after.settings))),
            *(f"code of {part} changed" for part in _changes(before.code, after.code)),
            *(f"version of {name} changed" for name in versions),
        ] or ["the order of its settings changed"]
    same_result = before is not None and before.outputs == after.outputs
    return {"outcome": after.outcome, "why": reasons, "same_result": same_result}


def _grouped(store: Store, run: Manifest, table: str, key: str, member: str) -> dict[Any, Counter[str]]:
    groups: dict[Any, Counter[str]] = defaultdict(Counter)
    for row in store.read_rows(run.tables[table], [key, member]):
        groups[row[key]][row[member]] += 1
    return groups


def _diff_psus(store: Store, *runs: Manifest) -> dict[str, list[str]] | None:
    """None if either run did not get as far as its PSUs."""
    if any("psus" not in run.tables or "assignment" not in run.tables for run in runs):
        return None
    old_areas, new_areas = (_grouped(store, run, "assignment", "unit_id", "area_id") for run in runs)
    old, new = (
        {
            row["unit_id"]: row
            for row in store.read_rows(run.tables["psus"], ["unit_id", "stratum", "probability"])
        }
        for run in runs
    )
    common = sorted(old.keys() & new.keys())
    return {
        "removed": sorted(old.keys() - new.keys()),
        "added": sorted(new.keys() - old.keys()),
        "other_areas": [unit for unit in common if old_areas[unit] != new_areas[unit]],
        "other_stratum": [unit for unit in common if old[unit]["stratum"] != new[unit]["stratum"]],
        "other_probability": [
            unit
            for unit in common
            if not isclose(old[unit]["probability"], new[unit]["probability"], rel_tol=1e-12)
        ],
    }


def _diff_samples(store: Store, *runs: Manifest) -> dict[str, dict[str, list[str]]] | None:
    """By year, the PSUs that lost or gained a hit. Two runs of one year each are set side by side."""
    if any("sample" not in run.tables for run in runs):
        return None
    old, new = (_grouped(store, run, "sample", "year", "unit_id") for run in runs)
    pairs = {str(year): (old[year], new[year]) for year in sorted({*old, *new})}
    if all(run.year is not None for run in runs) and runs[0].year != runs[1].year:
        pairs = {f"{runs[0].year} to {runs[1].year}": (old[runs[0].year], new[runs[1].year])}
    return {
        years: {"left": sorted((earlier - later).elements()), "entered": sorted((later - earlier).elements())}
        for years, (earlier, later) in pairs.items()
        if earlier != later
    }

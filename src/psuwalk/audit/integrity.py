"""Checking every stored file against its digest, and the ledger's chain."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

from psuwalk.errors import InputError
from psuwalk.workspace.digests import damage_to
from psuwalk.workspace.exports import read_exports
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Ledger, Record
from psuwalk.workspace.manifest import Manifest
from psuwalk.workspace.runs import read_manifests, run_folder, run_ids
from psuwalk.workspace.schedule import read_schedule
from psuwalk.workspace.sealed import DamagedRecordError


@dataclass
class Findings:
    """What was checked, and each problem once."""

    manifests: list[Manifest] = field(default_factory=list)
    ledger_entries: int = 0
    ledger_head: str | None = None
    filed: Record | None = None
    problems: list[str] = field(default_factory=list)


def check_integrity(workspace: Workspace, run_id: str | None = None, filed: str | None = None) -> Findings:
    """Check one run or all, with their inputs and artifacts, and the whole ledger. Nothing is written.

    `filed` is a checksum that was kept elsewhere. An entry that has it vouches for all entries before it.
    """
    if filed is not None and not re.fullmatch(r"[0-9a-f]{12,64}", filed := filed.strip(" .\r\n").lower()):
        raise InputError(
            f'"{filed}" is not a checksum. Give its 64 hexadecimal digits, or the first 12 or more.'
        )
    manifests, damage = read_manifests(workspace, run_id)
    findings = Findings(manifests, problems=damage + read_exports(workspace)[1])
    for read in (Workspace.mask_seed, read_schedule):
        try:
            read(workspace)
        except DamagedRecordError as error:
            findings.problems.append(str(error))
    _check_runs(workspace, findings)
    entries = _check_ledger(workspace, findings)
    if filed:
        findings.filed = next((entry for entry in entries if str(entry.checksum).startswith(filed)), None)
        if findings.filed is None:
            findings.problems.append(
                f"no entry has the filed checksum {filed}: this ledger is older, rewritten or another's"
            )
    findings.problems = list(dict.fromkeys(findings.problems))
    return findings


def _check_runs(workspace: Workspace, findings: Findings) -> None:
    artifact_damage = cache(workspace.artifacts.damage)
    for manifest in findings.manifests:
        for name, digest in manifest.outputs.items():
            if damage := damage_to(run_folder(workspace, manifest.run_id) / name, digest):
                findings.problems.append(f"runs/{manifest.run_id}/{name} {damage}")
        names = {artifact: f" ({name})" for name, artifact in manifest.tables.items()}
        for artifact in sorted(manifest.artifacts()):
            if damage := artifact_damage(artifact):
                findings.problems.append(f"artifacts/{artifact}{names.get(artifact, '')} {damage}")
    inputs = {kept.copy_path: kept for manifest in findings.manifests for kept in manifest.inputs.values()}
    for kept in inputs.values():
        findings.problems += kept.damage(workspace)


def _check_ledger(workspace: Workspace, findings: Findings) -> Sequence[Record]:
    try:
        ledger = Ledger(workspace)
    except DamagedRecordError as error:
        findings.problems.append(str(error))
        return []
    findings.ledger_entries = len(ledger.records)
    findings.problems += ledger.damage(findings.manifests)
    for manifest in findings.manifests:
        ledger.complete(manifest)
    runs = set(run_ids(workspace))
    table_damage = cache(ledger.tables.damage)
    for entry in ledger.records:
        findings.ledger_head = entry.checksum
        if entry.run_id not in runs:
            findings.problems.append(
                f"runs/{entry.run_id}, the record of how {entry.year} was drawn, is missing"
            )
        for name, artifact in entry.tables.items():
            if damage := table_damage(artifact):
                findings.problems.append(f"ledger/tables/{artifact} ({name}) {damage}")
        for kept in entry.inputs.values():
            findings.problems += kept.damage(workspace)
    return ledger.records

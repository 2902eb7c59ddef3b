"""Freeing the cache that no kept run and no ledger entry needs."""

import re
import shutil
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from psuwalk.errors import PsuwalkError, list_offenders
from psuwalk.workspace.atomic import PARTIAL_SUFFIX
from psuwalk.workspace.exports import read_exports
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Ledger
from psuwalk.workspace.manifest import Manifest
from psuwalk.workspace.runs import read_manifests, run_folder

# Named by a digest, or by the random key under which Prefect stores a failed task's error.
OWN_NAME = re.compile(r"[0-9a-f]{64}(\.\w+)?|[0-9a-f]{32}")


@dataclass(frozen=True)
class Pruned:
    runs: list[str]
    files: int
    bytes: int


def prune_workspace(workspace: Workspace, *, keep: int | None = None, dry_run: bool = False) -> Pruned:
    """With `keep`, all but so many of the newest runs go first. One that issued or was exported stays."""
    with nullcontext() if dry_run else workspace.lock("prune"):
        manifests, damage = read_manifests(workspace)
        ledger = Ledger(workspace)
        exports, export_damage = read_exports(workspace)
        if damage := damage + export_damage + ledger.damage(manifests):
            raise PsuwalkError(
                f"Nothing was pruned, since what these need cannot be known:\n{list_offenders(damage)}\n"
                "Restore them from a backup, or delete the damaged run's folder."
            )
        if running := [manifest.run_id for manifest in manifests if manifest.status == "running"]:
            raise PsuwalkError(f"Nothing was pruned, since runs are under way:\n{list_offenders(running)}")
        spared = {entry.run_id for entry in ledger.records} | {record.run_id for record in exports}
        older = [] if keep is None else manifests[: max(0, len(manifests) - keep)]
        dropped = [manifest.run_id for manifest in older if manifest.run_id not in spared]
        kept = [manifest for manifest in manifests if manifest.run_id not in dropped]
        unneeded = [run_folder(workspace, run_id) for run_id in dropped] + _unneeded(workspace, kept, ledger)
        files = {file for path in unneeded for file in (path, *path.rglob("*")) if file.is_file()}
        pruned = Pruned(dropped, len(files), sum(file.stat().st_size for file in files))
        if not dry_run:
            for path in unneeded:
                _remove(path)
        return pruned


def _unneeded(workspace: Workspace, kept: list[Manifest], ledger: Ledger) -> list[Path]:
    """Only names that psuwalk gives are ever touched."""
    needed = {artifact for entry in ledger.records for artifact in entry.tables.values()}
    inputs = [kept_input for entry in ledger.records for kept_input in entry.inputs.values()]
    for manifest in kept:
        needed |= manifest.artifacts() | {stage.key for stage in manifest.stages.values()}
        inputs += manifest.inputs.values()
    needed |= {Path(kept_input.copy_path).parent.name for kept_input in inputs}
    stored = (workspace.cache, workspace.artifacts.folder, workspace.inputs)
    return [
        *(
            path
            for folder in stored
            for path in folder.glob("*")
            if OWN_NAME.fullmatch(path.name) and path.name not in needed
        ),
        *(
            path
            for folder in (*stored, workspace.runs, workspace.ledger)
            for path in folder.rglob(f".*{PARTIAL_SUFFIX}")
        ),
    ]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

"""Finding, reading and writing the run folders of a workspace."""

import re
from pathlib import Path

from psuwalk.errors import InputError, list_offenders, suggest
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.manifest import Manifest
from psuwalk.workspace.presence import is_under_way
from psuwalk.workspace.sealed import DamagedRecordError, read_sealed, write_sealed

MANIFEST = "manifest.json"
RUN_ID = re.compile(r"\d{8}-\d{6}-\d{3}-[0-9a-f]{4}")


def run_folder(workspace: Workspace, run_id: str) -> Path:
    return workspace.runs / run_id


def run_ids(workspace: Workspace) -> list[str]:
    """Oldest first. A folder with nothing whole in it is a run killed before its first write."""
    return sorted(
        folder.name
        for folder in workspace.runs.glob("*")
        if RUN_ID.fullmatch(folder.name) and any(folder.glob("[!.]*"))
    )


def stray_folders(workspace: Workspace) -> list[str]:
    """What people have put among the runs, such as a copy of one. psuwalk neither reads nor removes it."""
    folders = (path.name for path in workspace.runs.glob("[!.]*") if path.is_dir())
    return sorted(name for name in folders if not RUN_ID.fullmatch(name))


def write_manifest(workspace: Workspace, manifest: Manifest) -> None:
    write_sealed(run_folder(workspace, manifest.run_id) / MANIFEST, manifest)


def read_manifest(workspace: Workspace, run_id: str) -> Manifest:
    """A run that its manifest calls running, but whose process is gone, reads as interrupted."""
    path = run_folder(workspace, run_id) / MANIFEST
    manifest = read_sealed(path, Manifest)
    if manifest.run_id != run_id:
        raise DamagedRecordError(f"{path} belongs in the folder of run {manifest.run_id}")
    if manifest.status == "running" and not is_under_way(path.parent):
        manifest = read_sealed(path, Manifest)  # It may have completed since the first reading.
        if manifest.status == "running":
            manifest.status = "interrupted"
            for stage in manifest.stages.values():
                if stage.outcome == "running":
                    stage.outcome = "interrupted"
    return manifest


def read_manifests(workspace: Workspace, only: str | None = None) -> tuple[list[Manifest], list[str]]:
    """The runs that can be read, oldest first, and what is wrong with the others."""
    manifests, damage = [], []
    for run_id in [only] if only else run_ids(workspace):
        try:
            manifests.append(read_manifest(workspace, run_id))
        except DamagedRecordError as error:
            damage.append(str(error))
    return manifests, damage


def find_run(workspace: Workspace, name: str) -> str:
    """The id of the run that a user means: its id, its folder, the id's start or end, or "latest"."""
    ids = run_ids(workspace)
    if not ids:
        raise InputError(f"{workspace.root} has no runs yet.")
    if name == "latest":
        return ids[-1]
    wanted = Path(name).name
    matches = [run_id for run_id in ids if wanted and (run_id.startswith(wanted) or run_id.endswith(wanted))]
    if not matches:
        raise InputError(f'{workspace.root} has no run "{name}".{suggest(wanted, ids)}')
    if len(matches) > 1:
        raise InputError(f'"{name}" fits more than one run:\n{list_offenders(matches)}')
    return matches[0]

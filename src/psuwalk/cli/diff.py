"""`psuwalk diff`."""

import json
from typing import Any

from psuwalk.cli.options import AsJson, RunName, WorkspaceFolder
from psuwalk.cli.terminal import results, show_json

IDS_SHOWN = 8


def diff(
    before: RunName,
    after: RunName,
    /,
    *,
    workspace: WorkspaceFolder = None,
    as_json: AsJson = False,
) -> None:
    """Show which inputs, settings and code differ between two runs or years, and which PSUs changed."""
    from psuwalk.audit.differences import diff_runs
    from psuwalk.workspace.finding import find_manifest
    from psuwalk.workspace.place import open_workspace

    opened = open_workspace(workspace)
    found = diff_runs(opened.artifacts, *(find_manifest(opened, run) for run in (before, after)))
    if as_json:
        show_json(found)
        return
    results.print(f"From {found['before']} to {found['after']}")
    _section(
        "Inputs",
        [f"{key}: {_files(c['before'])} -> {_files(c['after'])}" for key, c in found["inputs"].items()],
    )
    _section("Settings", _changes(found["settings"]))
    _section("Code", found["code"] + _changes(found["versions"]))
    _section("Stages", [_stage(name, stage) for name, stage in found["stages"].items()])
    if found["psus"] is not None:
        _section(
            "PSUs", [f"{kind.replace('_', ' ')}: {_ids(ids)}" for kind, ids in found["psus"].items() if ids]
        )
    if found["sample"] is not None:
        _section(
            "Sampled PSUs",
            [
                f"{year} {kind}: {_ids(ids)}"
                for year, moves in found["sample"].items()
                for kind, ids in moves.items()
                if ids
            ],
        )


def _section(title: str, lines: list[str]) -> None:
    results.print(f"\n{title}", *(lines or ["no difference"]), sep="\n  ")


def _changes(changes: dict[str, Any]) -> list[str]:
    return [f"{key}: {json.dumps(c['before'])} -> {json.dumps(c['after'])}" for key, c in changes.items()]


def _files(files: dict[str, str] | None) -> str:
    return ", ".join(f"{name} ({digest[:12]})" for name, digest in (files or {}).items()) or "none"


def _stage(name: str, stage: dict[str, Any]) -> str:
    result = "same result" if stage["same_result"] else "other result"
    return f"{name}: {stage['outcome']}, {result}" + (f" ({'; '.join(stage['why'])})" if stage["why"] else "")


def _ids(ids: list[str]) -> str:
    return f"{len(ids):,} ({', '.join(ids[:IDS_SHOWN])}{', ...' if len(ids) > IDS_SHOWN else ''})"

"""`psuwalk history`."""

from typing import Any

from psuwalk.cli.options import AsJson, WorkspaceFolder
from psuwalk.cli.terminal import results, show_json, show_notes, show_table
from psuwalk.notes import Note
from psuwalk.workspace import DEFAULT_WORKSPACE

RUN_FIELDS = {"run_id", "command", "status", "started", "finished", "user", "reason", "year", "error"}
ENTRY_FIELDS = {
    "number",
    "year",
    "version",
    "action",
    "period",
    "issued",
    "user",
    "reason",
    "run_id",
    "checksum",
}


def history(*, workspace: WorkspaceFolder = DEFAULT_WORKSPACE, as_json: AsJson = False) -> None:
    """List a workspace's runs, and the samples issued to the field."""
    from psuwalk.workspace.layout import Workspace
    from psuwalk.workspace.ledger import Entry, Ledger
    from psuwalk.workspace.runs import read_manifests
    from psuwalk.workspace.sealed import DamagedRecordError

    opened = Workspace.open(workspace)
    manifests, damage = read_manifests(opened)
    entries: list[Entry] = []
    try:
        ledger = Ledger(opened)
        entries = ledger.entries
        damage += ledger.lost_entries(manifests)
    except DamagedRecordError as error:
        damage.append(str(error))
    in_force = {entry.year: entry.number for entry in entries}
    issued: list[dict[str, Any]] = [
        entry.model_dump(include=ENTRY_FIELDS) | {"replaced": in_force[entry.year] != entry.number}
        for entry in entries
    ]
    if as_json:
        runs = [manifest.model_dump(include=RUN_FIELDS) for manifest in manifests]
        show_json({"runs": runs, "ledger": issued, "damage": damage})
        return
    show_table(
        ["run", "command", "status", "started (UTC)", "user", "reason"],
        (
            [
                run.run_id,
                f"{run.command} {'' if run.year is None else run.year}",
                run.status,
                _time(run.started),
                run.user,
                run.reason or "",
            ]
            for run in manifests
        ),
        text_columns=6,
    )
    if issued:
        results.print("\nIssued samples")
        show_table(
            ["year", "version", "period", "how", "issued (UTC)", "run", "reason"],
            (
                [
                    str(entry["year"]),
                    f"{entry['version']}{' (replaced)' if entry['replaced'] else ''}",
                    str(entry["period"]),
                    entry["action"],
                    _time(entry["issued"]),
                    entry["run_id"],
                    entry["reason"] or "",
                ]
                for entry in issued
            ),
            text_columns=7,
        )
    show_notes(Note("warning", problem) for problem in damage)


def _time(stamp: str) -> str:
    return stamp[:19].replace("T", " ")

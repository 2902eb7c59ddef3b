"""`psuwalk show`."""

from psuwalk.cli.options import AsJson, RunName, WorkspaceFolder
from psuwalk.cli.terminal import results, show_json, show_table
from psuwalk.workspace import DEFAULT_WORKSPACE


def show(
    run: RunName = "latest", /, *, workspace: WorkspaceFolder = DEFAULT_WORKSPACE, as_json: AsJson = False
) -> None:
    """Show one run: who, when and why, its inputs, stages, notes and files."""
    from psuwalk.workspace.layout import Workspace
    from psuwalk.workspace.runs import find_run, read_manifest, run_folder

    opened = Workspace.open(workspace)
    manifest = read_manifest(opened, find_run(opened, run))
    if as_json:
        show_json(manifest.model_dump(mode="json"))
        return
    facts = {
        "run": manifest.run_id,
        "command": manifest.command,
        "year": manifest.year,
        "design": manifest.design["name"],
        "status": manifest.status,
        "error": manifest.error,
        "by": f"{manifest.user} on {manifest.process.host}, process {manifest.process.pid}",
        "started": manifest.started,
        "finished": manifest.finished,
        "reason": manifest.reason,
        "seed": manifest.seed,
        "draw seed": manifest.design["draw"].get("seed"),
        "psuwalk": manifest.versions["psuwalk"],
        "Prefect run": manifest.prefect_run_id,
        "ledger entry": manifest.ledger_entry,
        "folder": run_folder(opened, manifest.run_id),
        "files": ", ".join(manifest.outputs) or None,
    }
    for label, fact in facts.items():
        if fact is not None:
            results.print(f"{label:<13}{fact}")
    results.print()
    show_table(
        ["input", "file", "SHA-256"],
        (
            [setting, name, digest]
            for setting, kept in manifest.inputs.items()
            for name, digest in kept.files.items()
        ),
        text_columns=3,
    )
    results.print()
    show_table(
        ["stage", "outcome", "seconds"],
        ([name, stage.outcome, f"{stage.seconds:.1f}"] for name, stage in manifest.stages.items()),
        text_columns=2,
    )
    for stage, note in manifest.all_notes():
        results.print(f"\n{stage}, {note.level}: {note.message}")

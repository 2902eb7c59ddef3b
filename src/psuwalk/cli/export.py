"""`psuwalk export`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from psuwalk.cli.options import RunName, WorkspaceFolder
from psuwalk.cli.terminal import results, show_notes, split_names
from psuwalk.errors import InputError
from psuwalk.notes import Note
from psuwalk.workspace import DEFAULT_WORKSPACE

# The arguments of export_run, and the tables of a run that they take.
TABLES = {
    "sample": "sample",
    "psus": "psus",
    "assignment": "assignment",
    "segments": "field",
    "segment_shapes": "segments",
    "members": "members",
    "analysis": "analysis",
    "replication": "replication",
}


def export(
    run: RunName = "latest",
    /,
    *,
    out: Path | None = None,
    formats: Annotated[str, Parameter(name="--format")] = "csv",
    window: str | None = None,
    replicates: Annotated[bool, Parameter(show_default=False)] = True,
    workspace: WorkspaceFolder = DEFAULT_WORKSPACE,
) -> None:
    """Write a run's field sample, and its masked analysis file with a codebook and design statements.

    Parameters
    ----------
    out
        The folder to write to. By default, export-RUN in the current folder.
    formats
        The formats of the tables, separated by commas: csv, tsv, xlsx, parquet, dta, sav, xpt.
    window
        The one window of years to write an analysis file for, such as 2015-2017. By default, each.
    replicates
        Whether the analysis file has the replicate weights that estimation.replicates asked for.
    """
    from psuwalk.export import export_run
    from psuwalk.workspace.layout import Workspace
    from psuwalk.workspace.ledger import Ledger
    from psuwalk.workspace.runs import find_run, read_manifest

    opened = Workspace.open(workspace)
    manifest = read_manifest(opened, find_run(opened, run))
    if manifest.status != "completed":
        raise InputError(f"Run {manifest.run_id} has nothing to export, as its status is {manifest.status}.")
    if "sample" not in manifest.tables:
        raise InputError(f"Run {manifest.run_id} is a comparison, and drew no sample to export.")
    tables = {
        argument: opened.artifacts.read_table(manifest.tables[name])
        for argument, name in TABLES.items()
        if name in manifest.tables and (replicates or name != "replication")
    }
    notes = []
    if manifest.year is None:
        notes.append(
            Note("note", "This sample is not in the ledger. `psuwalk advance` issues one for the field.")
        )
    elif manifest.ledger_entry not in {entry.checksum for entry in Ledger(opened).current().values()}:
        notes.append(Note("warning", f"This sample for {manifest.year} has since been replaced."))
    if opened.make_mask():
        notes.append(Note("warning", "mask.json was gone, so the masked codes differ from earlier exports'."))
    folder = out or Path(f"export-{manifest.run_id}")
    written = export_run(
        folder,
        mask_seed=opened.mask_seed(),
        one_psu_strata=manifest.design["estimation"]["one_psu_strata"],
        formats=split_names(formats),
        window=window,
        **tables,
    )
    show_notes([*written.notes, *notes])
    results.print(*map(str, written.paths), sep="\n")

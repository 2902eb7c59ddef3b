"""Filling the run's folder: its tables under plain names, and its report."""

from psuwalk.flows.recording import Run
from psuwalk.report.provenance import stamp
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.settings.operations import Kept
from psuwalk.tasks.report import write_report
from psuwalk.tasks.stage import Use, tables_for
from psuwalk.workspace.inputs import map_paths


def publish(run: Run, design: Design, kept: Kept = ()) -> None:
    """Write the run's tables and its report."""
    publish_tables(run)
    _publish_report(run, design, kept)


def publish_tables(run: Run) -> None:
    """The files are copies, so that editing one cannot damage the cache or the ledger."""
    published = tables_for(Use.FOLDER)
    for name, artifact in run.manifest.tables.items():
        if name in published:
            run.write(f"{name}.parquet", run.workspace.artifacts.path(artifact))


def _publish_report(run: Run, design: Design, kept: Kept) -> None:
    """The cached body knows nothing of this run, of where its files are, or of when and where it runs."""
    manifest = run.manifest
    described = design.model_dump(exclude={"compute", "operations"})
    run.stage(
        write_report,
        design=map_paths(described, lambda _, path: path.name),
        notes=manifest.all_notes(),
        kept=kept,
    )
    body = run.workspace.artifacts.path(manifest.tables["report"]).read_bytes()
    run.write("report.html", stamp(body, manifest))

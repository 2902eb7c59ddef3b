"""What `psuwalk export` needs of a run, beyond its sample, for the analysts' files and the tables."""

from typing import TYPE_CHECKING, Any

from psuwalk.notes import Note

if TYPE_CHECKING:
    from psuwalk.workspace.layout import Workspace
    from psuwalk.workspace.manifest import Manifest

PUBLISHED = ("estimates", "contrasts", "associations", "response_rates")


def gather_release(
    workspace: "Workspace", manifest: "Manifest | None", columns: list[str] | None
) -> tuple[dict[str, Any], list[Note]]:
    """Arguments for `export_run`, and the run's warnings about its estimates, which bear repeating here."""
    from psuwalk.estimation.step5_tables.labels import labels_from_table
    from psuwalk.export.publication import Publication
    from psuwalk.report.contents import Contents
    from psuwalk.report.methods import write_methods
    from psuwalk.schemas.settings.design import Design

    if manifest is None or "estimates" not in manifest.tables:
        return {}, []
    read, report = workspace.artifacts.read_table, manifest.stages["report"]
    design = Design.model_validate(report.settings["design"])
    settings = design.estimation.model_copy(update={} if columns is None else {"analyst_columns": columns})
    tables = {name: read(artifact) for name, artifact in report.inputs.items()}
    labels = labels_from_table(tables.get("labels"))
    publication = None
    if len(tables["estimates"]):
        contents = Contents.gather(design, tables, [], tuple(report.settings["kept"]))
        published = {name: tables[name] for name in PUBLISHED if name in tables}
        domains = (
            dict(tables["domain_labels"][["domain", "label"]].to_numpy()) if "domain_labels" in tables else {}
        )
        methods = write_methods(contents)
        publication = Publication(design.name, settings, published, methods, labels, domains)
    warnings = [note for note in manifest.stages["estimates"].notes if note.level == "warning"]
    return {"settings": settings, "labels": labels, "publication": publication}, warnings

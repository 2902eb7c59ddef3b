"""Gathering the tables to publish: from a run for `export`, and from a weighted file for `estimate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psuwalk.errors import InputError, name_some
from psuwalk.notes import Note

if TYPE_CHECKING:
    from psuwalk.estimation import Estimates, EstimationSettings
    from psuwalk.workspace.layout import Workspace
    from psuwalk.workspace.manifest import Manifest

PUBLISHED = ("estimates", "contrasts", "associations", "response_rates")
UNFLAGGED = (
    "This run is from a release that flagged only proportions for suppression, so it gets no tables to "
    "publish. Run it again to have them."
)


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
    warnings = [note for note in manifest.stages["estimates"].notes if note.level == "warning"]
    publication = None
    # A run stores every setting that its release had, and counts came with the flags that the tables need.
    if len(tables["estimates"]) and "counts" not in report.settings["design"]["estimation"]:
        warnings.append(Note("note", UNFLAGGED))
    elif len(tables["estimates"]):
        contents = Contents.gather(design, tables, [], tuple(report.settings["kept"]))
        published = {name: tables[name] for name in PUBLISHED if name in tables}
        domains = (
            dict(tables["domain_labels"][["domain", "label"]].to_numpy()) if "domain_labels" in tables else {}
        )
        methods = write_methods(contents)
        publication = Publication(design.name, settings, published, methods, labels, domains)
    return {"settings": settings, "labels": labels, "publication": publication}, warnings


def published_paths(folder: Path | None) -> list[Path]:
    """The files that may be written into a folder of tables, which is made if it is not there."""
    if folder is None:
        return []
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'"{folder}" cannot be used as a folder for the tables: {error.strerror}.') from None
    return [folder / "tables.xlsx", *(folder / f"{name}.csv" for name in PUBLISHED)]


def publish_estimates(
    result: "Estimates",
    settings: "EstimationSettings",
    title: str,
    weight: str,
    columns: Mapping[str, str | None],
    folder: Path,
) -> list[Note]:
    """Write the tables of a weighted file. `columns` has the file's column for each role in the design."""
    from psuwalk.estimation.step5_tables.labels import labels_from_table
    from psuwalk.export.publication import Publication
    from psuwalk.export.published import write_publication
    from psuwalk.report.file_methods import write_file_methods

    tables = {name: getattr(result, name) for name in PUBLISHED}
    methods = write_file_methods(weight, columns, settings, result)
    publication = Publication(title, settings, tables, methods, labels_from_table(result.labels))
    written, notes = write_publication(publication, folder)
    if stale := [path.name for path in published_paths(folder) if path.exists() and path not in written]:
        notes.append(Note("warning", f'"{folder}" also holds older tables: {name_some(stale)}.'))
    return notes

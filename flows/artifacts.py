"""A run's summary as Prefect artifacts, for whoever watches the server."""

import re

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.manifest import Manifest
from psuwalk.workspace.summary import summarise


def publish_artifacts(workspace: Workspace, manifest: Manifest) -> None:
    warnings = [f"Warning: {note.message}" for _, note in manifest.all_notes() if note.level == "warning"]
    lines = [
        *summarise(workspace.artifacts, manifest),
        *warnings,
        f"Run {manifest.run_id} in {workspace.root}",
    ]
    create_markdown_artifact("\n\n".join(map(_as_text, lines)), key="psuwalk-summary")
    stages = [
        {"stage": name, "outcome": stage.outcome, "seconds": stage.seconds}
        for name, stage in manifest.stages.items()
    ]
    create_table_artifact(stages, key="psuwalk-stages")


def _as_text(line: str) -> str:
    """Names are the user's text, and must not turn into links, images or tags."""
    return re.sub(r"([\\`*_\[\]<>&#|~])", r"\\\1", line)

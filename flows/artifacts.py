"""What Prefect's pages show of a run: its name, its log lines, its assets and its summary."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.assets import Asset, AssetProperties
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from psuwalk.errors import plural
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.manifest import Manifest
from psuwalk.workspace.summary import summarise


@contextmanager
def shown_in_prefect(log: logging.Logger, workspace: Workspace, manifest: Manifest) -> Iterator[None]:
    """Name the flow run, and send it what is logged here. That must never be confidential."""
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        yield
        return
    _name_run(manifest, context.parameters.get("year") if context.parameters else None)
    get_run_logger().info("Run %s in %s", manifest.run_id, workspace.root)
    handler = APILogHandler(logging.INFO)
    handler.addFilter(lambda _: FlowRunContext.get() is context)  # Not the lines of another thread's run.
    if log.level == logging.NOTSET:
        log.setLevel(logging.INFO)
    # PREFECT_LOGGING_EXTRA_LOGGERS may have added one of Prefect's own.
    if not any(isinstance(other, APILogHandler) and not other.filters for other in log.handlers):
        log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _name_run(manifest: Manifest, year: int | None) -> None:
    if (context := FlowRunContext.get()) and context.flow_run:
        name = f"{manifest.design['name']}: {manifest.command} {'' if year is None else year}".strip()
        if name != context.flow_run.name:
            context.client.set_flow_run_name(context.flow_run.id, name)
            context.flow_run.name = name


def slug(survey: str) -> str:
    """A survey's name, as it stands in the names of its deployments and assets."""
    return re.sub(r"\W+", "-", survey.lower()).strip("-") or "survey"


def assets_for(manifest: Manifest, tables: Iterable[str]) -> list[Asset]:
    survey = slug(manifest.design["name"])[:200]
    return [Asset(key=f"psuwalk://{survey}/{name}", properties=AssetProperties(name=name)) for name in tables]


def publish_artifacts(workspace: Workspace, manifest: Manifest) -> None:
    """Warnings are only counted, as they name PSUs and quote cells."""
    _name_run(manifest, manifest.year)
    warnings = Counter(source for source, note in manifest.all_notes() if note.level == "warning")
    lines = [*summarise(workspace.artifacts, manifest), f"Run {manifest.run_id} in {workspace.root}"]
    if warnings:
        lines.append(f"It has {plural(warnings.total(), 'warning')}. Read them with psuwalk show.")
    create_markdown_artifact("\n\n".join(map(_as_text, lines)), key="psuwalk-summary")
    stages = [
        {
            "stage": name,
            "outcome": stage.outcome,
            "seconds": stage.seconds,
            "warnings": warnings[name],
            "tables": ", ".join(stage.outputs),
        }
        for name, stage in manifest.stages.items()
    ]
    create_table_artifact(stages, key="psuwalk-stages")


def _as_text(line: str) -> str:
    """Names are the user's text, and must not turn into links, images or tags."""
    return re.sub(r"([\\`*_\[\]<>&#|~])", r"\\\1", line)

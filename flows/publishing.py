"""Filling the run's folder: its tables under plain names, and its report."""

from psuwalk.flows.recording import Run
from psuwalk.schemas.settings.design import Design


def publish(run: Run, design: Design) -> None:
    """The files are copies, so that editing one cannot damage the cache or the ledger."""
    for name, artifact in run.manifest.tables.items():
        if _is_published(name):
            run.write(f"{name}.parquet", run.workspace.artifacts.path(artifact))


def _is_published(name: str) -> bool:
    """Not the frame, which is large and the user's own, nor what the run only borrowed from other years."""
    return name not in ("areas", "units") and ":" not in name and not name.startswith("previous_")

"""The flows that are deployed: the annual one, and the operator's rerun."""

import time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prefect import flow
from prefect.runtime import flow_run

from psuwalk.errors import InputError
from psuwalk.flows.issue import issue
from psuwalk.flows.recording import log
from psuwalk.schemas.settings.design import Design
from psuwalk.schemas.stages import StageName
from psuwalk.tasks.stage import is_passing
from psuwalk.workspace.design_file import load_design
from psuwalk.workspace.issuing import Request
from psuwalk.workspace.layout import Workspace

SECOND_TRY_SECONDS = 60


@flow(name="psuwalk-annual", persist_result=False)
def annual(design: Path, workspace: Path) -> dict[str, Any]:
    """Issue the sample of the year for which this run was scheduled, however late it starts."""
    settings = load_design(_absolute(design))
    scheduled = flow_run.scheduled_start_time.astimezone(ZoneInfo(settings.operations.timezone))
    year = scheduled.year + settings.operations.years_ahead
    request = Request(
        year, redesign=False, replace=False, reason=f"scheduled for {scheduled:%Y-%m-%d %H:%M %Z}"
    )
    return _issue_unattended(settings, workspace, request, refresh=None)


@flow(name="psuwalk-rerun", persist_result=False)
def rerun(
    design: Path,
    workspace: Path,
    year: int,
    reason: str,
    refresh: StageName | None = None,
    replace: bool = False,
) -> dict[str, Any]:
    """Issue a year that was missed or failed. An issued year stays as it is unless `replace` is set."""
    request = Request(year, redesign=False, replace=replace, reason=reason)
    return _issue_unattended(load_design(_absolute(design)), workspace, request, refresh)


def _issue_unattended(
    design: Design, workspace: Path, request: Request, refresh: StageName | None
) -> dict[str, Any]:
    """Tasks retry by themselves. This covers the writing between them; issuing twice issues once."""
    try:
        return issue(design, _standing(workspace), request, refresh)
    except OSError as error:
        if not is_passing(error):
            raise
        log.warning("%s. Trying once more in %d seconds.", error, SECOND_TRY_SECONDS)
    time.sleep(SECOND_TRY_SECONDS)
    return issue(design, _standing(workspace), request, refresh)


def _standing(workspace: Path) -> Path:
    """Making a workspace where one was moved from, or on an unmounted share, would start a second ledger."""
    if not Workspace.exists(_absolute(workspace)):
        raise InputError(
            f"There is no workspace at {workspace}, so nothing was issued. Mount or restore it; "
            "if it has moved or is yet to be made, run `psuwalk deploy` with its place."
        )
    return workspace


def _absolute(path: Path) -> Path:
    """A worker runs each flow in a temporary folder: a ledger written there would be thrown away."""
    if not path.expanduser().is_absolute():
        raise InputError(f'A deployment needs absolute paths for its design and workspace, not "{path}".')
    return path

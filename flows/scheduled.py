"""The flows that are deployed: the annual one, and the operator's rerun."""

from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prefect import flow
from prefect.runtime import flow_run

from psuwalk.errors import InputError
from psuwalk.flows.issue import issue
from psuwalk.schemas.stages import StageName
from psuwalk.workspace.design_file import load_design
from psuwalk.workspace.issuing import Request


@flow(name="psuwalk-annual", persist_result=False)
def annual(design: Path, workspace: Path) -> dict[str, Any]:
    """Issue the sample of the year for which this run was scheduled, however late it starts."""
    settings = load_design(_absolute(design))
    scheduled = flow_run.scheduled_start_time.astimezone(ZoneInfo(settings.operations.timezone))
    year = scheduled.year + settings.operations.years_ahead
    request = Request(
        year, redesign=False, replace=False, reason=f"scheduled for {scheduled:%Y-%m-%d %H:%M %Z}"
    )
    return issue(settings, _absolute(workspace), request, refresh=None)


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
    return issue(load_design(_absolute(design)), _absolute(workspace), request, refresh)


def _absolute(path: Path) -> Path:
    """A worker runs each flow in a temporary folder: a ledger written there would be thrown away."""
    if not path.expanduser().is_absolute():
        raise InputError(f'A deployment needs absolute paths for its design and workspace, not "{path}".')
    return path

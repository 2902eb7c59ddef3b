"""`psuwalk redesign`."""

from psuwalk.cli.launching import launch
from psuwalk.cli.options import AsJson, DesignFile, Overrides, Reason, Refresh, Replace, WorkspaceFolder
from psuwalk.workspace import DEFAULT_WORKSPACE


def redesign(
    design: DesignFile = None,
    /,
    *,
    year: int | None = None,
    replace: Replace = False,
    workspace: WorkspaceFolder = DEFAULT_WORKSPACE,
    overrides: Overrides = (),
    refresh: Refresh = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Start a new design period from the newest frame, and issue its first year, keeping what PSUs it can.

    Parameters
    ----------
    year
        The period's first year. By default the next to be issued, unless the newest is this same redesign.
    """
    launch(
        "redesign_year",
        design,
        workspace=workspace,
        as_json=as_json,
        year=year,
        replace=replace,
        overrides=overrides,
        refresh=refresh,
        reason=reason,
    )

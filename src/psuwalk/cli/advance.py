"""`psuwalk advance`."""

from psuwalk.cli.launching import launch
from psuwalk.cli.options import AsJson, DesignFile, Overrides, Reason, Refresh, Replace, WorkspaceFolder
from psuwalk.workspace import DEFAULT_WORKSPACE


def advance(
    design: DesignFile = None,
    /,
    *,
    year: int,
    replace: Replace = False,
    workspace: WorkspaceFolder = DEFAULT_WORKSPACE,
    overrides: Overrides = (),
    refresh: Refresh = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Issue a year's sample into the ledger. A year that has been issued is returned unchanged.

    Parameters
    ----------
    year
        Any year to start the ledger with, and then each year after it in turn.
    """
    launch(
        "advance_year",
        design,
        workspace=workspace,
        as_json=as_json,
        year=year,
        replace=replace,
        overrides=overrides,
        refresh=refresh,
        reason=reason,
    )

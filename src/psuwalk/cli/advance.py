"""`psuwalk advance`."""

from psuwalk.cli.issuing import launch_issuing
from psuwalk.cli.options import (
    Accept,
    AsJson,
    DesignFile,
    DryRun,
    Overrides,
    Reason,
    Refresh,
    Replace,
    WorkspaceFolder,
)


def advance(
    design: DesignFile = None,
    /,
    *,
    year: int,
    replace: Replace = False,
    dry_run: DryRun = False,
    accept: Accept = None,
    workspace: WorkspaceFolder = None,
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
    launch_issuing(
        "advance_year",
        design,
        workspace=workspace,
        as_json=as_json,
        year=year,
        replace=replace,
        dry_run=dry_run,
        accept=accept,
        overrides=overrides,
        refresh=refresh,
        reason=reason,
    )

"""`psuwalk run`."""

from typing import Annotated

from cyclopts import Parameter

from psuwalk.cli.launching import launch
from psuwalk.cli.options import AsJson, DesignFile, Overrides, Reason, Refresh, WorkspaceFolder


def run(
    design: DesignFile = None,
    /,
    *,
    workspace: WorkspaceFolder = None,
    overrides: Overrides = (),
    refresh: Refresh = None,
    reason: Reason = None,
    issued: Annotated[bool, Parameter(negative="")] = False,
    as_json: AsJson = False,
) -> None:
    """Run the whole pipeline: PSUs, strata, transitions, the sample and its estimates. Nothing is issued.

    Parameters
    ----------
    issued
        Estimate on the samples issued in the ledger, in place of designing and drawing.
    """
    launch(
        "run_design",
        design,
        workspace=workspace,
        as_json=as_json,
        overrides=overrides,
        refresh=refresh,
        reason=reason,
        issued=issued,
    )

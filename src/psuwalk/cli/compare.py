"""`psuwalk compare`."""

from psuwalk.cli.launching import launch
from psuwalk.cli.options import AsJson, DesignFile, Overrides, Reason, Refresh, WorkspaceFolder


def compare(
    design: DesignFile = None,
    /,
    *,
    workspace: WorkspaceFolder = None,
    overrides: Overrides = (),
    refresh: Refresh = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Simulate the design under each rotation scheme, with as many PSUs and at equal cost."""
    launch(
        "compare_design",
        design,
        workspace=workspace,
        as_json=as_json,
        overrides=overrides,
        refresh=refresh,
        reason=reason,
    )

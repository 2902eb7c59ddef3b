"""`psuwalk deploy`."""

from psuwalk.cli.options import DesignFile, WorkspaceFolder
from psuwalk.cli.terminal import results, show_notes, warn_of_example
from psuwalk.notes import Note


def deploy(design: DesignFile = None, /, *, workspace: WorkspaceFolder = None, pool: str = "psuwalk") -> None:
    """Register the annual deployment and the operator's rerun with the Prefect server at PREFECT_API_URL.

    With no server set, they go into Prefect's local database, where `prefect server start` finds them.

    Parameters
    ----------
    pool
        The work pool to run them in. A process pool of this name is made if there is none.
    """
    from psuwalk.cli.launching import quiet_prefect
    from psuwalk.workspace.design_file import EXAMPLE, load_design
    from psuwalk.workspace.identity import check_design_is_own, check_workspace_is_own
    from psuwalk.workspace.layout import Workspace
    from psuwalk.workspace.ledger import Ledger
    from psuwalk.workspace.place import workspace_for
    from psuwalk.workspace.schedule import record_schedule

    warn_of_example(design)
    settings = load_design(design)
    folder = workspace_for(settings, workspace)
    warnings = check_workspace_is_own(settings, folder)
    opened = Workspace.create(folder)
    warnings += check_design_is_own(Ledger(opened), settings, accepted=True)
    show_notes(Note("warning", warning) for warning in warnings)
    with quiet_prefect() as standing:
        url = standing or "http://127.0.0.1:4200/api"
        from psuwalk.flows.deploying import register_deployments

        annual, rerun = register_deployments(settings, design or EXAMPLE, opened.root, pool)
    record_schedule(opened, settings.operations)
    results.print(
        f'Registered {annual}, to run at "{settings.operations.cron}" ({settings.operations.timezone}),',
        f"and {rerun}. They run only while a server and a worker do. Start those",
        f"with DO_NOT_TRACK=1 and PREFECT_API_URL={url} in their environment:",
        "  prefect server start --host 127.0.0.1 --analytics-off",
        f"  prefect worker start --pool {pool}",
        "To issue a year by hand:",
        f"  prefect deployment run {rerun} -p year=YEAR -p reason=WHY --watch",
        sep="\n",
    )

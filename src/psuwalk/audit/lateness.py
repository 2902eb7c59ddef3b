"""Whether the next year should have been issued by now."""

from datetime import UTC, datetime

from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Ledger
from psuwalk.workspace.runs import read_manifests
from psuwalk.workspace.schedule import overdue_year, read_schedule
from psuwalk.workspace.sealed import DamagedRecordError


def check_on_time(workspace: Workspace) -> list[str]:
    """That the next year is overdue, and that the last attempt to issue it failed, as far as they are so."""
    manifests, _ = read_manifests(workspace)
    try:
        ledger, schedule = Ledger(workspace), read_schedule(workspace)
    except DamagedRecordError:  # It is reported as damage.
        return []
    late = list(filter(None, [overdue_year(schedule, ledger.entries, datetime.now(UTC))]))
    issued = ledger.current()
    tried = [
        run
        for run in manifests
        if run.year is not None and not run.dry_run and (not issued or run.year == max(issued) + 1)
    ]
    if tried and (run := tried[-1]).status in ("failed", "interrupted"):
        late.append(f"{run.year} is not issued: run {run.run_id} tried, and its status is {run.status}.")
    return late

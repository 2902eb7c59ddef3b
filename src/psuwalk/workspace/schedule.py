"""When the next year is due. It is worked out from the workspace, so it holds whatever became of Prefect."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import BaseModel

from psuwalk.schemas.settings.operations import OperationsSettings
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Entry
from psuwalk.workspace.manifest import now
from psuwalk.workspace.sealed import read_sealed, write_sealed

GRACE = timedelta(days=1)
# Years such as 1, 2 and 3 are not those of a calendar.
CALENDAR_YEARS = range(1900, 9999)
NICKNAMES = {"@yearly": "0 0 1 1 *", "@annually": "0 0 1 1 *"}


class Schedule(BaseModel):
    """schedule.json: what `psuwalk deploy` registered, and since when there has been a deployment."""

    cron: str
    timezone: str
    years_ahead: int
    deployed: str | None = None
    checksum: str | None = None


def read_schedule(workspace: Workspace) -> Schedule | None:
    path = workspace.root / "schedule.json"
    return read_sealed(path, Schedule) if path.exists() else None


def record_schedule(workspace: Workspace, operations: OperationsSettings) -> None:
    write_sealed(workspace.root / "schedule.json", Schedule(**operations.model_dump(), deployed=now()))


def overdue_year(schedule: Schedule | None, entries: list[Entry], moment: datetime) -> str | None:
    """What is overdue at this moment, by the deployed schedule or else that of the newest entry's design."""
    if schedule is None:
        if not entries:
            return None
        schedule = Schedule.model_validate(entries[-1].design["operations"])
    zone = ZoneInfo(schedule.timezone)
    if not entries:
        after = datetime.fromisoformat(schedule.deployed or now()).astimezone(zone)
    elif (calendar_year := entries[-1].year + 1 - schedule.years_ahead) in CALENDAR_YEARS:
        after = datetime(calendar_year, 1, 1, tzinfo=zone) - timedelta(seconds=1)
    else:
        return None
    try:
        due = next(CronSim(NICKNAMES.get(schedule.cron, schedule.cron), after))
    except (CronSimError, StopIteration):
        return f'Whether a year is overdue cannot be told from operations.cron, "{schedule.cron}".'
    if moment < due + GRACE:
        return None
    year = entries[-1].year + 1 if entries else due.year + schedule.years_ahead
    return f"{year} is overdue: it was due on {due:%Y-%m-%d at %H:%M} ({schedule.timezone})."

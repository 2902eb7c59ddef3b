from datetime import datetime

import pytest

from psuwalk.workspace.ledger import Entry
from psuwalk.workspace.schedule import Schedule, overdue_year

OCTOBER = {"cron": "0 6 1 10 *", "timezone": "Pacific/Auckland", "years_ahead": 1}
NEW_YEAR = {"cron": "0 0 1 1 *", "timezone": "UTC", "years_ahead": 0}


def issued(year, operations):
    return [Entry.model_construct(year=year, design={"operations": operations})]


@pytest.mark.parametrize(
    ("schedule", "entries", "on_time", "late", "year"),
    [
        (None, issued(2030, OCTOBER), "2030-10-01T16:59Z", "2030-10-01T17:01Z", 2031),
        (None, issued(2030, NEW_YEAR), "2031-01-01T23:59Z", "2031-01-02T00:01Z", 2031),
        (None, issued(2030, NEW_YEAR | {"cron": "@yearly"}), "2031-01-01T23:59Z", "2031-01-02T00:01Z", 2031),
        (Schedule(**NEW_YEAR), issued(2030, OCTOBER), "2031-01-01T23:59Z", "2035-01-01T00:00Z", 2031),
        (
            Schedule(**OCTOBER, deployed="2030-11-01T00:00Z"),
            [],
            "2031-09-01T00:00Z",
            "2031-10-03T00:00Z",
            2032,
        ),
    ],
)
def test_a_year_is_overdue_a_day_after_its_time(schedule, entries, on_time, late, year):
    assert overdue_year(schedule, entries, datetime.fromisoformat(on_time)) is None
    assert overdue_year(schedule, entries, datetime.fromisoformat(late)).startswith(f"{year} is overdue")


@pytest.mark.parametrize("entries", [[], issued(3, NEW_YEAR)])
def test_nothing_is_due_without_a_schedule_or_a_calendar(entries):
    assert overdue_year(None, entries, datetime.fromisoformat("2030-01-01T00:00Z")) is None

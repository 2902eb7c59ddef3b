"""Bringing the ledger's tables into a run."""

from collections.abc import Iterable

from psuwalk.errors import PsuwalkError, list_offenders
from psuwalk.flows.recording import Run
from psuwalk.schemas.settings.design import Design
from psuwalk.tasks.issued import gather_issued
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Entry, Ledger
from psuwalk.workspace.runs import read_manifests
from psuwalk.workspace.sealed import DamagedRecordError

# What stays the same through a design period, and what each year has of its own.
PERIOD_TABLES = (
    *("graph", "assignment", "formation", "psus", "strata", "precision", "trace"),
    *("weights", "transitions", "diagnostics"),
)
YEAR_TABLES = ("sample", "segments", "members", "field", "rotation", "drift", "expected_cvs", "shared")


def read_ledger(workspace: Workspace) -> Ledger:
    """Nothing is issued from a ledger that is not whole, as a year could then be issued twice."""
    manifests, _ = read_manifests(workspace)
    try:
        ledger = Ledger(workspace)
        damage = ledger.lost_entries(manifests)
    except DamagedRecordError as error:
        damage = [str(error)]
    if damage:
        raise PsuwalkError(f"The ledger is damaged:\n{list_offenders(damage)}\nRestore it from a backup.")
    return ledger


def adopt(run: Run, ledger: Ledger, entry: Entry, names: Iterable[str], alias: str = "{name}") -> None:
    """Give the run those of these tables that the entry has, each under its alias."""
    for name in names:
        if name in entry.tables:
            run.manifest.tables[alias.format(name=name, year=entry.year)] = ledger.fetch(entry, name)


def adopt_issued(run: Run, ledger: Ledger, entry: Entry) -> None:
    """Give the run an issued year's tables, and the samples of all the years up to it."""
    adopt(run, ledger, entry, entry.tables)
    for earlier in ledger.current().values():
        if earlier.year <= entry.year:
            of_period = () if earlier.action == "step" else ("psus", "strata", "shared")
            adopt(run, ledger, earlier, ("sample", "field", *of_period), "{name}:{year}")
    run.manifest.year, run.manifest.ledger_entry = entry.year, entry.checksum
    run.stage(gather_issued)


def design_in_force(ledger: Ledger, entry: Entry) -> Design:
    """The design with which the entry's period began, with the segments of the entry's own year."""
    first = ledger.current()[entry.period_start].design
    draw = first["draw"] | {"first_year": entry.period_start}
    return Design.model_validate(first | {"draw": draw, "segments": entry.design["segments"]})

"""The run that a user means, who may name an issued year in its place."""

from contextlib import suppress

from psuwalk.errors import InputError
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Entry, Ledger, has_entries, read_ledger
from psuwalk.workspace.manifest import Manifest
from psuwalk.workspace.runs import find_run, read_manifest, run_ids
from psuwalk.workspace.sealed import DamagedRecordError


def find_year(workspace: Workspace, year: int) -> Entry:
    """The version in force of an issued year, with its amendments."""
    ledger = read_ledger(workspace)
    return ledger.amended(issued_year(ledger, year))


def issued_year(ledger: Ledger, year: int) -> Entry:
    """The version in force of a year, as it was issued."""
    issued = ledger.current()
    if year not in issued:
        years = " to ".join(map(str, sorted({min(issued), max(issued)}))) if issued else "no year yet"
        raise InputError(f"{year} has not been issued. The ledger of {ledger.workspace.root} holds {years}.")
    return issued[year]


def year_named(workspace: Workspace, name: str) -> int | None:
    """Where there is a ledger, a short number is a year of it, and never the year in which a run was made."""
    if not (name.isdecimal() and len(name) <= 4 and has_entries(workspace)):
        return None
    ends_an_id = any(run_id.endswith(f"-{name}") for run_id in run_ids(workspace))
    return None if ends_an_id and int(name) not in Ledger(workspace).current() else int(name)


def find_run_id(workspace: Workspace, name: str) -> str:
    year = year_named(workspace, name)
    return find_run(workspace, name) if year is None else find_year(workspace, year).run_id


def find_manifest(workspace: Workspace, name: str) -> Manifest:
    """With what the ledger knows of the run, which may have been killed just after it issued."""
    manifest = read_manifest(workspace, find_run_id(workspace, name))
    with suppress(DamagedRecordError):
        Ledger(workspace).complete(manifest)
    return manifest

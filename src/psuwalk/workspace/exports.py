"""The record of each export: what left the workspace, when, and from which run or entry of the ledger."""

import secrets
from datetime import datetime

from pydantic import BaseModel

from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.sealed import DamagedRecordError, read_sealed, write_sealed


class ExportRecord(BaseModel):
    """`year`, `version` and `ledger_checksum` are missing for a sample that was not issued."""

    design: str
    run_id: str
    year: int | None = None
    version: int | None = None
    ledger_checksum: str | None = None
    exported: str
    user: str
    folder: str
    files: dict[str, str]
    checksum: str | None = None


def record_export(workspace: Workspace, record: ExportRecord) -> None:
    name = f"{datetime.fromisoformat(record.exported):%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}.json"
    write_sealed(workspace.root / "exports" / name, record)


def read_exports(workspace: Workspace) -> tuple[list[ExportRecord], list[str]]:
    """The records that can be read, oldest first, and what is wrong with the others."""
    records, damage = [], []
    for path in sorted((workspace.root / "exports").glob("[0-9]" * 8 + "-*-*-????.json")):
        try:
            records.append(read_sealed(path, ExportRecord))
        except DamagedRecordError as error:
            damage.append(str(error))
    return records, damage

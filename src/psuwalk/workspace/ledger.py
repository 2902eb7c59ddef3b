"""The samples issued to the field: one sealed file an entry, each naming the checksum of the one before."""

from typing import Any, Literal

from pydantic import BaseModel

from psuwalk.errors import PsuwalkError
from psuwalk.schemas.settings.operations import Kept
from psuwalk.workspace.inputs import KeptInput
from psuwalk.workspace.layout import FORMAT, Workspace
from psuwalk.workspace.manifest import Manifest, now
from psuwalk.workspace.sealed import DamagedRecordError, read_sealed, write_sealed
from psuwalk.workspace.store import Artifact, Store

Action = Literal["start", "step", "redesign"]


class Entry(BaseModel):
    """One version of one year's sample, with all that the next year needs to step on from it."""

    format: int = FORMAT
    number: int
    year: int
    version: int
    action: Action
    period: int
    period_start: int
    kept: Kept = ()
    period_seed: int
    draw_seed: int
    issued: str
    user: str
    reason: str | None
    run_id: str
    design: dict[str, Any]
    inputs: dict[str, KeptInput]
    tables: dict[str, Artifact]
    previous: str | None
    checksum: str | None = None


class Head(BaseModel):
    """The newest entry, written after it. Without this, a ledger cut short would still be a valid chain."""

    number: int
    entry: str
    checksum: str | None = None


class Ledger:
    """Reading checks the chain. Hold `workspace.lock("ledger")` from reading until `append` returns."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        # The ledger has copies of its own, so that no loss of cache or of run folders loses a sample.
        self.tables = Store(workspace.ledger / "tables")
        self.entries, self._head_number = self._read()

    def _read(self) -> tuple[list[Entry], int]:
        folder = self._workspace.ledger
        # The head is read first: an entry being appended meanwhile can only put the entries ahead of it.
        head = read_sealed(folder / "head.json", Head) if (folder / "head.json").exists() else None
        entries: list[Entry] = []
        for number in range(1, len(list(folder.glob("[0-9]" * 6 + ".json"))) + 1):
            path = folder / f"{number:06d}.json"
            entry = read_sealed(path, Entry)
            if (entry.number, entry.previous) != (number, entries[-1].checksum if entries else None):
                raise DamagedRecordError(f"{path} does not follow from the entry before it")
            entries.append(entry)
        if head and (head.number > len(entries) or entries[head.number - 1].checksum != head.entry):
            raise DamagedRecordError(
                f"{folder / f'{head.number:06d}.json'} is missing or is not the entry that head.json names"
            )
        return entries, head.number if head else 0

    def current(self) -> dict[int, Entry]:
        """The version in force of each issued year, in order of year."""
        return {entry.year: entry for entry in self.entries}

    def head_damage(self) -> list[str]:
        """A crash can leave the head one entry behind, and no more. The next `advance` writes it again."""
        behind = len(self.entries) - self._head_number
        return ["ledger/head.json is missing or out of date"] if behind > 1 else []

    def lost_entries(self, manifests: list[Manifest]) -> list[str]:
        """Runs are a second witness: they name the entries they issued. Read them before the ledger."""
        present = {entry.checksum for entry in self.entries}
        return [
            f"the ledger lacks the entry for {manifest.year} that run {manifest.run_id} names"
            for manifest in manifests
            if manifest.ledger_entry and manifest.ledger_entry not in present
        ]

    def append(self, run: Manifest, **fields: Any) -> Entry:
        """Issue the run's year. It is issued once its entry's file exists, and not before."""
        entry = Entry(
            number=len(self.entries) + 1,
            version=1 + sum(earlier.year == run.year for earlier in self.entries),
            issued=now(),
            previous=self.entries[-1].checksum if self.entries else None,
            **run.model_dump(include={"year", "user", "reason", "run_id", "design", "inputs"}),
            **fields,
        )
        for artifact in entry.tables.values():
            self.tables.copy_from(self._workspace.artifacts, artifact)
        entry.checksum = write_sealed(self._workspace.ledger / f"{entry.number:06d}.json", entry)
        self.entries.append(entry)
        self._write_head()
        return entry

    def _write_head(self) -> None:
        last = self.entries[-1]
        write_sealed(
            self._workspace.ledger / "head.json", Head(number=last.number, entry=last.checksum or "")
        )

    def fetch(self, entry: Entry, name: str) -> Artifact:
        """Have one of an entry's tables intact among the workspace's artifacts, from whichever copy is."""
        artifact, artifacts = entry.tables[name], self._workspace.artifacts
        if artifacts.damage(artifact) and (damage := self.tables.damage(artifact)):
            raise PsuwalkError(
                f'The table "{name}" issued for {entry.year} is lost: {self.tables.folder / artifact} '
                f"{damage}, and so is its copy under artifacts. Restore it from a backup, or from "
                f"{name}.parquet in runs/{entry.run_id}."
            )
        artifacts.copy_from(self.tables, artifact)
        return artifact

    def mend(self) -> None:
        """Bring back any of the ledger's own copies that is damaged, and a head that a crash left behind."""
        artifacts = self._workspace.artifacts
        for artifact in {artifact for entry in self.entries for artifact in entry.tables.values()}:
            if self.tables.damage(artifact) and not artifacts.damage(artifact):
                self.tables.copy_from(artifacts, artifact)
        if self._head_number < len(self.entries):
            self._write_head()

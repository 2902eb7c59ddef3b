"""The samples issued to the field: one sealed file an entry, each naming the checksum of the one before."""

from typing import Any, Literal

from pydantic import BaseModel

from psuwalk.errors import PsuwalkError, list_offenders, plural
from psuwalk.schemas.settings.operations import Kept
from psuwalk.workspace.exports import read_exports
from psuwalk.workspace.inputs import KeptInput
from psuwalk.workspace.layout import FORMAT, Workspace
from psuwalk.workspace.manifest import Manifest, now
from psuwalk.workspace.runs import read_manifests
from psuwalk.workspace.sealed import DamagedRecordError, read_sealed, write_sealed
from psuwalk.workspace.store import Artifact, Store

Action = Literal["start", "step", "redesign"]
ENTRY_FILES = "[0-9]" * 6 + ".json"
# The second is outside the ledger's folder, so that a folder put back from an older backup shows too.
HEAD, SECOND_HEAD = "ledger/head.json", "ledger-head.json"


class Acceptance(BaseModel):
    """Who let a sample be issued in spite of these warnings about its inputs, and why."""

    by: str
    reason: str
    warnings: list[str]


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
    command: str | None = None
    warnings: list[str] = []
    accepted: Acceptance | None = None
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
        self._exports, _ = read_exports(workspace)  # First, so that none is newer than the entries read.
        self.entries, self._heads = self._read()

    def _read(self) -> tuple[list[Entry], dict[str, int]]:
        root, folder = self._workspace.root, self._workspace.ledger
        # Read in the reverse order of writing, so that an entry being appended meanwhile looks like a crash.
        heads = {
            name: read_sealed(root / name, Head) for name in (SECOND_HEAD, HEAD) if (root / name).exists()
        }
        entries: list[Entry] = []
        for number in range(1, len(list(folder.glob(ENTRY_FILES))) + 1):
            path = folder / f"{number:06d}.json"
            entry = read_sealed(path, Entry)
            if (entry.number, entry.previous) != (number, entries[-1].checksum if entries else None):
                raise DamagedRecordError(f"{path} does not follow from the entry before it")
            entries.append(entry)
        for name, head in heads.items():
            if head.number > len(entries) or entries[head.number - 1].checksum != head.entry:
                raise DamagedRecordError(
                    f"{folder / f'{head.number:06d}.json'} is missing or is not the entry that {name} names"
                )
        return entries, {name: heads[name].number if name in heads else 0 for name in (HEAD, SECOND_HEAD)}

    @property
    def checksum(self) -> str | None:
        """That of the newest entry, which vouches for all before it."""
        return self.entries[-1].checksum if self.entries else None

    def current(self) -> dict[int, Entry]:
        """The version in force of each issued year, in order of year."""
        return {entry.year: entry for entry in self.entries}

    def command_of(self, entry: Entry) -> str | None:
        """The command that issued an entry. The first release kept it in the run's record only."""
        if entry.command:
            return entry.command
        manifests, _ = read_manifests(self._workspace, entry.run_id)
        return manifests[0].command if manifests else None

    def damage(self, manifests: list[Manifest]) -> list[str]:
        """Every sign that entries have been lost. Read the manifests before the ledger."""
        present = {entry.checksum for entry in self.entries}
        named = [(run.ledger_entry, f"{run.year} that run {run.run_id} names") for run in manifests]
        named += [
            (out.ledger_checksum, f"{out.year} that was exported to {out.folder}") for out in self._exports
        ]
        return self._head_damage(manifests) + [
            f"the ledger lacks the entry for {which}"
            for entry, which in named
            if entry and entry not in present
        ]

    def _head_damage(self, manifests: list[Manifest]) -> list[str]:
        """A crash can leave the heads one entry behind, but not once the issuing run has named the entry."""
        if not self.entries:
            return []
        newest = self.entries[-1]
        finished = any(run.run_id == newest.run_id and run.ledger_entry for run in manifests)
        least = {HEAD: max(newest.number - (not finished), self._heads[SECOND_HEAD])}
        if newest.command:  # The first release wrote neither this key nor the second head.
            least[SECOND_HEAD] = newest.number - (not finished)
        return [f"{name} is missing or out of date" for name in least if self._heads[name] < least[name]]

    def append(self, run: Manifest, **fields: Any) -> Entry:
        """Issue the run's year. It is issued once its entry's file exists, and not before."""
        entry = Entry(
            number=len(self.entries) + 1,
            version=1 + sum(earlier.year == run.year for earlier in self.entries),
            issued=now(),
            previous=self.checksum,
            **run.model_dump(include={"year", "user", "reason", "run_id", "command", "design", "inputs"}),
            **fields,
        )
        for artifact in entry.tables.values():
            self.tables.copy_from(self._workspace.artifacts, artifact)
        entry.checksum = write_sealed(self._workspace.ledger / f"{entry.number:06d}.json", entry)
        self.entries.append(entry)
        self._write_heads()
        return entry

    def _write_heads(self) -> None:
        head = Head(number=len(self.entries), entry=self.checksum or "")
        for name in (HEAD, SECOND_HEAD):
            write_sealed(self._workspace.root / name, head)
            self._heads[name] = head.number

    def complete(self, manifest: Manifest) -> None:
        """Add to a run's record what it lacks if the run was killed just after it issued."""
        for entry in self.entries:
            if entry.run_id == manifest.run_id and manifest.ledger_entry is None:
                made = {name: table for name, table in entry.tables.items() if name not in manifest.tables}
                for stage in manifest.stages.values():
                    if stage.result is None:  # The first release saved a stage's result only later.
                        stage.outputs = made
                manifest.tables |= made
                manifest.year, manifest.ledger_entry = entry.year, entry.checksum

    def store_of(self, artifact: Artifact) -> Store:
        """Where to read a table without writing anything: the ledger's copy, if it has one intact."""
        return self._workspace.artifacts if self.tables.damage(artifact) else self.tables

    def read_rows(self, artifact: Artifact) -> list[dict[str, Any]]:
        return self.store_of(artifact).read_rows(artifact)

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

    def mend(self) -> list[str]:
        """For a ledger without `damage`: finish what a crash left undone, and restore its copies of tables.

        A table is named by its digest, so the one restored is the one issued. Returns a warning if any was.
        """
        if min(self._heads.values()) < len(self.entries):
            self._write_heads()
        artifacts, restored = self._workspace.artifacts, 0
        for artifact in {artifact for entry in self.entries for artifact in entry.tables.values()}:
            if self.tables.damage(artifact) and not artifacts.damage(artifact):
                self.tables.copy_from(artifacts, artifact)
                restored += 1
        message = f"{plural(restored, 'file')} in ledger/tables had to be restored. Run `psuwalk verify`."
        return [message] if restored else []


def has_entries(workspace: Workspace) -> bool:
    """Whether a ledger was ever started here, whatever state it is in."""
    return any(workspace.ledger.glob(ENTRY_FILES)) or (workspace.root / SECOND_HEAD).exists()


def read_ledger(workspace: Workspace) -> Ledger:
    """Nothing is issued from a ledger that is not whole, as a year could then be issued twice."""
    manifests, _ = read_manifests(workspace)
    try:
        ledger = Ledger(workspace)
        damage = ledger.damage(manifests)
    except DamagedRecordError as error:
        damage = [str(error)]
    if damage:
        raise PsuwalkError(f"The ledger is damaged:\n{list_offenders(damage)}\nRestore it from a backup.")
    return ledger

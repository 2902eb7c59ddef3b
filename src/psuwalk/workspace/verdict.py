"""The last line of a command that issues. It is read from the ledger, so it is true whatever failed."""

from pathlib import Path

from psuwalk.errors import PsuwalkError
from psuwalk.workspace.layout import Workspace
from psuwalk.workspace.ledger import Entry, Ledger


class Verdict:
    """Call `watch` before anything can be written to the ledger, and `tell` at the end."""

    def __init__(self, year: int | None, *, replace: bool = False) -> None:
        self.year = year
        self._replace = replace
        self._folder: Path | None = None
        self._before: list[Entry] | None = None

    def watch(self, folder: Path) -> None:
        self._folder = folder
        self._before = self._read()

    def tell(self, *, failed: bool) -> str:
        subject = "The year" if self.year is None else str(self.year)
        if self._before is None:
            return f"{subject} was NOT issued by this command."
        after = self._read()
        if after is None or len(after) < len(self._before):
            return f"Whether {subject.lower()} was issued is not known, as the ledger cannot be read now."
        if new := [entry for entry in after[len(self._before) :] if self.year in (None, entry.year)]:
            line = (
                f"{new[-1].year} was issued: version {new[-1].version}, ledger checksum {new[-1].checksum}."
            )
            return f"{line} Run the same command again to finish its files." if failed else line
        if old := [entry for entry in after if entry.year == self.year]:
            standing = f"version {old[-1].version}, issued on {old[-1].issued[:10]}, is unchanged"
            if self._replace and failed:
                return f"{subject} was NOT replaced: {standing}."
            return f"{subject} was issued before: {standing}."
        return f"{subject} was NOT issued."

    def _read(self) -> list[Entry] | None:
        assert self._folder is not None
        try:
            return Ledger(Workspace.open(self._folder)).entries if Workspace.exists(self._folder) else []
        except (PsuwalkError, OSError):
            return None

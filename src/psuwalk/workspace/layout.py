"""The folders of a workspace, and its format version."""

import json
import os
import secrets
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel

from psuwalk.errors import InputError, PsuwalkError
from psuwalk.permissions import make_private, private_mode
from psuwalk.workspace.atomic import write_atomically
from psuwalk.workspace.digests import digest_file
from psuwalk.workspace.sealed import DamagedRecordError, read_sealed, write_sealed
from psuwalk.workspace.store import Store

FORMAT = 1
MARKER = "workspace.json"
FOLDERS = ("artifacts", "cache", "inputs", "ledger", "runs")


class Mask(BaseModel):
    """The secret behind the masked codes of exported files, in hexadecimal."""

    seed: str


@dataclass(frozen=True)
class Workspace:
    """Nothing inside is found by an absolute path, so the folder can be moved."""

    root: Path

    @staticmethod
    def exists(folder: Path | str) -> bool:
        return (Path(folder).expanduser() / MARKER).is_file()

    @classmethod
    def open(cls, folder: Path | str) -> "Workspace":
        """Open a workspace that exists, writing nothing."""
        root = Path(folder).expanduser().resolve()
        marker = root / MARKER
        if not cls.exists(root):
            raise InputError(f"{folder} is not a workspace: it has no {MARKER}. Name one with --workspace.")
        try:
            version = int(json.loads(marker.read_bytes())["format"])
        except (ValueError, KeyError, TypeError) as error:
            raise PsuwalkError(f'{marker} is damaged. It should read {{"format": {FORMAT}}}.') from error
        if version > FORMAT:
            raise InputError(
                f"{folder} is a workspace of format {version}, and this psuwalk reads up to format {FORMAT}. "
                "Upgrade psuwalk. Nothing was changed."
            )
        return cls(root)

    @classmethod
    def create(cls, folder: Path | str) -> "Workspace":
        """Open a workspace, making it first if there is none."""
        root = Path(folder).expanduser()
        if root.exists() and not root.is_dir():
            raise InputError(f"{folder} is a file. --workspace names a folder.")
        # The marker comes before these and is never removed, so seeing it last cannot mistake a new one.
        taken = [name for name in FOLDERS if (root / name).exists()]
        if not cls.exists(root):
            if taken:
                raise InputError(
                    f"{folder} is not a workspace (it has no {MARKER}), but it holds {', '.join(taken)}, "
                    "which psuwalk would take for its own. Name another folder with --workspace."
                )
            cls(root)._start()
        workspace = cls.open(folder)
        if not os.access(workspace.root, os.W_OK):
            raise PsuwalkError(f"{folder} cannot be written to. It can still be audited; to run, use a copy.")
        return workspace

    def _start(self) -> None:
        """A folder that holds other files keeps its mode, and only psuwalk's folders in it are private."""
        self.root.mkdir(parents=True, exist_ok=True)
        if not any(self.root.iterdir()):
            make_private(self.root)
        self.make_mask()
        write_atomically(self.root / MARKER, json.dumps({"format": FORMAT}).encode() + b"\n")
        if self.root.stat().st_mode & 0o777 & ~private_mode(self.root):
            for name in FOLDERS:
                (self.root / name).mkdir(mode=private_mode(self.root), exist_ok=True)

    def make_mask(self) -> bool:
        """Make the secret behind the masked codes of exported files, if there is none. True if it is new."""
        if self._mask.exists():
            return False
        with self.lock("mask"):
            if not self._mask.exists():
                write_sealed(self._mask, Mask(seed=secrets.token_hex(16)))
                make_private(self._mask)
        return True

    def mask_seed(self) -> int:
        try:
            return int(read_sealed(self._mask, Mask).seed, 16)
        except DamagedRecordError as error:
            raise DamagedRecordError(
                f"{error}. Restore it from a backup; once it is gone, `psuwalk export` masks with new codes."
            ) from error

    def salt(self) -> str:
        """Part of every cache key, or Prefect's server could test guesses of a seed against the keys."""
        try:
            return digest_file(self._mask)
        except OSError:  # `psuwalk export` makes a new mask, and says so.
            return ""

    @property
    def _mask(self) -> Path:
        return self.root / "mask.json"

    @property
    def artifacts(self) -> Store:
        return Store(self.root / "artifacts")

    @property
    def cache(self) -> Path:
        return self.root / "cache"

    @property
    def inputs(self) -> Path:
        return self.root / "inputs"

    @property
    def runs(self) -> Path:
        return self.root / "runs"

    @property
    def ledger(self) -> Path:
        return self.root / "ledger"

    def lock(self, purpose: str) -> FileLock:
        """A lock between processes, which the system lets go when its holder dies."""
        return FileLock(self.root / f".{purpose}.lock")

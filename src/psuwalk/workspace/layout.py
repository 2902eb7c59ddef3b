"""The folders of a workspace, and its format version."""

import json
import os
import secrets
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from psuwalk.errors import InputError, PsuwalkError
from psuwalk.workspace.atomic import write_atomically
from psuwalk.workspace.store import Store

FORMAT = 1
MARKER = "workspace.json"


@dataclass(frozen=True)
class Workspace:
    """Nothing inside is found by an absolute path, so the folder can be moved."""

    root: Path

    @classmethod
    def open(cls, folder: Path | str) -> "Workspace":
        """Open a workspace that exists, writing nothing."""
        root = Path(folder).expanduser().resolve()
        marker = root / MARKER
        if not marker.is_file():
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
        # The marker is written first and never removed, so seeing it last cannot mistake a new workspace.
        taken = [
            name for name in ("artifacts", "cache", "inputs", "ledger", "runs") if (root / name).exists()
        ]
        if not (root / MARKER).exists():
            if taken:
                raise InputError(
                    f"{folder} is not a workspace (it has no {MARKER}), but it holds {', '.join(taken)}, "
                    "which psuwalk would take for its own. Name another folder with --workspace."
                )
            write_atomically(root / MARKER, json.dumps({"format": FORMAT}).encode() + b"\n")
            cls(root).mask_seed()
        workspace = cls.open(folder)
        if not os.access(workspace.root, os.W_OK):
            raise PsuwalkError(f"{folder} cannot be written to. It can still be audited; to run, use a copy.")
        return workspace

    def mask_seed(self) -> int:
        """The secret behind the masked codes of exported files. It is made once, so all exports agree."""
        path = self.root / "mask.json"
        if not path.exists():
            with self.lock("mask"):
                if not path.exists():
                    write_atomically(path, json.dumps({"seed": secrets.token_hex(16)}).encode() + b"\n")
        try:
            return int(json.loads(path.read_bytes())["seed"], 16)
        except (ValueError, KeyError, TypeError) as error:
            raise PsuwalkError(
                f"{path} is damaged. Restore it, or delete it to mask with new codes."
            ) from error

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

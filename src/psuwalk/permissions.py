"""Who may open what psuwalk writes: its owner alone, unless the folder is set up for a group.

On Windows a new file takes the access list of its folder, and nothing here changes that.
"""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

DEFAULT_ACCESS_LIST = "system.posix_acl_default"


def is_for_group(folder: Path) -> bool:
    """Whether the folder hands its group (setgid) or an access list on to what is made in it."""
    if hasattr(os, "listxattr"):
        with suppress(OSError):
            if DEFAULT_ACCESS_LIST in os.listxattr(folder):
                return True
    return bool(folder.stat().st_mode & stat.S_ISGID)


def private_mode(folder: Path) -> int:
    """The most access that something confidential in this folder may give."""
    return 0o777 if os.name != "posix" else 0o770 if is_for_group(folder) else 0o700


def make_private(path: Path) -> bool:
    """False if it cannot be: the path is someone else's, or on a share that has no modes."""
    mode = stat.S_IMODE(path.stat().st_mode)
    excess = mode & 0o777 & ~private_mode(path if path.is_dir() else path.parent)
    if excess:
        with suppress(OSError):
            path.chmod(mode & ~excess)
    return not path.stat().st_mode & excess


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, each no more open than the one that holds it."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(mode=_inherited(folder.parent), exist_ok=True)


def new_file_mode(folder: Path, original: Path | None = None) -> int:
    """A file is no more open than its folder, nor a copy than its original. The umask applies too."""
    mode = _inherited(folder) & 0o666
    if original:
        mode &= original.stat().st_mode | (0o660 if is_for_group(folder) else 0o600)
    return mode


def _inherited(folder: Path) -> int:
    return folder.stat().st_mode & 0o777 | 0o700


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder for files that are then moved to `parent`.

    On Windows, files moved out of a `TemporaryDirectory` stay closed to their owner's colleagues.
    """
    folder = parent / f".writing-{uuid4().hex[:8]}"
    folder.mkdir(mode=private_mode(parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)

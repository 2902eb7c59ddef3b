"""Whether a run is under way: it holds a lock, which the system lets go however the process ends.

Unlike a host and a process number, a lock is true from another machine, after a restart, and in a copy.
filelock is not used, as it cannot test a lock without writing, and an audit writes nothing.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from psuwalk.permissions import make_folder

LOCK = ".running.lock"

if sys.platform == "win32":
    import msvcrt

    def _lock(file: BinaryIO) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: BinaryIO) -> None:
        fcntl.flock(file, (fcntl.LOCK_EX if file.writable() else fcntl.LOCK_SH) | fcntl.LOCK_NB)


@contextmanager
def under_way(folder: Path) -> Iterator[None]:
    """Make a run's folder, and mark the run as under way."""
    make_folder(folder)
    try:
        with (folder / LOCK).open("wb") as file:
            _lock(file)
            yield
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()


def is_under_way(folder: Path) -> bool:
    try:
        with (folder / LOCK).open("rb") as file:
            _lock(file)
    except FileNotFoundError:
        return False
    except (BlockingIOError, PermissionError):
        return True
    return False

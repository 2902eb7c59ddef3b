"""Writing a file so that it is either whole or absent, whatever stops the process."""

import errno
import os
import shutil
import time
from pathlib import Path
from uuid import uuid4

from psuwalk.permissions import make_folder, new_file_mode

PARTIAL_SUFFIX = ".partial"
# Windows refuses to replace a file for as long as a reader, or a virus scanner, has it open.
BUSY_WAITS_SECONDS = (0.05, 0.2, 1, 3) if os.name == "nt" else ()


def write_atomically(path: Path, content: bytes | Path) -> None:
    """Put these bytes, or a copy of this file, at `path`, and see them onto the disk."""
    make_folder(path.parent)
    mode = new_file_mode(path.parent, None if isinstance(content, bytes) else content)
    partial = path.with_name(f".{uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as target:
            if isinstance(content, bytes):
                target.write(content)
            else:
                with content.open("rb") as source:
                    shutil.copyfileobj(source, target)
            target.flush()
            os.fsync(target.fileno())
        _replace(partial, path)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        _sync_folder(path.parent)


def _replace(partial: Path, path: Path) -> None:
    for seconds in BUSY_WAITS_SECONDS:
        try:
            partial.replace(path)
            return
        except PermissionError:
            time.sleep(seconds)
    partial.replace(path)


def _sync_folder(folder: Path) -> None:
    """A new name is durable only once its folder is. Some network shares have no such call."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)

"""SHA-256 digests of files and of JSON values."""

import hashlib
import json
from pathlib import Path
from typing import Any


def digest_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def canonical_json(value: Any) -> bytes:
    """The one spelling of a value that is digested: sorted keys, no spaces, ASCII only."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def digest_json(value: Any) -> str:
    return hashlib.sha256(canonical_json(value)).hexdigest()


def damage_to(path: Path, digest: str) -> str | None:
    """What is wrong with a file that should have this digest, if anything is."""
    if not path.is_file():
        return "is missing"
    try:
        return None if digest_file(path) == digest else "has been changed or cut short"
    except PermissionError as error:
        return f"cannot be read: {error.strerror}"

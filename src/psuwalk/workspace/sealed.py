"""JSON records that carry their own digest, so that an edit shows."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from psuwalk.errors import PsuwalkError
from psuwalk.workspace.atomic import write_atomically
from psuwalk.workspace.digests import digest_json

Record = TypeVar("Record", bound=BaseModel)


class DamagedRecordError(PsuwalkError):
    """A sealed record is not as it was written."""


def write_sealed(path: Path, record: BaseModel) -> str:
    """Write a record with `checksum` set to the digest of its other keys, and return that digest."""
    content = record.model_dump(mode="json", exclude={"checksum"})
    checksum = digest_json(content)
    write_atomically(path, json.dumps({**content, "checksum": checksum}, indent=1).encode() + b"\n")
    return checksum


def read_sealed(path: Path, model: type[Record]) -> Record:
    """The digest is of the keys as stored, so a record stays valid when a later release adds keys."""
    try:
        content = json.loads(path.read_bytes())
        checksum = digest_json({key: value for key, value in content.items() if key != "checksum"})
        if content.get("checksum") == checksum:
            return model.model_validate(content)
    except FileNotFoundError:
        raise DamagedRecordError(f"{path} is missing") from None
    except (PermissionError, IsADirectoryError) as error:
        raise DamagedRecordError(f"{path} cannot be read: {error.strerror}") from error
    except (ValueError, AttributeError) as error:
        raise DamagedRecordError(f"{path} has been changed or cut short") from error
    raise DamagedRecordError(f"{path} has been changed: its content does not match its checksum")

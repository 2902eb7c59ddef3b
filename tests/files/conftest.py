import pytest

from psuwalk.files import read_table
from psuwalk.schemas.settings.files import FileSource


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file and read it. `settings` are those of its `FileSource`."""

    def save_and_read(content, settings=None, file="areas.csv", **columns):
        path = tmp_path / file
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(FileSource(path=path, **settings or {}), **columns)

    return save_and_read

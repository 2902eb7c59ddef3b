"""Tables and boundary files, in the formats and the state in which people have them."""

from psuwalk.files.cells import Loaded
from psuwalk.files.companions import companion_files
from psuwalk.files.ids import match_ids
from psuwalk.files.labels import read_labels
from psuwalk.files.reader import read_header, read_shapes, read_table, read_text

__all__ = [
    "Loaded",
    "companion_files",
    "match_ids",
    "read_header",
    "read_labels",
    "read_shapes",
    "read_table",
    "read_text",
]

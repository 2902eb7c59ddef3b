"""The names of the stages, as the manifest, `--refresh` and the rerun deployment have them."""

from typing import Literal

StageName = Literal[
    "frame",
    "graph",
    "psus",
    "strata",
    "transitions",
    "drift",
    "sample",
    "segments",
    "households",
    "precision",
    "sizing",
    "issued",
    "estimates",
    "comparison",
    "report",
]

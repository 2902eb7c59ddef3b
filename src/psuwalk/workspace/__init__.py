"""What psuwalk stores: artifacts, kept inputs, run records and the ledger of issued samples."""

from pathlib import Path

DEFAULT_WORKSPACE = Path("psuwalk-workspace")

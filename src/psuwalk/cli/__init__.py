"""The `psuwalk` command."""

from psuwalk.cli.app import main

__all__ = ["main"]

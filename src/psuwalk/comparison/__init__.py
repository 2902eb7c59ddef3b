"""Rotation schemes simulated side by side: what each buys in precision, and what it costs in the field."""

from psuwalk.comparison.compare import Comparison, compare_schemes

__all__ = ["Comparison", "compare_schemes"]

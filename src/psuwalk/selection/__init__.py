"""The stages below the PSU: segments drawn in proportion to size, and self-weighting household rates."""

from psuwalk.selection.draw import Segments, draw_segments

__all__ = ["Segments", "draw_segments"]

"""The stages below the PSU: segments drawn in proportion to size, and their households."""

from psuwalk.selection.draw import Segments, draw_segments
from psuwalk.selection.ground import measure_ground
from psuwalk.selection.households import plan_households
from psuwalk.selection.listed import select_households

__all__ = ["Segments", "draw_segments", "measure_ground", "plan_households", "select_households"]

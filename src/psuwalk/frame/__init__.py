"""The frame: one table of areas, from a boundary file and the tables that are joined to it."""

from psuwalk.frame.loading import Frame, frame_from, load_frame
from psuwalk.frame.suggestion import Suggestion, suggest_settings

__all__ = ["Frame", "Suggestion", "frame_from", "load_frame", "suggest_settings"]

def said(frame, level):
    """All that a frame's notes of one level say."""
    return "\n".join(note.message for note in frame.notes if note.level == level)

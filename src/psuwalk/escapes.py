"""Users' text on its way to a terminal, which would obey an escape sequence in an id or a name."""

CONTROLS = {code: f"\\x{code:02x}" for code in (*range(0x20), *range(0x7F, 0xA0)) if chr(code) not in "\n\t"}


def printable(text: str) -> str:
    """The text with each control character spelt out, but for line feeds and tabs."""
    return text.translate(CONTROLS)

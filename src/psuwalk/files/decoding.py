"""From the bytes of a text file to UTF-8."""

import codecs
import re

import pyarrow as pa

from psuwalk.errors import InputError
from psuwalk.files.cells import setting, show
from psuwalk.notes import Note

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
SAMPLE_BYTES = 200_000

# Runs of accented letters, or symbols inside words, are what other alphabets look like when read as cp1252.
NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d_][\x80-\x9f£¥¦¨¯³¹¼½¾¿\xd7\xf7][^\W\d_]|[£¥¼½¾¯][À-ÿ]")


def to_utf8(content: bytes, encoding: str | None, file: str) -> tuple[bytes, list[Note]]:
    """The content in UTF-8 with no byte-order mark, and the guess at its encoding if one was needed."""
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding
    chosen = known or _unmarked_utf16(content[:2000]) or "utf-8"
    if chosen == "utf-8" and _is_utf8(content):
        return content.removeprefix(codecs.BOM_UTF8), []
    if chosen == "utf-8" and not known:
        chosen = _guess_code_page(content, file)
    text = _decode(content, chosen, file).removeprefix("\ufeff")
    if known:
        return text.encode(), []
    example = ""
    if odd := re.search(r"[^\x00-\x7f]\w{0,20}", text):
        before = re.split(r"\W", text[max(0, odd.start() - 20) : odd.start()])[-1]
        example = f', which gives "{before}{odd[0]}"'
    message = f"{file}: read as {chosen}{example}. If that is wrong, set {setting('encoding')}."
    return text.encode(), [Note("guess", message)]


def _is_utf8(content: bytes) -> bool:
    """Arrow validates without making a copy."""
    offsets = pa.array([0, len(content)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(content)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_code_page(content: bytes, file: str) -> str:
    """Western European unless the text shows otherwise: on a few accents, statistical detection errs."""
    start = max(0, _first_not_ascii(content) - 200)
    lines = content[start : start + 10 * SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())[:SAMPLE_BYTES]
    as_utf8 = sample.decode("utf-8", errors="replace")
    invalid = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) >= invalid:
        return "utf-8"  # With stray bytes, which decoding then reports.
    if not NOT_WESTERN.search(sample.decode("cp1252", errors="replace").replace("\ufffd", "\x81")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    if best is None:
        raise InputError(f"{file}: is not UTF-8, and its encoding is not clear. Set {setting('encoding')}.")
    return best.encoding


def _first_not_ascii(content: bytes) -> int:
    starts = range(0, len(content), SAMPLE_BYTES)
    return next(start for start in starts if not content[start : start + SAMPLE_BYTES].isascii())


def _decode(content: bytes, encoding: str, file: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, errors="replace")
        line = before.count("\n") + 1
        raise InputError(
            f"{file}: line {line} is not valid {encoding}: it has the byte 0x{content[error.start]:02X} "
            f'after "{show(before[-30:].rpartition(chr(10))[2])}".\n'
            f'Mend the line, or set {setting("encoding")} to the encoding of the file, such as "cp1252".'
        ) from None

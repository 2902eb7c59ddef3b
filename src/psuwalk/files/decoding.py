"""From the bytes of a text file to UTF-8."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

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
CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 866, 874, 932, 949, 950)] + ["gb18030"]
SAMPLE_BYTES = 200_000

# Runs of accented letters, or symbols inside words, are what other alphabets look like when read as cp1252.
NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d_][\x80-\x9f£¥¦¨¯³¹¼½¾¿\xd7\xf7][^\W\d_]|[£¥¼½¾¯][À-ÿ]")
# Turkish read as cp1252 has Icelandic letters, but none of its accented vowels.
TURKISH = re.compile("[çöüÇÖÜâîû]*[ýþðÝÞÐ][ýþðÝÞÐçöüÇÖÜâîû]*")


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
    return text.encode(), [] if known else [_guess_note(text, chosen, file)]


def decode_fields(fields: Sequence[bytes], encoding: str | None, file: str) -> tuple[list[str], list[Note]]:
    """Fields of a fixed width, which may end within a character, and the guess at their encoding."""
    chosen = encoding or "utf-8"
    if encoding is None and fields:
        with suppress(UnicodeDecodeError):
            texts = [codecs.utf_8_decode(field, "strict", False)[0] for field in fields]
            if not "".join(texts).isascii():
                return texts, []
        chosen = _guess_code_page(b"\n".join(fields), file)
    try:
        texts = [codecs.getincrementaldecoder(chosen)().decode(field) for field in fields]
    except UnicodeError:
        raise InputError(f"{file}: its text is not valid {chosen}. Set {setting('encoding')}.") from None
    return texts, [_guess_note("\n".join(texts), chosen, file)] if fields and not encoding else []


def _guess_note(text: str, chosen: str, file: str) -> Note:
    example = ""
    if odd := re.search(r"[^\x00-\x7f]\w{0,20}", text):
        before = re.split(r"\W", text[max(0, odd.start() - 20) : odd.start()])[-1]
        example = f', which gives "{before}{odd[0]}"'
    return Note("guess", f"{file}: read as {chosen}{example}. If that is wrong, set {setting('encoding')}.")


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
    western = sample.decode("cp1252", errors="replace").replace("\ufffd", "\x81")
    if not NOT_WESTERN.search(western):
        return "cp1254" if TURKISH.fullmatch("".join(re.findall(r"[^\x00-\x7f]", western))) else "cp1252"
    from charset_normalizer import from_bytes

    found = list(from_bytes(sample, cp_isolation=CODE_PAGES))
    if not found:
        raise InputError(f"{file}: is not UTF-8, and its encoding is not clear. Set {setting('encoding')}.")
    # A script with no capitals, read as one that has them, gives names in small letters only.
    tied = [
        match for match in found if (match.chaos, match.coherence) == (found[0].chaos, found[0].coherence)
    ]
    return min(tied, key=lambda match: re.sub(r"[\x00-\x7f]", "", str(match)).islower()).encoding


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

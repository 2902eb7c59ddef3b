"""How numbers are written: their decimal and thousands marks, their flags, and codes that stand for none."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

GROUPING_SPACES = " \u00a0\u202f\u2009'\u2019"
OTHER_MARK = {".": ",", ",": "."}
EITHER_WAY = "[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}"
USUAL_MISSING = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".", ":")
# Eurostat's flags, such as p for provisional, but none that could be a unit: k, m, bn, cr.
FLAGGED = r"^(?:(.*[0-9]) [bdefiprsu]{1,4}|(:) ?@?[a-zA-Z]{1,4})$"

_REPEATS = [int(str(digit) * count) for digit in range(1, 10) for count in range(2 if digit > 6 else 5, 13)]
_NINES = [10**count - less for count in range(2, 13) for less in range(1, 5)]
LIKELY_CODES = np.unique(
    [-1, -7, -8, -9, 8, 9, *_NINES, *_REPEATS, *np.negative([*_NINES, *_REPEATS]), 999.9, -99.9, -999.9]
)


def matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(text, f"^(?:{pattern})$").fill_null(False))


def number_pattern(decimal: str) -> str:
    """Digits may be grouped in threes, or in the Indian way, by the other mark, a space or an apostrophe."""
    point, group = f"[{decimal}]", f"[{OTHER_MARK[decimal]}{GROUPING_SPACES}]"
    grouped = f"[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return f"[-+\u2212]?(([0-9]+|{grouped})({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?"


ANY_NUMBER = f"{number_pattern('.')}|{number_pattern(',')}"


def has_bytes(text: pa.Array, characters: str) -> bool:
    """Whether any of some ASCII characters may be in a column. It is far quicker than a search."""
    chunks = text.chunks if isinstance(text, pa.ChunkedArray) else [text]
    contents = (np.frombuffer(chunk.buffers()[2] or b"", np.uint8) for chunk in chunks)
    return any((content == ord(character)).any() for content in contents for character in characters)


def decimal_marks_shown(text: pa.Array) -> dict[str, int]:
    """For each decimal mark, the count of values that are numbers only with that mark."""
    point, comma = matches(text, number_pattern(".")), matches(text, number_pattern(","))
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in counts.items() if count}


def shows_thousands(text: pa.Array, *, surely: bool = False) -> bool:
    """Whether a column in which every mark has three digits after it shows those to be thousands.

    Whatever writes 3.54 as 3,540 writes 873 as 873,000, so a final zero `surely` shows it. Failing that,
    the whole numbers must lead up to the thousands, as 873 does to 3,541. Weights of 125 and 33.333 do not.
    """
    marked = text.filter(matches(text, EITHER_WAY))
    bare = np.asarray(text.filter(matches(text, "[1-9][0-9]+")).cast(pa.float64()))
    bare = bare[~np.isin(bare, LIKELY_CODES)]
    # Some countries leave a number of four digits ungrouped.
    grouped_from = 1000 if matches(marked, "[^0-9]?[0-9][.,].*").any() else 10_000
    if not len(bare) or bare.max() >= grouped_from or len(set(matches(marked, ".*,.*"))) > 1:
        return False
    if matches(marked, ".*0").any():
        return True
    sizes = np.asarray(pc.replace_substring_regex(pc.unique(marked), "[^0-9]", "").cast(pa.float64()))
    return not surely and len(sizes) > 1 and bool(sizes.min() < 10 * bare.max())


def spelling_tells(text: pa.Array, *, commas_list: bool) -> bool:
    """Whether classes that look like numbers are codes: 1.10 beside 1.2, 1E2, or a list such as 1,3."""
    text = pc.unique(text.drop_null())
    if matches(text, ".*[0-9][eE].*").any() or (commas_list and matches(text, ".*,[0-9]{1,2}").any()):
        return True
    fractions = pc.replace_substring_regex(text.filter(matches(text, ".*[.,][0-9]+")), ".*[.,]", "")
    return len(pc.unique(pc.utf8_length(fractions))) > 1 and bool(matches(fractions, ".*[1-9]0+").any())


def to_floats(text: pa.Array, decimal: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The numbers, with NaN for what is none, and where there is text that is no number."""
    if decimal == ".":
        try:  # Plain numbers, which is the usual case.
            values = text.cast(pa.float64())
            return np.asarray(values), np.asarray(pc.is_nan(values).fill_null(False))
        except pa.ArrowInvalid:
            pass
    valid = matches(text, number_pattern(decimal))
    plain = pc.if_else(pa.array(valid), text, None)
    replacements = {**dict.fromkeys(OTHER_MARK[decimal] + GROUPING_SPACES, ""), decimal: ".", "\u2212": "-"}
    for old, new in replacements.items():
        if old != new and pc.any(pc.match_substring(plain, old)).as_py():
            plain = pc.replace_substring(plain, old, new)
    return np.asarray(plain.cast(pa.float64())), ~valid & np.asarray(text.is_valid())


def find_likely_codes(values: NDArray[np.float64]) -> list[float]:
    """Values such as -99 and 9998 that lie more than twice as far from zero as any other on their side."""
    ends = [np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)]
    if not np.isin(ends, LIKELY_CODES).any():
        return []
    coded = np.isin(values, LIKELY_CODES)
    codes, others = np.unique(values[coded]), values[~coded & ~np.isnan(values)]
    low, high = others.min(initial=0), others.max(initial=0)
    likely = (codes < 2 * low) & (codes < 0) & ((codes != -1) | (high > 10))
    # It takes more values to show that a small number is out of place.
    likely |= (codes > 2 * high) & (len(others) >= np.where(codes < 10, 20, np.where(codes < 100, 5, 2)))
    return codes[likely].tolist()

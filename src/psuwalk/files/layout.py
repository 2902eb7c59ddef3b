"""Where the table lies in a text file or a sheet: below the titles and above the footnotes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from psuwalk.errors import InputError, name_some
from psuwalk.files.cells import Request, setting, show
from psuwalk.notes import Note
from psuwalk.schemas.settings.files import FileSource

Rows = Mapping[int, Sequence[str]]
"""Rows that are not blank, as trimmed text, in order, by their number in the file."""

HEAD_ROWS = 200
TAIL_ROWS = 50

NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?")
NO_VALUE = re.compile(
    r"\W*|\(?\w\)?|#?n[./]?a\.?|nan|null|none|missing|unknown|suppressed|#.*", re.IGNORECASE
)
REMARK = re.compile(r"(data )?(sources?|notes?|footnotes?)\s*:|[#*†‡]+\s|\d{1,2}/\s", re.IGNORECASE)
TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The column names ("" where there is none), and the number of the last row above the data."""

    header: list[str]
    last_heading: int
    notes: list[Note]


def count_filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def find_layout(head: Rows, request: Request, source: FileSource, file: str, row_word: str) -> Layout:
    """Find the header among the first rows, and a second header row below it."""
    if not head:
        raise InputError(f"{file}: is empty.")
    if source.header_row is not None and source.header_row not in head:
        raise InputError(
            f"{file}: {setting('header_row')} is {source.header_row}, but that {row_word} is empty."
        )
    at = source.header_row or _find_header(head, request)
    guesses = []
    if source.header_row is None and at != min(head):
        guesses.append(
            f"took {row_word} {at} as the column names, and what is above it as titles. "
            f"If that is wrong, set {setting('header_row')}."
        )
    below = [number for number in head if number > at]
    last = at
    rows = [head[number] for number in below[:30]]
    if (
        len(rows) > 1
        and set(rows[0]).isdisjoint(source.missing_values)
        and _is_second_header(rows[0], rows[1:])
    ):
        last = below[0]
        guesses.append(f"left out {row_word} {last} as a second header row: {_quote(head[last])}.")
    return Layout(list(head[at]), last, [Note("guess", f"{file}: {guess}") for guess in guesses])


def _find_header(head: Rows, request: Request) -> int:
    """The row with the most of the names asked for. Failing any, the first as wide as the data."""
    found = {number: request.count_in(row) for number, row in head.items()}
    most = max(found.values())
    rows = {}
    for number, row in head.items():
        if found[number] == most and not row[0].startswith("# "):
            rows[number] = row
            if count_filled(row) > 1 and any(map(NUMBER.fullmatch, row)):
                break
    if not rows:
        return min(head)
    widest = max(map(count_filled, rows.values()))
    # The first column often has no name, as when it holds row labels.
    return next(number for number, row in rows.items() if count_filled(row) + (not row[0]) >= widest)


def _is_second_header(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row holds labels or units. One odd cell in a row of data must not pass for that."""
    if any(map(NUMBER.fullmatch, row)):
        return False
    labels, text = [], []
    for position, cell in enumerate(row):
        values = [other[position] for other in below if position < len(other)]
        known = [value for value in values if NUMBER.fullmatch(value) or not NO_VALUE.fullmatch(value)]
        if known and all(map(NUMBER.fullmatch, known)):
            labels.append("" if cell in values else cell)
        elif known and all(re.search(r"\d", value) for value in known):
            if re.search(r"\d", cell):
                return False
            labels.append(cell)
        else:
            text.append(cell)
    if not row[0] and not any(text):
        return any(labels)
    words = {label for label in labels if not NO_VALUE.fullmatch(label) and not label[0].isdigit()}
    return len(words) >= 2


def find_footer(tail: Rows, header: Sequence[str], file: str, row_word: str) -> tuple[list[int], list[Note]]:
    """The last rows that are no part of the data: footnotes, and a row of totals above them."""
    first = next(position for position, name in enumerate([*header, "end"]) if name)
    numbers = list(tail)
    end = len(numbers)
    while end and _could_be_footnote(tail[numbers[end - 1]], first, header):
        end -= 1
    longest = max((len(_first_cell(tail[number])) for number in numbers[:end]), default=0)
    for position in range(end, len(numbers)):
        text = " ".join(filter(None, tail[numbers[position]]))
        set_apart = position > 0 and numbers[position] - numbers[position - 1] > 1
        prose = len(text.split()) > 3 and (len(text) > 2 * longest or text.endswith("."))
        if set_apart or prose or REMARK.match(text) or not re.search(r"\w", text):
            break
        end += 1
    guesses = []
    if footnotes := numbers[end:]:
        guesses.append(
            f"left out {row_word} {name_some(footnotes)} as footnotes: {_quote(tail[footnotes[0]])}."
        )
    totals = [number for number in numbers[:end] if TOTAL.fullmatch(_first_cell(tail[number]))]
    if end > 1 and totals == [numbers[end - 1]]:
        end -= 1
        guesses.append(
            f"left out {row_word} {numbers[end]} as a row of totals: {_quote(tail[numbers[end]])}."
        )
    return numbers[end:], [Note("guess", f"{file}: {guess}") for guess in guesses]


def _could_be_footnote(row: Sequence[str], first_column: int, header: Sequence[str]) -> bool:
    text = _first_cell(row)
    if REMARK.match(text):
        return True
    alone = count_filled(row) == 1 and count_filled(header) > 1 and row.index(text) <= first_column
    split_at_a_comma = len(row) < len(header) and len(text.split()) > 3
    return (alone or split_at_a_comma) and not NUMBER.fullmatch(text)


def _first_cell(row: Sequence[str]) -> str:
    return next(filter(None, row))


def _quote(row: Sequence[str]) -> str:
    return f'"{show(", ".join(filter(None, row)))}"'

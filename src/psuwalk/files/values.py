"""From cells as they are stored to text and numbers. Whole columns go through Arrow at once."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from psuwalk.errors import InputError, name_some
from psuwalk.files.cells import Cells, setting, show
from psuwalk.files.ids import id_keys
from psuwalk.notes import Note
from psuwalk.schemas.settings.files import FileSource

SPACES = " \t\r\n\0\u00a0\u202f\u2009\u3000\ufeff\u200b"
GROUPING_SPACES = " \u00a0\u202f\u2009'\u2019"
USUAL_MISSING = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".")
OTHER_MARK = {".": ",", ",": "."}
EITHER_WAY = "[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}"
FIRST_LOOK = 2000


def as_text(cells: Cells, column: str) -> pd.Series:
    """A column as trimmed text, missing where it is empty. A whole number has no decimal point."""
    stored = cells.data[column]
    if pd.api.types.is_float_dtype(stored):
        values = stored.to_numpy(getattr(stored.dtype, "numpy_dtype", stored.dtype), na_value=np.nan)
        rounded = np.abs(values) > 2.0 ** (np.finfo(values.dtype).nmant + 1)
        if rounded.any():
            raise InputError(
                cells.fault(
                    column, rounded, "must be exact", but="has lost digits by being stored as a number"
                )
                + "\nExport it again as text."
            )
        text = _spell_floats(values)
    elif pd.api.types.is_integer_dtype(stored):
        text = pa.array(stored).cast(pa.large_string())
    elif stored.dtype == object:
        text = _trim(pa.array([_spell(value) for value in stored], pa.large_string()))
    else:
        text = _trim(pa.array(stored.astype("str")))
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.utf8_normalize(text, "NFC")
    return pd.Series(pd.array(text, dtype="str"), index=stored.index, name=column)


def is_stored_as_numbers(stored: pd.Series) -> bool:
    """Whether a column is of a type that cannot keep leading zeros."""
    if stored.dtype == object:
        return any(isinstance(value, int | float) and not pd.isna(value) for value in stored)
    return pd.api.types.is_numeric_dtype(stored)


def _spell_floats(values: NDArray[np.floating]) -> pa.Array:
    whole = values == np.round(values)
    text = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.large_string())
    if whole.all():
        return text
    return pc.if_else(whole, text, pa.array(values, from_pandas=True).cast(pa.large_string()))


def _spell(value: object) -> str | None:
    if isinstance(value, float):
        return None if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if value is None or value is pd.NA or value is pd.NaT else str(value)


def _trim(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim(text, SPACES)
    return _blank_out(text, pc.equal(pc.binary_length(text), 0))


def _blank_out(text: pa.Array, where: pa.Array) -> pa.Array:
    return pc.if_else(where, None, text) if pc.any(where).as_py() else text


def _matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(text, f"^(?:{pattern})$").fill_null(False))


def _number_pattern(decimal: str) -> str:
    """Digits may be grouped in threes, or in the Indian way, by the other mark, a space or an apostrophe."""
    point, group = f"[{decimal}]", f"[{OTHER_MARK[decimal]}{GROUPING_SPACES}]"
    grouped = f"[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return f"[-+\u2212]?(([0-9]+|{grouped})({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?"


def _decimal_marks_shown(text: pa.Array) -> dict[str, int]:
    """For each decimal mark, the count of values that are numbers only with that mark."""
    point, comma = _matches(text, _number_pattern(".")), _matches(text, _number_pattern(","))
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in counts.items() if count}


def _has_marks(text: pa.Array) -> bool:
    chunks = text.chunks if isinstance(text, pa.ChunkedArray) else [text]
    contents = (np.frombuffer(chunk.buffers()[2] or b"", np.uint8) for chunk in chunks)
    return any(((content == ord(".")) | (content == ord(","))).any() for content in contents)


@dataclass
class Columns:
    """Reads the columns of one file, and gathers its `faults` and what had to be guessed."""

    cells: Cells
    source: FileSource
    missing_values: Collection[str]
    faults: list[str] = field(default_factory=list)
    _guesses: dict[str, list[str]] = field(default_factory=dict)
    _warnings: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[Note]:
        guesses = [f"{guess} (in {name_some(columns)})." for guess, columns in self._guesses.items()]
        return [Note("guess", f"{self.cells.name}: {guess}") for guess in guesses] + [
            Note("warning", f"{self.cells.name}: {warning}") for warning in self._warnings
        ]

    def numbers(self, column: str, labels: pd.Series | None = None) -> pd.Series:
        """A column as float64, with NaN for what is missing.

        A cell that is no number is a fault. It reads as 0, so that the other cells can still be checked.
        """
        values, wrong = self._parse(column)
        if wrong.any():
            example = show(self.cells.data[column].iloc[wrong.argmax()])
            self.faults.append(
                self.cells.fault(column, wrong, "must hold numbers", labels=labels, but="does not")
                + f'\nIf "{example}" means missing, list it under {setting("missing_values")}. '
                f"If the {self.cells.row_word} is not data, list it under {setting('skip_rows')}."
            )
            values = np.where(wrong, 0.0, values)
        return pd.Series(values, index=self.cells.data.index, name=column, copy=False)

    def labels(self, column: str, *, optional: bool = False) -> pd.Series:
        """A column of codes or labels as text. Missing-value codes count only if a value is `optional`."""
        text = as_text(self.cells, column)
        first = text.iloc[:FIRST_LOOK]
        if first.str.endswith(".0").any() and text.dropna().str.fullmatch(r"-?[0-9]+(\.0)?").all():
            self._guess("read codes such as 1.0 as 1", column)
            text = text.str.removesuffix(".0")
        if not first.dropna().is_unique:
            distinct = pd.Series(text.unique()).dropna().sort_values()
            keys = id_keys(distinct).str.lower().str.replace(r"\s+", " ", regex=True)
            if keys.duplicated().any():
                one, other, *_ = distinct[keys == keys[keys.duplicated()].iloc[0]]
                self._warnings.append(f'"{one}" and "{other}" in column "{column}" count as two values.')
        return self._without_codes(text) if optional else text

    def infer(self, column: str) -> pd.Series:
        """A column that nobody described: numbers where that loses nothing, and otherwise text."""
        stored = self.cells.data[column]
        if pd.api.types.is_bool_dtype(stored) or pd.api.types.is_datetime64_any_dtype(stored):
            return stored
        if pd.api.types.is_integer_dtype(stored) and not stored.hasnans and not self.missing_values:
            return stored.astype("int64")
        floating = pd.api.types.is_float_dtype(stored)
        _, text = self._separate(stored)
        if text is None or (not self.cells.typed and self._could_be_numbers(text)):
            with suppress(InputError):  # Numbers that are ambiguous stay as they were written.
                values, wrong = self._parse(column)
                whole = values == np.round(values)
                if floating or not (wrong.any() or (np.abs(values) >= 2**53).any()):
                    values = values.astype(np.int64) if whole.all() and not floating else values
                    return pd.Series(values, index=stored.index, name=column, copy=False)
        self._guesses = {
            guess: rest
            for guess, columns in self._guesses.items()
            if (rest := [other for other in columns if other != column])
        }
        return self._without_codes(as_text(self.cells, column))

    def _guess(self, guess: str, column: str) -> None:
        self._guesses.setdefault(guess, []).append(column)

    def _without_codes(self, text: pd.Series) -> pd.Series:
        return text.mask(text.isin(list(self.missing_values))) if self.missing_values else text

    def _could_be_numbers(self, text: pa.Array) -> bool:
        """Codes with leading zeros are not."""
        first = text[:FIRST_LOOK].drop_null()
        known = np.asarray(pc.is_in(first, pa.array([*self.missing_values, *USUAL_MISSING], text.type)))
        if not (known | _matches(first, f"{_number_pattern('.')}|{_number_pattern(',')}")).all():
            return False
        return not _matches(text.filter(pc.starts_with(text, "0")), "0[0-9].*").any()

    def _separate(self, stored: pd.Series) -> tuple[NDArray[np.float64] | None, pa.Array | None]:
        """The cells that are stored as numbers, and those stored as text. A sheet's column can have both."""
        if pd.api.types.is_numeric_dtype(stored):
            return stored.to_numpy("float64", na_value=np.nan), None
        if stored.dtype != object:
            return None, _trim(pa.array(stored.astype("str")))
        typed = np.array([isinstance(value, int | float) for value in stored], bool)
        text = pa.array([_spell(value) for value in stored.where(~typed, None)], pa.large_string())
        return stored.where(typed, np.nan).to_numpy("float64"), _trim(text)

    def _parse(self, column: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        values, text = self._separate(self.cells.data[column])
        wrong = np.zeros(len(self.cells.data), bool)
        if text is not None:
            parsed, wrong = self._parse_text(column, text)
            values = parsed if values is None else np.where(np.isnan(values), parsed, values)
        assert values is not None
        if codes := _numeric_codes(self.missing_values):
            values = np.where(np.isin(values, codes), np.nan, values)
        return values, wrong | np.isinf(values)

    def _parse_text(self, column: str, text: pa.Array) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        if self.missing_values:
            text = _blank_out(text, pc.is_in(text, pa.array(list(self.missing_values), text.type)))
        usual = pc.is_in(text, pa.array(USUAL_MISSING, text.type))
        for code in pc.unique(text.filter(usual)).to_pylist():
            self._guess(f'took "{code}" as a missing value', column)
        text = _blank_out(text, usual)
        decimal = self._decimal_mark(column, text)
        if decimal == ".":
            with suppress(pa.ArrowInvalid):  # Plain numbers, which is the usual case.
                values = text.cast(pa.float64())
                return np.asarray(values), np.asarray(pc.is_nan(values).fill_null(False))
        valid = _matches(text, _number_pattern(decimal))
        plain = _blank_out(text, pa.array(~valid))
        replacements = {
            **dict.fromkeys(OTHER_MARK[decimal] + GROUPING_SPACES, ""),
            decimal: ".",
            "\u2212": "-",
        }
        for old, new in replacements.items():
            if old != new and pc.any(pc.match_substring(plain, old)).as_py():
                plain = pc.replace_substring(plain, old, new)
        return np.asarray(plain.cast(pa.float64())), ~valid & np.asarray(text.is_valid())

    def _decimal_mark(self, column: str, text: pa.Array) -> str:
        """The mark that was set, or that the column shows, or that the rest of the file shows."""
        if stated := self.source.decimal or OTHER_MARK.get(self.source.thousands or ""):
            return stated
        if not _has_marks(text):
            return "."
        shown = _decimal_marks_shown(text[:FIRST_LOOK]) or _decimal_marks_shown(text)
        if shown:
            decimal = max(shown, key=shown.__getitem__)
            if decimal == ",":
                self._guess("took the comma as the decimal mark", column)
            return decimal
        unsure = _matches(text, EITHER_WAY)
        if not unsure.any():
            return "."
        example = text[int(unsure.argmax())].as_py()
        elsewhere = self._marks_elsewhere()
        if self.cells.comma_delimited and "." in example:
            self._guess('took "." as the decimal mark, as commas separate the fields', column)
            if "," in elsewhere:  # That settles nothing, as "1,2" may be a list of answers.
                self._warnings.append(
                    f'took {example} in column "{column}" to have three decimals, though others seem to '
                    f'have decimal commas. If it means thousands, set {setting("decimal")} to ",".'
                )
            return "."
        if len(elsewhere) != 1:
            raise InputError(_ambiguous(self.cells, column, unsure, example))
        (decimal,) = elsewhere
        self._guess(f'took "{decimal}" as the decimal mark, as other columns show it to be', column)
        return decimal

    def _marks_elsewhere(self) -> set[str]:
        texts = [pa.array(self.cells.sample, pa.large_string())]
        texts += [
            self._separate(stored)[1]
            for _, stored in self.cells.data.select_dtypes(["str", "object"]).items()
        ]
        marks = {mark for text in texts for mark in _decimal_marks_shown(text)}
        if self.cells.comma_delimited and any(_matches(text, r"[-+]?[0-9]+\.[0-9]+").any() for text in texts):
            marks.add(".")
        return marks


def _ambiguous(cells: Cells, column: str, unsure: NDArray[np.bool_], example: str) -> str:
    mark = "." if "." in example else ","
    return (
        cells.fault(column, unsure, "must be clear about its decimal mark", but="is ambiguous")
        + f'\nNothing in the file settles it. Set {setting("decimal")} to "{mark}" if {example} has three '
        f'decimals, or to "{OTHER_MARK[mark]}" if it means {example.replace(mark, "")}.'
    )


def _numeric_codes(codes: Iterable[str]) -> list[float]:
    return [float(code) for code in codes if re.fullmatch(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", code)]

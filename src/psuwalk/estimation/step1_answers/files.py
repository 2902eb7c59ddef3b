"""Reading the respondent files and the control totals that the settings name."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from psuwalk.errors import InputError, raise_faults
from psuwalk.estimation.coding import spell_all
from psuwalk.estimation.step1_answers.labels import join_file_labels, merge_labels
from psuwalk.estimation.step1_answers.recodes import given_columns
from psuwalk.estimation.step1_answers.responses import DESIGN_COLUMNS
from psuwalk.files import Loaded, read_header, read_labels, read_table, read_text
from psuwalk.files.cells import fold
from psuwalk.files.reader import collecting
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import AnswerSettings, Labels
from psuwalk.schemas.settings.estimation import EstimationSettings, ResponseSettings
from psuwalk.schemas.settings.faults import describe_faults
from psuwalk.schemas.settings.files import FileSource
from psuwalk.schemas.settings.weighting import AMOUNTS


@dataclass(frozen=True)
class Inputs:
    """The responses, indexed by the file and place of each row, and the control totals by file name."""

    responses: pd.DataFrame
    controls: dict[str, pd.DataFrame]
    notes: list[Note]
    household_controls: dict[str, pd.DataFrame]
    settings: EstimationSettings
    """The settings that were given, with the files' labels added."""


def read_inputs(settings: EstimationSettings, *, segmented: bool = False) -> Inputs:
    """Read what `estimate_survey` needs, reporting the faults of all files at once.

    `segmented` says that the design draws segments, whose ids then join the responses to the sample.
    """
    columns = settings.responses or ResponseSettings()
    sources: Sequence[tuple[int | None, FileSource]]
    sources = [(None, columns.path)] if columns.path else list(columns.years.items())
    if not sources:
        raise InputError("estimation.responses needs path (one file for all years) or years (one for each).")
    faults: list[str] = []
    files, labels = [], []
    for year, source in sources:
        with collecting(faults):
            files.append(_read_responses(source, year, columns, settings, segmented))
            labels.append(read_labels(source, catalogue=columns.catalogue))
    with collecting(faults):
        controls, notes = read_controls(settings.controls)
    with collecting(faults):
        households, further = read_controls(settings.person.household_controls if settings.person else [])
    raise_faults(faults)
    in_order = sorted(zip(columns.years or [0], _distinct_names(files), labels, strict=True))
    joined, changes = join_file_labels({name: own for _, name, own in in_order})
    notes = [*(note for file in files for note in file.notes), *changes, *notes, *further]
    return Inputs(_stack(files), controls, notes, households, _with_labels(settings, joined))


def read_answers(
    source: FileSource,
    settings: EstimationSettings,
    *,
    text: Sequence[str],
    numbers: Sequence[str],
    optional_numbers: Sequence[str],
    codes: Sequence[str],
    keep_others: bool,
    catalogue: Path | None,
) -> tuple[Loaded, EstimationSettings]:
    """A weighted file's answers beside the columns named here, and the settings with the file's labels."""
    amounts, classes = given_columns(settings)
    named = set(map(fold, [*text, *numbers, *optional_numbers, *codes, *amounts, *classes]))
    file = read_table(
        source,
        text=text,
        numbers=numbers,
        optional_numbers=[*optional_numbers, *amounts],
        codes=[*codes, *classes, *(name for name in settings.missing_values if fold(name) not in named)],
        keep_others=keep_others,
        missing=settings.missing_values,
    )
    return file, _with_labels(settings, read_labels(source, catalogue=catalogue))


def _with_labels(settings: EstimationSettings, labels: Mapping[str, Labels]) -> EstimationSettings:
    return settings.model_copy(update={"labels": merge_labels(labels, settings.labels)})


def read_coding(path: Path) -> dict[str, Any]:
    """The keys of [estimation] that describe the answers, from a TOML file that has only those."""
    try:
        values = tomllib.loads(text := read_text(path)[0])
        values = values["estimation"] if values.keys() == {"estimation"} else values
        return AnswerSettings.model_validate(values).model_dump(exclude_defaults=True)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name}: is not valid TOML: {error}.") from None
    except ValidationError as error:
        raise InputError(f"{path.name}:\n{describe_faults(error, AnswerSettings, text=text)}") from None


def read_controls(sources: Sequence[FileSource]) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The tables of control totals, by file name."""
    faults: list[str] = []
    files = []
    for source in sources:
        with collecting(faults):
            header = set(map(fold, read_header(source, expected=AMOUNTS)))
            amount = next((name for name in AMOUNTS if name in header), AMOUNTS[0])
            # A share may be written with its sign, as 48.7%.
            totals, shares = ([amount], []) if amount == AMOUNTS[0] else ([], [amount])
            files.append(read_table(source, numbers=totals, codes=shares, keep_others=True))
    raise_faults(faults)
    tables = {name: file.data for name, file in zip(_distinct_names(files), files, strict=True)}
    return tables, [note for file in files for note in file.notes]


def with_places(file: Loaded, name: str | None = None) -> pd.DataFrame:
    """A file's rows, under an index that lets messages name the file and the line."""
    index = pd.MultiIndex.from_product([[f"{name or file.name}, {file.row_word}"], file.data.index])
    return file.data.set_axis(index)


def _read_responses(
    source: FileSource,
    year: int | None,
    columns: ResponseSettings,
    settings: EstimationSettings,
    segmented: bool,
) -> Loaded:
    segment = columns.segment or ("segment_id" if segmented else None)
    ids = list(filter(None, [columns.psu, segment]))
    amounts, codes = given_columns(settings)
    header = set(map(fold, read_header(source, expected=[*ids, columns.year, *amounts])))
    optional = {*DESIGN_COLUMNS, columns.year, columns.psu}
    needed = {columns.year if year is None else None, None if segmented else columns.psu}

    def to_read(names: Sequence[str | None]) -> list[str]:
        return [name for name in names if name and (name not in optional - needed or fold(name) in header)]

    file = read_table(
        source,
        text=to_read(ids),
        numbers=to_read([columns.year, columns.weight]),
        codes=to_read(codes),
        optional_numbers=to_read(amounts),
        keep_others=True,
        missing=settings.missing_values,
    )
    if year is not None:
        if columns.year in file.data and (wrong := file.data[columns.year] != year).any():
            raise InputError(
                file.fault(columns.year, wrong, f"must be {year}, the file's year", but="is not")
            )
        file.data[columns.year] = float(year)
    return file


def _distinct_names(files: Sequence[Loaded]) -> list[str]:
    names = [file.name for file in files]
    return [name if names.count(name) == 1 else f"{name} ({place})" for place, name in enumerate(names, 1)]


def _stack(files: Sequence[Loaded]) -> pd.DataFrame:
    """All years in one table. A column that is text in any year is text in all."""
    spellings = {fold(name): name for file in reversed(files) for name in file.data}
    tables = [
        with_places(file, name).rename(
            columns=lambda column: spellings[fold(column)] if len(files) > 1 else column
        )
        for name, file in zip(_distinct_names(files), files, strict=True)
    ]
    # A column that is empty in one year has no kind there, and takes that of the others.
    filled = [table.dropna(axis="columns", how="all") for table in tables]
    stacked = pd.concat(filled).reindex(
        columns=list(dict.fromkeys(name for table in tables for name in table))
    )
    for name in stacked.columns[stacked.dtypes == object]:  # noqa: E721
        stacked[name] = spell_all(stacked[name]).array
    return stacked

"""A graph that the user supplies: a table of pairs, a GAL or GWT file, or a Census county adjacency file."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from psuwalk.adjacency.weights_files import read_weights_file
from psuwalk.errors import InputError, list_offenders, plural
from psuwalk.files import Loaded, match_ids, read_header, read_table, read_text
from psuwalk.frame.hints import are_us_codes, find_hints
from psuwalk.notes import Note
from psuwalk.schemas.settings.files import FileSource

KNOWN_COLUMNS = (("from_id", "to_id"), ("County GEOID", "Neighbor GEOID"), ("focal", "neighbor"))
TEXT_SUFFIXES = ("", ".txt", ".tsv", ".dat", ".gz", ".zip")
# A county's name and code, which are blank after its first line, then a neighbour's name and code.
CENSUS_2010_LINE = re.compile(r"[^\t]*\t([0-9]{5})?\t[^\t]*\t([0-9]{5})\s*")


def read_links(source: FileSource | Path | str, ids: Iterable[str]) -> Loaded:
    """The links among `ids` as `from_id` and `to_id`, with a warning that lists the file's other ids.

    The file has two columns of ids, or columns named from_id and to_id, or is GAL, GWT or a Census county
    adjacency file: that of 2010 with no header, or a later one. An area whose partner is blank or unknown, or
    has a weight of 0, comes back paired with itself, which lists it without linking it.
    """
    source, known = FileSource.model_validate(source), pd.Series(list(ids), dtype="str")
    loaded = read_weights_file(source, known) or _read_census_2010(source) or _read_pairs(source, known)
    written = loaded.data
    matched = pd.DataFrame(
        {column: match_ids(written[column], known).array for column in written}, written.index
    )
    unknown = written.where(matched.isna().to_numpy()).stack().dropna().droplevel(1)
    if matched.isna().all(axis=None):
        raise InputError(
            f"{loaded.name}: none of its ids is in the frame. It has ids such as "
            f'"{unknown.iloc[0]}", and the frame such as "{known.min()}".'
        )

    notes = list(loaded.notes)
    if len(unknown):
        first_seen = unknown.drop_duplicates().sort_values()
        offenders = [f"{area} ({loaded.row_word} {row})" for row, area in first_seen.items()]
        message = (
            f"{loaded.name}: the frame lacks {plural(len(first_seen), 'id')}, so "
            f"{plural(unknown.index.nunique(), loaded.row_word)} cannot be used:\n{list_offenders(offenders)}"
        )
        # A hint's first sentence is the cause. The rest is advice for the frame's own tables.
        hints = find_hints(first_seen, pd.concat([first_seen, known])) if are_us_codes(known) else []
        causes = [hint.partition(". ")[0].rstrip(".") + "." for hint in hints]
        notes.append(Note("warning", "\n".join([message, *causes])))
    links = matched.reset_index(drop=True)
    links = (
        links.fillna({"from_id": links["to_id"], "to_id": links["from_id"]}).set_axis(matched.index).dropna()
    )
    return replace(loaded, data=links, notes=notes)


def _read_census_2010(source: FileSource) -> Loaded | None:
    """The file's pairs if it opens as this form does."""
    if source.path.suffix.lower() not in TEXT_SUFFIXES:
        return None
    try:
        text, notes = read_text(source)
    except InputError:
        return None  # The table reader may yet read it, and otherwise reports the same fault.
    opening = CENSUS_2010_LINE.fullmatch(text.partition("\n")[0])
    if not (opening and opening[1]):
        return None

    pairs, faults, county = {}, [], opening[1]
    for number, line in enumerate(text.split("\n"), start=1):
        if match := CENSUS_2010_LINE.fullmatch(line):
            county = match[1] or county
            pairs[number] = county, match[2]
        elif line.strip():
            faults.append(f"line {number}: {' '.join(line.split())[:70]}")
    if faults:
        raise InputError(
            f"{source.path.name}: each line of the 2010 Census adjacency file has four fields between tabs, "
            f"with codes of five digits in the second and fourth, unlike these:\n{list_offenders(faults)}"
        )
    data = pd.DataFrame(list(pairs.values()), index=list(pairs), columns=["from_id", "to_id"], dtype="str")
    return Loaded(data, notes, source.path.name, "line")


def _read_pairs(source: FileSource, known: pd.Series) -> Loaded:
    header = read_header(source, expected=[name for pair in KNOWN_COLUMNS for name in pair])
    folded = {" ".join(name.casefold().split()) for name in header}
    named = [pair for pair in KNOWN_COLUMNS if {name.casefold() for name in pair} <= folded]
    if not named and len(header) != 2:
        raise InputError(
            f"{source.path.name}: has {plural(len(header), 'column')} ({', '.join(header[:10])}), so it is "
            'not clear which hold the links. Name those two "from_id" and "to_id".'
        )
    one, other = named[0] if named else header
    weights = ["weight"] if named and "weight" in folded else []
    loaded = read_table(source, text=[one], optional_text=[other], optional_numbers=weights)
    data, notes = loaded.data[[one, other]].set_axis(["from_id", "to_id"], axis=1), loaded.notes
    if weights and (unlinked := loaded.data["weight"] == 0).any():
        alone = [data[unlinked].assign(to_id=data["from_id"]), data[unlinked].assign(from_id=data["to_id"])]
        data = pd.concat([data[~unlinked], *alone]).dropna(subset="from_id").sort_index(kind="stable")
    if not named and match_ids(header, known).notna().any():
        first_row = pd.DataFrame([header], index=[data.index[0] - 1], columns=data.columns, dtype="str")
        data = pd.concat([first_row, data])
        message = f'{loaded.name}: has no column names, so "{one}" and "{other}" are taken as a link too.'
        notes = [*notes, Note("guess", message)]
    return replace(loaded, data=data, notes=notes)

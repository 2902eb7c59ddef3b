"""A run's deliverables: a confidential folder for the field, and a masked one for analysts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import pandas as pd

from psuwalk.errors import InputError, list_offenders, plural, raise_faults, suggest
from psuwalk.estimation.step5_tables.analysis import domain_dfs
from psuwalk.export.analysis import (
    AnalysisFile,
    answer_columns,
    lone_psus,
    make_codebook,
    mask_window,
    pair_lone_psus,
)
from psuwalk.export.cells import plain_columns
from psuwalk.export.disclosure import find_revealing
from psuwalk.export.field import Fieldwork, field_layers, field_tables
from psuwalk.export.formats import FORMATS
from psuwalk.export.masking import UNMASKED_COLUMNS, make_key, shuffle_replicates
from psuwalk.export.sheets import write_sheets
from psuwalk.export.statements import DF_FILE, SAS_FILE, make_statements
from psuwalk.export.tables import replacing, write_layer, write_table
from psuwalk.notes import Note
from psuwalk.permissions import draft_folder, make_private
from psuwalk.schemas.settings.estimation import OnePsuStrata

TABLE_FORMATS = tuple(extension for extension, form in FORMATS.items() if not form.has_geometry)
KEY_FILE = "CONFIDENTIAL_mask_key.csv"
NO_DFS = pd.DataFrame(columns=["window", "domain", "df"])
NO_REPLICATION = pd.DataFrame(columns=["window", "replicate", "method", "coefficient"], dtype="str")


@dataclass(frozen=True)
class Export:
    """The files written, and what should be known about them."""

    paths: list[Path]
    notes: list[Note]


def export_run(
    folder: Path | str,
    *,
    sample: pd.DataFrame,
    psus: gpd.GeoDataFrame,
    mask_seed: int,
    assignment: pd.DataFrame | None = None,
    segments: pd.DataFrame | None = None,
    segment_shapes: gpd.GeoDataFrame | None = None,
    members: pd.DataFrame | None = None,
    areas: gpd.GeoDataFrame | None = None,
    households: pd.DataFrame | None = None,
    last_year: pd.DataFrame | None = None,
    domain_labels: Mapping[str, str] | None = None,
    survey: str = "survey",
    analysis: pd.DataFrame | None = None,
    replication: pd.DataFrame | None = None,
    estimates: pd.DataFrame | None = None,
    one_psu_strata: OnePsuStrata = "adjust",
    formats: Sequence[str] = ("csv",),
    window: str | None = None,
) -> Export:
    """Write `field/` and, given `analysis`, one folder `analysis/<window>/` for each window or for `window`.

    `field/` has the sample with its real ids in each of `formats`, a GeoPackage, the printable sheets of
    the `survey`, and the key to the mask. `segments` is the sample of segments, and `households` those
    selected after listing. `assignment` and `members` list what PSUs and segments hold, and `areas` is the
    frame of the PSUs. `last_year` is the sample, with each PSU's `name`, of the year before the first.

    A window's folder has the masked analysis file as CSV and in each of `formats`, a codebook and the design
    statements. Replicate weights are included if `replication` describes them, and each domain's degrees
    of freedom given the `estimates`. `one_psu_strata` is the setting under which the estimates were made.

    Whoever knows `mask_seed` can work out the mask, so keep it as secret as the key. Files of the same names
    are replaced, but only once all of the new ones are complete.
    """
    folder = Path(folder)
    formats = list(dict.fromkeys(extension.strip().lower().removeprefix(".") for extension in formats))
    windows = [] if analysis is None else sorted(analysis["window"].unique())
    _check_request(formats, window, windows)
    work = Fieldwork(
        sample,
        psus,
        assignment,
        segments,
        segment_shapes,
        members,
        areas,
        households,
        last_year,
        domain_labels,
    )
    tables = field_tables(work)
    layers = field_layers(tables, work)

    notes: list[Note] = []
    for part in ("field", "analysis") if windows else ("field",):
        _make_folder(folder / part)
    if not make_private(folder / "field"):
        notes.append(
            Note("warning", f'"{folder / "field"}" is confidential, and cannot be closed to others.')
        )
    with draft_folder(folder) as draft:
        (draft / "field").mkdir()
        for stem, table in tables.items():
            for extension in formats:
                notes += write_table(table, draft / "field" / f"{stem}.{extension}")
        for layer, shapes in layers.items():
            notes += write_layer(shapes, draft / "field" / "sample.gpkg", layer=layer)
        write_sheets(draft / "field", tables, work, survey)

        if analysis is not None and windows:
            notes += _lone_psu_notes(lone_psus(analysis), one_psu_strata)
            if one_psu_strata == "adjust":
                analysis = pair_lone_psus(analysis)
            key = make_key(analysis, mask_seed)
            notes += write_table(key, draft / "field" / KEY_FILE)
            (draft / "field" / KEY_FILE).chmod(0o600)
            answers, screening_notes = _screen_answers(analysis, tables, psus)
            notes += screening_notes
            replication = NO_REPLICATION if replication is None else replication
            dfs = NO_DFS if estimates is None else domain_dfs(estimates)
            for label in windows if window is None else [window]:
                shuffled = shuffle_replicates(replication, label, mask_seed)
                file = mask_window(analysis, shuffled, key, label, answers, dfs)
                notes += _write_window(file, draft / "analysis" / label, formats)
        for path in (draft / "field").iterdir():
            make_private(path)
        paths = _move_files(draft, folder)
    return Export(paths, list(dict.fromkeys(notes)) + _leftover_notes(folder, paths))


def _check_request(formats: Sequence[str], window: str | None, windows: Sequence[str]) -> None:
    faults = [
        f'"{extension}" is not a format for tables.{suggest(extension, TABLE_FORMATS)}'
        for extension in formats
        if extension not in TABLE_FORMATS
    ]
    if not formats:
        faults.append(f"Name at least one format: {', '.join(TABLE_FORMATS)}.")
    if window is not None and window not in windows:
        known = f"Its windows are {', '.join(windows)}." if windows else "It has no estimates."
        faults.append(f'The run has no window "{window}". {known}')
    faults += [
        f'The window "{label}" cannot name a folder. Write it like "2015-2017".'
        for label in windows
        if not re.fullmatch(r"\w[\w ,+-]*", label)
    ]
    raise_faults(faults)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'"{folder}" cannot be used as a folder to export to: {error.strerror}.') from error


def _screen_answers(
    analysis: pd.DataFrame, tables: dict[str, pd.DataFrame], psus: pd.DataFrame
) -> tuple[list[str], list[Note]]:
    """The answers that may be released, and notes on those that may not and on what no mask can hide."""
    answers = answer_columns(analysis)
    examined = plain_columns(analysis[["window", "year", *UNMASKED_COLUMNS, *answers]].reset_index(drop=True))
    revealing = find_revealing(examined, answers, _places(analysis, tables))
    notes = []
    if revealing:
        message = (
            "These columns would give away a PSU, segment or stratum, so the analysis file leaves them out:"
        )
        notes.append(Note("warning", f"{message}\n{list_offenders(revealing)}"))
    if "domain" in psus:
        n_psus = psus.groupby("domain")["unit_id"].nunique()
        if lone := sorted(set(n_psus.index[n_psus == 1]) & set(analysis["domain"].unique())):
            message = (
                f"The analysis file names {plural(len(lone), 'domain')} of one PSU, which no mask hides:"
            )
            notes.append(Note("note", f"{message}\n{list_offenders(lone)}"))
    return [name for name in answers if name not in revealing], notes


def _places(analysis: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> Iterator[pd.Series]:
    """Each kind of id or name in the sample, with the PSU or stratum that it points to."""
    kinds = [(analysis, name, "variance_stratum") for name in UNMASKED_COLUMNS]
    kinds += [(tables["sample"], "stratum", "stratum")]
    kinds += [(tables["sample"], name, "unit_id") for name in ("unit_id", "name")]
    kinds += [
        (table, name, "unit_id")
        for table in tables.values()
        for name in ("segment_id", "area_id", "block_id")
    ]
    for table, name, place in kinds:
        if name in table and place in table:
            distinct = table.drop_duplicates(name)
            yield pd.Series(distinct[place].to_numpy(), index=distinct[name].to_numpy())


def _write_window(file: AnalysisFile, folder: Path, formats: Sequence[str]) -> list[Note]:
    folder.mkdir(parents=True)
    notes = []
    for extension in dict.fromkeys(["csv", *formats]):
        names = file.short_names if extension == "xpt" else {name: name for name in file.data}
        labels = {names[name]: label for name, label in file.labels.items()}
        notes += write_table(file.data.rename(columns=names), folder / f"analysis.{extension}", labels=labels)
    notes += write_table(make_codebook(file), folder / "codebook.csv")
    if len(file.dfs):
        notes += write_table(file.dfs, folder / DF_FILE)
    if "xpt" not in formats and (for_sas := file.on_one_line) is not None:
        notes += write_table(for_sas, folder / SAS_FILE)
    for name, script in make_statements(file, formats).items():
        (folder / name).write_text(script, encoding="utf-8")

    if renamed := [f"{source} is {name}" for name, source in file.sources.items() if source != name]:
        message = "The analysis file renames columns so that every statistical package accepts them:"
        notes.append(Note("note", f"{message}\n{list_offenders(renamed)}"))
    return notes


def _lone_psu_notes(lone: pd.DataFrame, one_psu_strata: str) -> list[Note]:
    if lone.empty or one_psu_strata == "certainty":
        return []
    strata = list_offenders(sorted(set(lone["variance_stratum"])))
    if one_psu_strata == "adjust":
        message = (
            "A stratum with one PSU is given an empty second one, so that other programs repeat its share of "
            "the variance. They may count a degree of freedom for it:"
        )
        return [Note("note", f"{message}\n{strata}")]
    message = (
        "Under the design statements a stratum with one PSU adds no variance, so they understate it. "
        'Set estimation.one_psu_strata = "adjust" for errors that other programs can repeat:'
    )
    return [Note("warning", f"{message}\n{strata}")]


def _move_files(draft: Path, folder: Path) -> list[Path]:
    paths = []
    for source in sorted(path for path in draft.rglob("*") if path.is_file()):
        paths.append(folder / source.relative_to(draft))
        _make_folder(paths[-1].parent)
        with replacing(paths[-1]) as final_draft:
            source.replace(final_draft)
    return paths


def _leftover_notes(folder: Path, written: Sequence[Path]) -> list[Note]:
    present = {
        path for part in ("field", "analysis") for path in (folder / part).rglob("*") if path.is_file()
    }
    leftovers = sorted(path.relative_to(folder).as_posix() for path in present - set(written))
    if not leftovers:
        return []
    message = "The folder also holds files that this export did not write, and that may not match it:"
    return [Note("warning", f"{message}\n{list_offenders(leftovers)}")]

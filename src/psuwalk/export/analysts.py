"""The folder for analysts: for each window, the masked analysis file, its codebook and design statements."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from psuwalk.errors import list_offenders, plural
from psuwalk.estimation.coding import spell_all
from psuwalk.estimation.statistics import class_columns, numeric_columns
from psuwalk.estimation.step2_weights.households import household_columns
from psuwalk.estimation.step5_tables.analysis import HOUSEHOLD, domain_dfs
from psuwalk.estimation.step5_tables.labels import analysis_labels, label_values, tabulate_labels
from psuwalk.export.analysis import (
    AnalysisFile,
    answer_columns,
    lone_psus,
    make_codebook,
    mask_window,
    pair_lone_psus,
)
from psuwalk.export.cells import plain_columns
from psuwalk.export.columns import choose_answers, unchosen_notes
from psuwalk.export.disclosure import find_revealing
from psuwalk.export.masking import UNMASKED_COLUMNS, make_key, shuffle_replicates
from psuwalk.export.statements import DF_FILE, SAS_FILE, make_statements
from psuwalk.export.tables import write_table
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import Labels
from psuwalk.schemas.settings.estimation import EstimationSettings

NO_DFS = pd.DataFrame(columns=["window", "domain", "df"])
NO_REPLICATION = pd.DataFrame(columns=["window", "replicate", "method", "coefficient"], dtype="str")


@dataclass(frozen=True)
class Release:
    """The tables of a run that analysts get, and the settings under which they were made."""

    analysis: pd.DataFrame
    replication: pd.DataFrame | None
    estimates: pd.DataFrame | None
    settings: EstimationSettings
    labels: Mapping[str, Labels]


def write_analysis_folder(
    release: Release,
    folder: Path,
    windows: Sequence[str],
    formats: Sequence[str],
    field: dict[str, pd.DataFrame],
    psus: pd.DataFrame,
    mask_seed: int,
) -> tuple[pd.DataFrame, list[Note]]:
    """Write a folder for each window, and give the key to the mask. `field` has the tables of real ids.

    With a chosen person, the households have a folder of their own within it.
    """
    analysis, settings = release.analysis, release.settings
    notes = _lone_psu_notes(lone_psus(analysis), settings.one_psu_strata)
    if settings.one_psu_strata == "adjust":
        analysis = pair_lone_psus(analysis)
    analysis, households = _split_households(analysis, settings)
    key, labels = make_key(analysis, mask_seed), analysis_labels(release.labels, analysis)

    # What only a recode or a condition reads, such as a date of birth, is screened as any other column is.
    named = {*settings.recodes, *numeric_columns(settings), *class_columns(settings)}
    estimated = named - set(settings.respondent) if settings.responses else set(analysis)
    chosen = settings.analyst_columns
    answers, about_choice = choose_answers(analysis, answer_columns(analysis), chosen, estimated, labels)
    answers, about_places = _screen_answers(analysis, answers, labels, field, psus)
    notes += [*about_choice, *about_places, *(unchosen_notes(answers, estimated) if chosen is None else ())]

    replication = NO_REPLICATION if release.replication is None else release.replication
    dfs = NO_DFS if release.estimates is None else domain_dfs(release.estimates)
    for window in windows:
        shuffled = shuffle_replicates(replication, window, mask_seed)
        file = mask_window(analysis, shuffled, key, window, answers, dfs, labels)
        notes += _write_window(file, folder / window, formats, settings)
        if households is not None:
            own = [name for name in answers if name in household_columns(settings)]
            file = mask_window(households, shuffled, key, window, own, dfs, labels)
            notes += _write_window(file, folder / window / "households", formats, settings)
    return key, notes


def _split_households(
    analysis: pd.DataFrame, settings: EstimationSettings
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table without the households' weights; and, if there are any, with them in the place of the others.

    Their replicates must never go out as answers, since their order would undo the mask.
    """
    pattern = HOUSEHOLD + (r"(weight|replicate_\d+)" if settings.person else r"replicate_\d+")
    weights = analysis.filter(regex=f"^{pattern}$")
    persons = analysis.drop(columns=weights.columns)
    if settings.person is None:
        return persons, None
    # The empty partner of a lone PSU has no answers, which is what these columns looked like.
    return persons, persons.assign(
        **{name.removeprefix(HOUSEHOLD): weights[name].fillna(0.0) for name in weights}
    )


def _screen_answers(
    analysis: pd.DataFrame,
    answers: list[str],
    labels: Mapping[str, Labels],
    tables: dict[str, pd.DataFrame],
    psus: pd.DataFrame,
) -> tuple[list[str], list[Note]]:
    """The answers that may be released, and notes on those that may not and on what no mask can hide."""
    examined = plain_columns(analysis[["window", "year", *UNMASKED_COLUMNS, *answers]].reset_index(drop=True))
    revealing = find_revealing(examined, answers, _places(analysis, tables))
    # A code says nothing, but its label may be the name of a place.
    worded = {
        name: label_values(spell_all(examined[name]), labels[name])
        for name in answers
        if name in labels and labels[name].values and name not in revealing
    }
    if worded:
        revealing += find_revealing(examined.assign(**worded), list(worded), _places(analysis, tables))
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


def _write_window(
    file: AnalysisFile, folder: Path, formats: Sequence[str], settings: EstimationSettings
) -> list[Note]:
    folder.mkdir(parents=True)
    notes = []
    for extension in dict.fromkeys(["csv", *formats]):
        names = file.short_names if extension == "xpt" else {name: name for name in file.data}
        notes += write_table(
            file.data.rename(columns=names),
            folder / f"analysis.{extension}",
            labels={names[name]: label for name, label in file.labels.items()},
            value_labels={name: own.values for name, own in file.answer_labels.items()},
        )
    notes += write_table(make_codebook(file, settings), folder / "codebook.csv")
    if file.answer_labels:
        notes += write_table(tabulate_labels(file.answer_labels), folder / "labels.csv")
    if len(file.dfs):
        notes += write_table(file.dfs, folder / DF_FILE)
    if not {"xpt", "sav"} <= set(formats) and (for_sas := file.on_one_line) is not None:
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

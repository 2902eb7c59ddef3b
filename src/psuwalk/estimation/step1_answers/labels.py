"""What the columns and their codes mean, and what that says about the estimates asked for."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from psuwalk.errors import list_offenders, name_some, plural
from psuwalk.estimation.step1_answers.recodes import amounts
from psuwalk.files.cells import fold
from psuwalk.files.codes import code_key, find_codes
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import SUBPOPULATION, Labels, describe_conditions
from psuwalk.schemas.settings.estimation import EstimationSettings, place_columns

NO_ANSWER = re.compile(
    r"\brefus(ed?|al)?\b|\b(don.?t|do not|does not|doesn.?t) know\b|\bnot (ascertained|in universe)\b|"
    r"^[\W\d]*(declined|dk|unknown|not (known|stated|reported|answered|asked|applicable)|missing|blank|n/a|"
    r"no (answer|response)|niu|inapplicable|inconsistent|prefer not|no (sabe|responde|contesta)|ns/n[rc]|"
    r"ne sait pas|nsp|manquant|sans réponse|não (sabe|respondeu)|recusa|weiss nicht|keine angabe|"
    r"verweigert)\b"
)
"""Labels, in small letters, of codes that stand for no answer."""


def merge_labels(under: Mapping[str, Labels], over: Mapping[str, Labels]) -> dict[str, Labels]:
    """Both sets, with those of `over` where both have one. Letter case does not count in a name."""
    merged, names = dict(under), {fold(name): name for name in under}
    for name, own in over.items():
        earlier = merged.pop(name if name in under else names.get(fold(name), name), Labels())
        relabelled = set(map(code_key, own.values))
        kept = {code: label for code, label in earlier.values.items() if code_key(code) not in relabelled}
        merged[name] = Labels(label=own.label or earlier.label, values=kept | own.values)
    return merged


def join_file_labels(files: Mapping[str, Mapping[str, Labels]]) -> tuple[dict[str, Labels], list[Note]]:
    """The labels of several years' files, earliest first. A code that changes its meaning is warned of."""
    merged: dict[str, Labels] = {}
    first: dict[tuple[str, str], tuple[str, str]] = {}
    changes = []
    for file, labels in files.items():
        merged = merge_labels(merged, labels)
        for name, own in labels.items():
            for code, label in own.values.items():
                earlier, source = first.setdefault((fold(name), code_key(code)), (label, file))
                if fold(earlier) != fold(label):
                    changes.append(f'{name} = {code}: "{earlier}" in {source}, "{label}" in {file}')
    message = (
        "Some codes are labelled differently from one file to another. They are pooled by code, under the "
        f"latest label. If their meaning changed, make the files agree:\n{list_offenders(changes)}"
    )
    return merged, [Note("warning", message)] if changes else []


def label_columns(columns: pd.Index, settings: EstimationSettings) -> dict[str, Labels]:
    """The labels of these columns. A recode has those of its source, as far as they still hold."""
    folded = {fold(name): own for name, own in settings.labels.items()}
    found = {name: settings.labels.get(name, folded.get(fold(str(name)))) for name in columns}
    labels = {name: own for name, own in found.items() if own is not None}
    for name, recode in settings.recodes.items():
        source, inherited = labels.get(recode.column or "", Labels()), Labels()
        if recode.bands:
            inherited = Labels(label=source.label)
        elif recode.keep_others or not recode.values:
            changed = {code_key(code) for new, old in (recode.values or {}).items() for code in (new, *old)}
            kept = {code: label for code, label in source.values.items() if code_key(code) not in changed}
            inherited = Labels(label=source.label, values=kept)
        labels |= merge_labels({name: inherited}, {name: labels.get(name, Labels())})
    if settings.subpopulation:
        rule = describe_conditions(settings.subpopulation, place_columns(settings))
        labels[SUBPOPULATION] = Labels(label=f"1 if {rule}")
    return {name: own for name, own in labels.items() if own.label or own.values}


def doubt_refusals(
    columns: pd.DataFrame, rows: np.ndarray, labels: Mapping[str, Labels], settings: EstimationSettings
) -> Iterator[Note]:
    """Warn where, in these rows, a code that is labelled as no answer is taken for one."""
    uses: list[tuple[str, str, set[str]]] = [(name, "as amounts", set()) for name in amounts(settings)]
    for name, recode in settings.recodes.items():
        if recode.column and recode.values and recode.others:
            listed = {code_key(code) for codes in recode.values.values() for code in codes}
            uses.append((recode.column, f'among the others of "{name}"', listed))
    for name, use, listed in uses:
        own = labels.get(name, Labels()).values
        codes = [code for code in own if NO_ANSWER.search(fold(own[code])) and code_key(code) not in listed]
        if not codes:
            continue
        found = find_codes(columns[name][rows], [[code] for code in codes])
        counts = np.bincount(found[found >= 0], minlength=len(codes))
        cases = [
            f'{code} ("{own[code]}", {plural(count, "row")})'
            for code, count in zip(codes, counts, strict=True)
            if count
        ]
        if cases:
            yield Note(
                "warning",
                f'Column "{name}" has codes that are labelled as no answer, and they count {use}: '
                f"{name_some(cases)}. List them under estimation.missing_values (--missing).",
            )

"""Variable and value labels, as a table of their own and beside the estimates."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from psuwalk.estimation.step5_tables.analysis import answer_names
from psuwalk.estimation.step5_tables.tabulation import Estimates, group_names
from psuwalk.files.codes import find_codes
from psuwalk.schemas.settings.answers import Labels
from psuwalk.schemas.settings.estimation import EstimationSettings

LABEL_COLUMNS = ["column", "value", "label"]


def add_labels(result: Estimates, labels: Mapping[str, Labels], settings: EstimationSettings) -> Estimates:
    """The result with its table of labels, and with labels beside its estimates if they have any."""
    estimates, groups = result.estimates, group_names(settings)
    if len(estimates) and labels.keys() & {*estimates["variable"].unique(), *groups}:
        estimates = label_estimates(estimates, labels, groups)
    return replace(result, estimates=estimates, labels=tabulate_labels(labels))


def analysis_labels(labels: Mapping[str, Labels], analysis: pd.DataFrame) -> dict[str, Labels]:
    """The labels of the analysis table's answers, some of which it holds under another name."""
    renamed = answer_names(pd.DataFrame(columns=list(labels)))
    named = {renamed.get(name, name): own for name, own in labels.items()}
    return {name: own for name, own in named.items() if name in analysis}


def tabulate_labels(labels: Mapping[str, Labels]) -> pd.DataFrame:
    """A row for each label. That of the column itself has an empty `value`."""
    rows = [
        (name, value, label)
        for name, own in labels.items()
        for value, label in ({"": own.label} | own.values).items()
        if label
    ]
    return pd.DataFrame(rows, columns=LABEL_COLUMNS, dtype="str")


def labels_from_table(table: pd.DataFrame | None) -> dict[str, Labels]:
    """The reverse of `tabulate_labels`."""
    found: dict[str, dict[str, str]] = {}
    for name, value, label in [] if table is None else table[LABEL_COLUMNS].to_numpy():
        found.setdefault(name, {})[value] = label
    return {name: Labels(label=own.pop("", ""), values=own) for name, own in found.items()}


def label_values(values: pd.Series, labels: Labels | None) -> pd.Series:
    """Each value's label, or the value itself if it has none."""
    if labels is None or not labels.values:
        return values
    found = find_codes(values.mask(values == ""), [[code] for code in labels.values])
    texts = pd.array(list(labels.values.values()), dtype="str").take(found, allow_fill=True)
    return pd.Series(texts, values.index).fillna(values)


def label_estimates(
    table: pd.DataFrame, labels: Mapping[str, Labels], groups: Collection[str]
) -> pd.DataFrame:
    """Add `variable_label`, `level_label` and `group_label`. What has no label keeps its name or code.

    `groups` are the grouping variables.
    """
    names = {name: own.label for name, own in labels.items() if own.label}
    added = {"variable_label": table["variable"].map(lambda name: names.get(name, name))}
    if "level" in table:
        level = added["level_label"] = table["level"].copy()
        for name, rows in table[table["statistic"] != "quantile"].groupby("variable"):
            level[rows.index] = label_values(rows["level"], labels.get(name))
    worded = {
        group: "; ".join(map(": ".join, label_group(split_group(group, groups), labels))) or "all"
        for group in table["group"].unique()
    }
    return table.assign(**added, group_label=table["group"].map(worded))


def split_group(group: str, names: Collection[str]) -> dict[str, str]:
    """The value of each grouping variable in a group such as "sex=F, age=18"."""
    parts = re.split(f"(?:^|, )({'|'.join(map(re.escape, names))})=", group) if names else []
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def label_group(values: Mapping[str, str], labels: Mapping[str, Labels]) -> list[tuple[str, str]]:
    """The label of each grouping variable, with that of its value."""
    pairs = []
    for name, value in values.items():
        own = labels.get(name, Labels())
        text = own.values.get(value) or label_values(pd.Series([value], dtype="str"), own).iloc[0]
        pairs.append((own.label or name, text))
    return pairs

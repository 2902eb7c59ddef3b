"""Variable and value labels, as a table of their own and beside the estimates."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from psuwalk.estimation.step5_tables.analysis import answer_names
from psuwalk.estimation.step5_tables.tabulation import Estimates, group_names
from psuwalk.files.codes import find_codes
from psuwalk.schemas.settings.answers import Labels
from psuwalk.schemas.settings.estimation import EstimationSettings

LABEL_COLUMNS = ["column", "value", "label"]


def add_labels(result: Estimates, labels: Mapping[str, Labels], settings: EstimationSettings) -> Estimates:
    """The result with its table of labels, and with labels beside its estimates."""
    estimates = label_estimates(result.estimates, labels, group_names(settings))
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
    estimates: pd.DataFrame, labels: Mapping[str, Labels], groups: Mapping[str, str]
) -> pd.DataFrame:
    """Add `variable_label`, `level_label` and `group_label`, if any of the estimates' columns has labels.

    `groups` has each grouping variable's column. What has no label keeps its name or code.
    """
    if estimates.empty or not labels.keys() & {*estimates["variable"].unique(), *groups}:
        return estimates
    names = {name: own.label for name, own in labels.items() if own.label}
    level = estimates["level"].copy()
    for name, rows in estimates[estimates["statistic"] != "quantile"].groupby("variable"):
        level[rows.index] = label_values(rows["level"], labels.get(name))
    group = pd.Series("", estimates.index, dtype="str")
    for name, column in groups.items():
        own = f"; {names.get(name, name)}: " + label_values(estimates[column], labels.get(name))
        group += own.where(in_grouping(estimates, name, column), "")
    return estimates.assign(
        variable_label=estimates["variable"].map(lambda name: names.get(name, name)),
        level_label=level,
        group_label=group.str.removeprefix("; ").replace("", "all"),
    )


def in_grouping(estimates: pd.DataFrame, name: str, column: str) -> pd.Series:
    """Whether each row is broken down by this variable, one of whose own values may be "all"."""
    named = (", " + estimates["group"] + ", ").str.contains(f", {name}=all, ", regex=False)
    return (estimates[column] != "all") | named

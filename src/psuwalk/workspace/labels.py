"""The labels of a run's domains, for what a person reads."""

from collections.abc import Mapping
from typing import Any

from psuwalk.errors import name_with_id
from psuwalk.workspace.store import Artifact, Store


def read_domain_labels(store: Store, tables: Mapping[str, Artifact]) -> dict[str, str]:
    """The label of each domain that has one."""
    rows = store.read_rows(tables["domain_labels"]) if "domain_labels" in tables else []
    return {row["domain"]: row["label"] for row in rows}


def read_labelled(store: Store, tables: Mapping[str, Artifact], name: str) -> list[dict[str, Any]]:
    """The rows of a table with a column `domain`, which is given as a reader should see it."""
    labels = read_domain_labels(store, tables)
    return [
        row | {"domain": name_with_id(labels.get(row["domain"]), row["domain"])}
        for row in store.read_rows(tables[name])
    ]

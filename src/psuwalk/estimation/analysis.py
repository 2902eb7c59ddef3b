"""The tables from which other programs repeat the estimates."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from psuwalk.estimation.coding import one_of_each
from psuwalk.estimation.pool import Pool

ANALYSIS_COLUMNS: dict[str, Any] = {
    "window": str,
    "year": "int64",
    "domain": str,
    "variance_stratum": str,
    "variance_unit": str,
    "wholly_observed": bool,
    "weight": float,
}
REPLICATION_COLUMNS: dict[str, Any] = {
    "window": str,
    "replicate": str,
    "method": str,
    "coefficient": float,
    "rho": float,
    "center": str,
    "df": "int64",
}


def free_names(names: Iterable[str], taken: Iterable[str], prefix: str) -> dict[str, str]:
    """New names for those of the user's columns that the product's own would hide."""
    wanted, reserved, renamed = list(names), set(taken), {}
    for name in wanted:
        if name in reserved:
            renamed[name] = prefix + name
            while renamed[name] in wanted:
                renamed[name] = prefix + renamed[name]
    return renamed


def answer_names(answers: pd.DataFrame) -> dict[str, str]:
    """The answers that the analysis table holds under another name."""
    replicates = answers.columns[answers.columns.astype(str).str.fullmatch(r"replicate_\d+")]
    return free_names(answers.columns, [*ANALYSIS_COLUMNS, *replicates], "answer_")


def build_analysis(pool: Pool, window: str, years: int) -> pd.DataFrame:
    """The respondents with their final weights, then a row of weight 0 for each unit that has none."""
    survey, stage = pool.survey, pool.layout.plain
    first = one_of_each(stage.unit)
    silent = first[stage.collect @ pool.respondents == 0]
    responded = pool.adjustments.responded
    rows: Any = slice(None) if responded.all() else responded
    cell = np.concatenate([survey.cell[rows], silent])
    unit = stage.unit[cell]

    stratum_names = pd.Series(pool.layout.names[stage.stratum], dtype=str)
    unit_names = survey.cells["name"].iloc[first].astype(str)
    design = pd.DataFrame(
        {
            "window": pd.array([window], dtype="str").take(np.zeros(len(cell), dtype=np.intp)),
            "year": survey.cells["year"].to_numpy()[cell],
            "domain": survey.cells["domain"].array.take(cell),
            "variance_stratum": stratum_names.array.take(unit),
            "variance_unit": unit_names.array.take(unit),
            "wholly_observed": (stage.correction == 0)[unit],
            "weight": np.concatenate([pool.weights.final[rows] / years, np.zeros(len(silent))]),
        },
        copy=False,
    )
    answers = survey.answers.iloc[rows].rename(columns=answer_names(survey.answers)).reset_index(drop=True)
    if len(silent):
        answers = answers.astype(dict.fromkeys(answers.select_dtypes(bool), float)).reindex(design.index)
    parts = [design, answers]
    if pool.settings.replicates is not None:
        weights = np.pad(pool.replicates.weights[rows], ((0, len(silent)), (0, 0)))
        weights /= years
        parts.append(pd.DataFrame(weights, columns=_replicate_names(pool), copy=False))
    return pd.concat(parts, axis=1)


def build_replication(pool: Pool, window: str) -> pd.DataFrame:
    """What each column of replicate weights is."""
    settings = pool.settings.replicates
    assert settings is not None
    columns = {
        "window": window,
        "replicate": _replicate_names(pool),
        "method": settings.method,
        "coefficient": pool.replicates.coefficients,
        "rho": settings.rho if settings.method == "fay" else np.nan,
        "center": settings.center,
        "df": pool.df,
    }
    return pd.DataFrame(columns).astype(REPLICATION_COLUMNS)


def _replicate_names(pool: Pool) -> list[str]:
    return [f"replicate_{number:03d}" for number in range(1, len(pool.replicates.coefficients) + 1)]

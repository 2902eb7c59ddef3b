"""The analysis file of one window, with its codebook."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from pandas.api import types

from psuwalk.estimation.step5_tables.analysis import free_names
from psuwalk.estimation.step5_tables.labels import analysis_labels
from psuwalk.export.cells import plain_columns
from psuwalk.export.formats import FORMATS, SPSS_RESERVED, STATA_RESERVED
from psuwalk.export.masking import MASKED_COLUMNS, UNMASKED_COLUMNS
from psuwalk.export.names import fit_names
from psuwalk.export.tables import write_table
from psuwalk.notes import Note
from psuwalk.schemas.settings.answers import Labels
from psuwalk.schemas.settings.estimation import EstimationSettings, place_columns

# The first 40 bytes of a description must make sense alone: a SAS transport file keeps no more.
DESIGN_COLUMNS = {
    "window": "Years pooled in this file",
    "year": "Year of the response",
    "domain": "Domain of the sample design",
    "masked_stratum": "Stratum for variances (masked)",
    "masked_psu": "PSU for variances (masked), all years",
    "wholly_observed": "1 if the stratum has no sampling error",
    "weight": "Final weight for the pooled years",
}
# Names under these rules are legal in Stata, SPSS, R and SAS alike, whichever file they are read from.
PORTABLE = replace(FORMATS["dta"], reserved=STATA_RESERVED | SPSS_RESERVED)


@dataclass(frozen=True)
class AnalysisFile:
    """`data` has portable names. `sources` and `short_names` give each one's original and its XPT name."""

    window: str
    data: pd.DataFrame
    answers: list[str]
    replication: pd.DataFrame
    labels: dict[str, str]
    sources: dict[str, str]
    short_names: dict[str, str]
    dfs: pd.DataFrame
    """Each `domain` with its degrees of freedom, `df`. It has no rows if the run estimated nothing."""
    answer_labels: dict[str, Labels]
    """The user's own, for the answers that have any."""

    @property
    def replicates(self) -> list[str]:
        return self.replication["replicate"].tolist()

    @property
    def df(self) -> int | None:
        """The degrees of freedom for all domains together."""
        return next(iter(self.dfs.loc[self.dfs["domain"] == "all", "df"]), None)

    @property
    def on_one_line(self) -> pd.DataFrame | None:
        """The data with a space for each line break, if there is any: SAS would end a record there."""
        texts = self.data.select_dtypes("str")
        broken = [name for name in texts if texts[name].str.contains("[\r\n]").any()]
        mended = {name: texts[name].str.replace("[\r\n]+", " ", regex=True) for name in broken}
        return self.data.assign(**mended) if broken else None


def write_analysis(analysis: pd.DataFrame, path: Path, labels: Mapping[str, Labels]) -> list[Note]:
    """Write an analysis table as it is, unmasked, with the labels of its answers."""
    own = analysis_labels(labels, analysis)
    return write_table(
        analysis,
        path,
        labels={name: each.label for name, each in own.items() if each.label},
        value_labels={name: each.values for name, each in own.items()},
    )


def answer_columns(analysis: pd.DataFrame) -> list[str]:
    """The columns that are neither the design's nor replicate weights."""
    design = {*DESIGN_COLUMNS, *UNMASKED_COLUMNS} - set(MASKED_COLUMNS)
    return [name for name in analysis if name not in design and not re.fullmatch(r"replicate_\d+", name)]


def pair_lone_psus(analysis: pd.DataFrame) -> pd.DataFrame:
    """Give each lone PSU an empty partner, so that every program adds its squared total to the variance.

    The programs' own options for this would also apply to the certainty strata, which must add nothing.
    """
    partners = lone_psus(analysis).drop(columns=answer_columns(analysis))
    if partners.empty:
        return analysis
    weights = partners.columns.difference([*DESIGN_COLUMNS, *UNMASKED_COLUMNS]).union(["weight"])
    partners[weights] *= 0.0
    partners["variance_unit"] = partners["variance_stratum"] + "/empty"
    return pd.concat([analysis, partners], ignore_index=True)


def lone_psus(analysis: pd.DataFrame) -> pd.DataFrame:
    """One row for each window's strata that have sampling error but only one variance unit."""
    strata = ["window", "variance_stratum"]
    is_lone = analysis.groupby(strata)["variance_unit"].transform("nunique") == 1
    return analysis[is_lone & ~analysis["wholly_observed"]].sort_values("year").drop_duplicates(strata)


def mask_window(
    analysis: pd.DataFrame,
    replication: pd.DataFrame,
    key: pd.DataFrame,
    window: str,
    answers: Sequence[str],
    dfs: pd.DataFrame,
    answer_labels: Mapping[str, Labels],
) -> AnalysisFile:
    """One window's rows under masked codes, sorted by what the file shows so that order tells nothing.

    `replication` is that of this window, as `shuffle_replicates` gives it.
    """
    replicates = replication["replicate"].tolist()
    rows = analysis[analysis["window"] == window].drop(columns=MASKED_COLUMNS, errors="ignore")
    rows = rows.rename(columns=dict(zip(replication["source"], replicates, strict=True)))
    data = plain_columns(rows.merge(key, on=UNMASKED_COLUMNS)[[*DESIGN_COLUMNS, *answers, *replicates]])
    data = data.astype({name: "Int8" for name in data if types.is_bool_dtype(data[name])})
    data = data.sort_values([*MASKED_COLUMNS, "year", *answers, "weight"], ignore_index=True)

    labels = DESIGN_COLUMNS | {name: answer_labels.get(name, Labels()).label or name for name in answers}
    for number, replicate in enumerate(replication.itertuples(), start=1):
        labels[replicate.replicate] = f"Weight in {replicate.method} replicate {number}"
    fixed = [*DESIGN_COLUMNS, *replicates]
    names = fit_names(list(data), PORTABLE, first=fixed)
    # Programs find replicate weights by the pattern of their names, which no answer may match.
    if alike := [name for name in answers if re.fullmatch(r"replicate_?\d.*", names[name], re.IGNORECASE)]:
        wanted = [free_names([*data], alike, "answer ").get(name, name) for name in data]
        fitted = fit_names(wanted, PORTABLE, first=fixed)
        names = {name: fitted[own] for name, own in zip(data, wanted, strict=True)}
    return AnalysisFile(
        window=window,
        data=data.rename(columns=names),
        answers=[names[name] for name in answers],
        replication=replication,
        labels={names[name]: label for name, label in labels.items()},
        sources={fitted: name for name, fitted in names.items()},
        short_names=fit_names(list(names.values()), FORMATS["xpt"], first=fixed),
        dfs=dfs.loc[dfs["window"] == window, ["domain", "df"]],
        answer_labels={names[name]: answer_labels[name] for name in answers if name in answer_labels},
    )


def make_codebook(file: AnalysisFile, settings: EstimationSettings) -> pd.DataFrame:
    """One row for each column: its names, its meaning, and the values that it takes."""
    coefficients = dict(zip(file.replicates, file.replication["coefficient"], strict=True))
    entries = []
    for name, column in file.data.items():
        is_number = types.is_numeric_dtype(column)
        values, own = column.dropna().unique(), file.answer_labels.get(name, Labels())
        recode = settings.recodes.get(file.sources[name])
        entries.append(
            {
                "column": name,
                "xpt_name": file.short_names[name],
                "original_name": file.sources[name],
                "type": "number" if is_number else "text" if column.dtype == "str" else "time",
                "description": (own.label or "Answer") if name in file.answers else file.labels[name],
                "n_missing": int(column.isna().sum()),
                "n_distinct": len(values),
                "minimum": values.min() if is_number and len(values) else None,
                "maximum": values.max() if is_number and len(values) else None,
                "values": "; ".join(map(str, sorted(values))) if len(values) <= 12 else None,
                "variance_coefficient": coefficients.get(name),
                "value_labels": "; ".join(f"{code} = {label}" for code, label in own.values.items()) or None,
                "recode": recode and recode.define(place_columns(settings)),
            }
        )
    return pd.DataFrame(entries)

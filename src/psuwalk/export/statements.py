"""Scripts that read an analysis file and declare its design, for R survey, SAS, SPSS, Stata and svy.

All five give the with-replacement variance, in which a stratum with one PSU adds nothing, and keep rows
with a missing answer in the design. Of the user's text they hold only the columns' portable names.
"""

import math
import textwrap
from collections.abc import Collection, Iterable

from pandas.api import types

from psuwalk.export.analysis import AnalysisFile
from psuwalk.export.cells import longest_text
from psuwalk.schemas.settings.answers import SUBPOPULATION

DF_FILE, SAS_FILE = "degrees_of_freedom.csv", "analysis_sas.csv"
MULTIPLIERS_AT_ONCE = 500
"""Stata limits the length of a list of numbers."""


def make_statements(file: AnalysisFile, formats: Collection[str]) -> dict[str, str]:
    """Each script's text by its file name. A program reads its own format if written, else the CSV."""
    return {
        "design.R": _for_r(file),
        "design.sas": _for_sas(file, from_xpt="xpt" in formats),
        "design.sps": _for_spss(file, from_sav="sav" in formats),
        "design.do": _for_stata(file, from_dta="dta" in formats),
        "design_svy.py": _for_svy(file),
    }


def _for_r(file: AnalysisFile) -> str:
    classes = _wrap(f'"{name}" = "character"' for name in _texts(file))
    script = f"""{_preamble(file, "# ")}
library(survey)
options(survey.lonely.psu = "certainty")
analysis <- read.csv("analysis.csv", na.strings = "", check.names = FALSE, encoding = "UTF-8", colClasses = c(
{classes}
))
design <- svydesign(ids = ~masked_psu, strata = ~masked_stratum, weights = ~weight, data = analysis)
# svymean(~{_example(file)}, design, na.rm = TRUE)
"""
    if file.df is not None:
        script += f"""domain_df <- with(
    read.csv("{DF_FILE}", colClasses = c("character", "integer"), na.strings = "", encoding = "UTF-8"),
    setNames(df, domain)
)
# confint(svymean(~{_example(file)}, design, na.rm = TRUE), df = domain_df[["all"]])
"""
    if not file.replicates:
        return script
    first = file.replication.iloc[0]
    return f"""{script}
# {len(file.replicates)} {first["method"]} replicates, each with its own coefficient.
replicate_design <- svrepdesign(
    data = analysis, weights = ~weight, repweights = "^replicate_[0-9]+$", combined.weights = TRUE,
    type = "other", mse = {"TRUE" if first["center"] == "estimate" else "FALSE"}, scale = 1, rscales = c(
{_wrap(_coefficients(file))}
))
replicate_design$degf <- {first["df"]}
# svymean(~{_example(file)}, replicate_design, na.rm = TRUE)
"""


def _for_sas(file: AnalysisFile, *, from_xpt: bool) -> str:
    names = file.short_names if from_xpt else {name: name for name in file.data}
    if from_xpt:
        opening, reading = 'libname source xport "analysis.xpt";\n', "set source.analysis;"
    else:
        widths = _widths(file)
        fields = _wrap((f"{name} :${widths[name]}." if name in widths else name for name in file.data), " ")
        length = 32 * len(names) + 2 * sum(widths.values())
        name = "analysis.csv" if file.on_one_line is None else SAS_FILE
        source = f'infile "{name}" dsd firstobs=2 truncover lrecl={length} encoding="utf-8";'
        opening, reading = "", f"{source}\n    input\n{fields};"
    script = f"""/*
{_preamble(file, "   ")}
*/
{opening}data analysis;
    {reading}
    /* SAS drops a row of weight 0, and would lose count of a PSU that has no respondent. */
    if weight = 0 then weight = 1e-12;
run;

proc surveymeans data=analysis varmethod=taylor nomcar mean sum;
    strata {names["masked_stratum"]};
    cluster {names["masked_psu"]};
    weight weight;
    var {names[_example(file)]};
run;
"""
    if not file.replicates:
        return script
    first = file.replication.iloc[0]
    if _is_plain(file, "fay"):
        method, coefficients = f"brr(fay={float(first['rho'])!r})", ""
    elif _is_plain(file, "bootstrap"):
        method, coefficients = "bootstrap", ""
    else:
        method, coefficients = "jackknife", f" jkcoefs=(\n{_wrap(_coefficients(file), ' ')})"
    centering = ""
    if first["center"] == "mean":
        centering = (
            "\n   SAS centres them on the estimate, not on their mean: its errors can be a little larger."
        )
    return f"""{script}
/* {len(file.replicates)} {first["method"]} replicates.{centering} */
proc surveymeans data=analysis varmethod={method} mean sum;
    weight weight;
    repweights {names[file.replicates[0]]}--{names[file.replicates[-1]]} / df={first["df"]}{coefficients};
    var {names[_example(file)]};
run;
"""


def _for_spss(file: AnalysisFile, *, from_sav: bool) -> str:
    reading = "GET FILE='analysis.sav'."
    if not from_sav:
        widths = _widths(file)
        fields = (f"{name} A{widths[name]}" if name in widths else f"{name} F32.0" for name in file.data)
        reading = f"""SET DECIMAL=DOT.
GET DATA /TYPE=TXT /FILE='{"analysis.csv" if file.on_one_line is None else SAS_FILE}' /ENCODING='UTF8'
    /ARRANGEMENT=DELIMITED /DELCASE=LINE /FIRSTCASE=2 /DELIMITERS="," /QUALIFIER='"' /VARIABLES=
{_wrap(fields, " ")}."""
    return f"""{_preamble(file, "* ")}
* SPSS has no folder of its own to start in: give this one with CD, or use INSERT with CD=YES.
{reading}

* SPSS drops a row of weight 0, and would lose count of a PSU that has no respondent.
IF (weight = 0) weight = 1E-12.
EXECUTE.

* This writes the plan that the Complex Samples procedures ask for. They cannot use replicate weights.
CSPLAN ANALYSIS
    /PLAN FILE='design.csaplan'
    /PLANVARS ANALYSISWEIGHT=weight
    /SRSESTIMATOR TYPE=WR
    /DESIGN STRATA=masked_stratum CLUSTER=masked_psu
    /ESTIMATOR TYPE=WR.

CSDESCRIPTIVES
    /PLAN FILE='design.csaplan'
    /SUMMARY VARIABLES={_example(file)}
    /MEAN
    /SUM
    /STATISTICS SE
    /MISSING SCOPE=ANALYSIS.
"""


def _for_stata(file: AnalysisFile, *, from_dta: bool) -> str:
    places = " ".join(str(file.data.columns.get_loc(name) + 1) for name in _texts(file))
    from_csv = (
        'import delimited "analysis.csv", varnames(1) case(preserve) encoding("utf-8") ///\n'
        f"    bindquote(strict) stringcols({places}) asdouble clear"
    )
    reading = 'use "analysis.dta", clear' if from_dta else from_csv
    dof = f" dof({file.df})" if file.df else ""
    script = f"""{_preamble(file, "* ")}
{reading}
svyset masked_psu [pweight=weight], strata(masked_stratum) vce(linearized) singleunit(certainty){dof}
* svy, subpop(if !missing({_example(file)})): mean {_example(file)}
"""
    if not file.replicates:
        return script
    first = file.replication.iloc[0]
    columns = f"{file.replicates[0]}-{file.replicates[-1]}"
    if _is_plain(file, "fay"):
        weights = f"vce(brr) brrweight({columns}) fay({float(first['rho'])!r})"
    elif _is_plain(file, "bootstrap"):
        weights = f"vce(bootstrap) bsrweight({columns})"
    else:
        weights = f"vce(jackknife) jkrweight({columns})"
        script += "\n* Each replicate weight keeps its multiplier as a characteristic.\n"
        for start in range(0, len(file.replicates), MULTIPLIERS_AT_ONCE):
            own = slice(start, start + MULTIPLIERS_AT_ONCE)
            names, listed = file.replicates[own], _wrap(_coefficients(file)[own], " ").replace("\n", " ///\n")
            script += (
                f"svyset [pweight=weight], jkrweight({names[0]}-{names[-1]}, multiplier( ///\n{listed}))\n"
            )
    return f"""{script}
* {len(file.replicates)} {first["method"]} replicates. This takes the place of the design above.
svyset [pweight=weight], dof({first["df"]}){" mse" if first["center"] == "estimate" else ""} {weights}
"""


def _for_svy(file: AnalysisFile) -> str:
    script = f"""{_preamble(file, "# ")}
import polars as pl
import svy

text_columns = [
{_wrap(f'"{name}"' for name in _texts(file))}
]
analysis = pl.read_csv(
    "analysis.csv", schema_overrides=dict.fromkeys(text_columns, pl.String), infer_schema_length=None
)
design = svy.Design(stratum="masked_stratum", psu="masked_psu", wgt="weight", singleton="skip")
sample = svy.Sample(analysis, design)
# sample.estimation.mean("{_example(file)}", drop_nulls=True)
"""
    if not file.replicates:
        return script
    first = file.replication.iloc[0]
    kind = {"jackknife": "JackknifeWgts", "bootstrap": "BootstrapWgts", "fay": "BrrWgts"}[first["method"]]
    fay = f" fay_coef={float(first['rho'])!r}," if first["method"] == "fay" else ""
    center = "estimate" if first["center"] == "estimate" else "rep_mean"
    return f"""{script}
replicates = svy.{kind}(prefix="replicate_", n_reps={len(file.replicates)}, df={first["df"]},{fay} scale=[
{_wrap(_coefficients(file))}
])
replicate_sample = svy.Sample(analysis, svy.Design(wgt="weight", rep_wgts=replicates))
replicate_options = {{"method": "replication", "variance_center": "{center}", "drop_nulls": True}}
# replicate_sample.estimation.mean("{_example(file)}", **replicate_options)
"""


def _preamble(file: AnalysisFile, comment: str) -> str:
    text = (
        f"The sample design of the analysis file for {file.window}. Run this in the folder that holds the "
        "file. The weights are already divided among the years pooled. Variances are with "
        "replacement, and a stratum with one PSU adds none. A row of weight 0 stands for a PSU without "
        "respondents. Keep every row: to study a part of the population, declare it as a domain."
    )
    if SUBPOPULATION in file.answers:
        text += f" The published estimates are for the domain in which {SUBPOPULATION} is 1."
    if file.df is not None:
        text += (
            f" For intervals and tests, take each domain's degrees of freedom from {DF_FILE}: the program's "
            "own count of PSUs less strata can be far too high."
        )
    return textwrap.fill(text, 100, initial_indent=comment, subsequent_indent=comment)


def _is_plain(file: AnalysisFile, method: str) -> bool:
    """Whether the replicates are of this method, with the coefficient that SAS and Stata assume for it.

    Any others are declared as a jackknife, the one method to which both programs let coefficients be given.
    """
    first = file.replication.iloc[0]
    if first["method"] != method:
        return False
    assumed = 1 / len(file.replicates) / ((1 - first["rho"]) ** 2 if method == "fay" else 1)
    return all(math.isclose(given, assumed, rel_tol=1e-12) for given in file.replication["coefficient"])


def _coefficients(file: AnalysisFile) -> list[str]:
    return [repr(float(coefficient)) for coefficient in file.replication["coefficient"]]


def _texts(file: AnalysisFile) -> list[str]:
    return [name for name in file.data if not types.is_numeric_dtype(file.data[name])]


def _widths(file: AnalysisFile) -> dict[str, int]:
    return {name: max(longest_text(file.data[name].astype("str")) + 1, 8) for name in _texts(file)}


def _example(file: AnalysisFile) -> str:
    return next((name for name in file.answers if name not in _texts(file)), "year")


def _wrap(items: Iterable[str], separator: str = ", ") -> str:
    """Indented lines, as each of these programs limits the length of a line."""
    indent = " " * 4
    return textwrap.fill(
        separator.join(items), 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )

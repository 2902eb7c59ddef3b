"""The methods behind the estimates from a weighted file, of whose design only its columns are known."""

from collections.abc import Mapping

from psuwalk.estimation import Estimates
from psuwalk.report.contrasts import describe_tables
from psuwalk.report.weighting import describe_weighting
from psuwalk.report.wording import exact, listed, sentences
from psuwalk.schemas.settings.estimation import EstimationSettings

ROLES = {
    "stratum": "the strata",
    "psu": "the primary sampling units (PSUs)",
    "segment": "the units within PSUs",
    "population": "the number of PSUs in each stratum",
    "probability": "the PSUs' probabilities",
    "segment_population": "the number of units in each PSU",
}
REPLICATES = {"jackknife": "the jackknife", "bootstrap": "the bootstrap", "fay": "Fay's method"}
INTERVALS = {
    "proportion": "Korn and Graubard's method for proportions",
    "count": "a logarithmic scale for counts",
    "quantile": "Woodruff's method for quantiles",
}


def write_file_methods(
    weight: str, columns: Mapping[str, str | None], settings: EstimationSettings, result: Estimates
) -> list[str]:
    """`columns` has the column, if any, for each role in the design."""
    named = [f"the weights are given by {weight}"]
    named += [f"{ROLES[role]} by {name}" for role, name in columns.items() if name and role in ROLES]
    how = "Taylor linearisation, as if the PSUs were drawn with replacement"
    if settings.variance == "replicates" and settings.replicates:
        count = result.replication.groupby("window").size().max()
        how = REPLICATES[settings.replicates.method] + (f", with {count:,} replicates" if count > 0 else "")
    elif settings.corrected and (columns.get("population") or columns.get("probability")):
        how = "Taylor linearisation, corrected for drawing PSUs without replacement"
    statistics = set(result.estimates["statistic"])
    intervals = [text for statistic, text in INTERVALS.items() if statistic in statistics]
    return [
        sentences(
            f"The estimates come from a file in which {listed(named)}.",
            not columns.get("psu") and "Each row was taken to be sampled on its own.",
            describe_weighting(
                settings, result.weighting, result.response_rates, dated=bool(columns.get("year"))
            ),
            columns.get("year")
            and "Where years are pooled, each year's weights count for its share of them.",
        ),
        sentences(
            f"Variances were estimated by {how}.",
            f"Intervals are at {exact(100 * settings.confidence)}% and use Student's t"
            + (f", with {listed(intervals)}." if intervals else "."),
            *describe_tables(
                settings, {name: getattr(result, name) for name in ("estimates", "contrasts", "associations")}
            ),
        ),
    ]

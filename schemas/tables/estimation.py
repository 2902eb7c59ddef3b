"""The tables that estimation gives."""

import pandera.pandas as pa

from psuwalk.schemas.tables.table import Table


class EstimatesTable(Table):
    """One row per window, domain, group and statistic. Each grouping variable has a further column."""

    window: str = pa.Field(description='The years pooled, such as "2015-2017", or "2019 minus 2018".')
    domain: str = pa.Field(description='The domain, or "all" for the whole population.')
    group: str = pa.Field(description='The group within the domain, such as "sex=F, age=18", or "all".')
    variable: str = pa.Field(description="The answer, outcome or ratio.")
    statistic: str = pa.Field(
        isin=["total", "mean", "proportion", "ratio", "rate", "quantile"],
        description="What is estimated. A total is that of an average year of the window.",
    )
    level: str = pa.Field(description="The value that a proportion is of, or a quantile's share; else empty.")
    estimate: float = pa.Field(nullable=True, description="The estimate; missing where no one answered.")
    se: float = pa.Field(ge=0, nullable=True, description="The standard error; if missing, see the remark.")
    df: int = pa.Field(ge=0, description="The degrees of freedom of this domain and group.")
    ci_low: float = pa.Field(nullable=True, description="The interval's lower limit.")
    ci_high: float = pa.Field(nullable=True, description="The interval's upper limit.")
    truth: float = pa.Field(nullable=True, description="The frame's own value, in a rehearsal.")
    cv: float = pa.Field(ge=0, nullable=True, description="The standard error as a share of the estimate.")
    design_effect: float = pa.Field(
        ge=0, nullable=True, description="The variance over that of n simple random draws with replacement."
    )
    effective_n: float = pa.Field(
        ge=0, nullable=True, description="The number of simple random draws that would be as precise."
    )
    n: int = pa.Field(ge=0, description="The respondents who answered; in a rehearsal, the PSU-years.")
    n_missing: int = pa.Field(ge=0, description="The respondents left out for a missing answer.")
    se_with_replacement: float = pa.Field(
        ge=0,
        nullable=True,
        description="The standard error from the analysis table's strata, units and final weights alone.",
    )
    covariance: float = pa.Field(nullable=True, description="For a difference, that of its two estimates.")
    suppress: bool = pa.Field(description="A proportion that the NCHS standard would not publish.")
    review: bool = pa.Field(
        description="An estimate with under 8 degrees of freedom, or a proportion of 0 or 1: the NCHS "
        "standard sends it for statistical review."
    )
    unreliable_complement: bool = pa.Field(description="A proportion whose complement fails that standard.")
    remark: str = pa.Field(
        description="Why there is no interval, which way the standard error errs, or how the years differ."
    )


class AnalysisTable(Table):
    """One row per window and respondent, followed by the answers and any weights `replicate_001`, ....

    A variance unit without respondents has one row of weight 0, so that other programs count it.
    """

    window: str = pa.Field(description="The years pooled. Each window is analysed on its own.")
    year: int = pa.Field(description="The year of the response.")
    domain: str = pa.Field(description="The design's domain.")
    variance_stratum: str = pa.Field(description="The stratum for variance estimation; not masked.")
    variance_unit: str = pa.Field(
        description="The strand, or in a certainty PSU the segment or respondent; unique across strata."
    )
    wholly_observed: bool = pa.Field(description="Whether the stratum is free of sampling variance.")
    weight: float = pa.Field(ge=0, description="The final weight, times its year's share of the window.")


class ReplicationTable(Table):
    """One row per window and replicate. A variance is the sum of coefficient x (replicate - center)^2."""

    window: str = pa.Field(description="The years pooled.")
    replicate: str = pa.Field(description="The analysis table's column that holds the replicate's weights.")
    method: str = pa.Field(isin=["jackknife", "bootstrap", "fay"], description="How it was made.")
    coefficient: float = pa.Field(ge=0, description="The multiplier of its squared deviation.")
    rho: float = pa.Field(ge=0, lt=1, nullable=True, description="Fay's factor; missing for other methods.")
    center: str = pa.Field(
        isin=["estimate", "mean"], description="The full-sample estimate, or the mean of the replicates."
    )
    df: int = pa.Field(ge=0, description="The degrees of freedom for all domains together.")

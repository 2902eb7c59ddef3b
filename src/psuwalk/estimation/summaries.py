"""From a measure to the figures that are published with it."""

import numpy as np

from psuwalk.estimation.intervals import korn_graubard, nchs_flags, proportion_effective_n, t_quantile
from psuwalk.estimation.pool import Errors, Measure
from psuwalk.estimation.variance import divide

Figures = dict[str, np.ndarray]

NO_ANSWERS = "no answers"
NO_DENOMINATOR = "the denominator is zero"
CONFINED = "no interval: inside one sampled PSU or variance unit"
NO_FREEDOM = "no interval: no degrees of freedom"
WHOLLY_OBSERVED = "no sampling variance: wholly observed certainty PSUs"
OPEN_INTERVAL = "the interval runs past the values observed"
LOST_REPLICATES = "replicates without a denominator add nothing to the variance"
NO_SPREAD = "an interval of no width: the sampled units show no variance"
ROUNDING = 1e-10


def summarise(measure: Measure, kind: str, confidence: float, design_df: int) -> Figures:
    """The columns of the estimates table for one statistic."""
    figures = _summarise([measure], confidence, design_df)
    variance, df = figures["se"] ** 2, figures["df"]
    if measure.limits is not None:
        figures["ci_low"], figures["ci_high"] = (
            np.where(measure.support.confined, np.nan, limit) for limit in measure.limits
        )
    if kind == "proportion":
        proportion, sampled = np.clip(measure.estimate, 0, 1), figures["remark"] != WHOLLY_OBSERVED
        df = np.where(measure.support.confined, 0, df)
        limits = korn_graubard(proportion, variance, measure.n, df, confidence)
        figures["ci_low"], figures["ci_high"] = (np.where(sampled, limit, proportion) for limit in limits)
        figures["remark"] = np.where(figures["remark"] == NO_SPREAD, "", figures["remark"])
        figures["effective_n"] = np.where(
            sampled, proportion_effective_n(proportion, variance, measure.n), np.nan
        )
        figures |= {
            name: flag & sampled for name, flag in nchs_flags(proportion, variance, measure.n, df).items()
        }
    return figures


def summarise_difference(first: Measure, less: Measure, confidence: float, design_df: int) -> Figures:
    """The columns for one estimate less another. It has the fewer degrees of freedom of the two."""
    figures = _summarise([first, less], confidence, design_df)
    unknown = np.full(len(first.n), np.nan)
    covariance = np.where(np.isnan(figures["se"]), np.nan, first.errors.covariance(less.errors))
    return figures | {"covariance": covariance, "design_effect": unknown, "effective_n": unknown}


def _summarise(measures: list[Measure], confidence: float, design_df: int) -> Figures:
    """For one measure, or for the first of two less the second."""
    estimate = measures[0].estimate - sum(measure.estimate for measure in measures[1:])
    n = sum(measure.n for measure in measures)
    sampled = np.any([measure.support.sampled for measure in measures], axis=0)
    confined = np.any([measure.support.confined for measure in measures], axis=0)
    unknown = confined | np.isnan(estimate)
    se = np.where(unknown, np.nan, _standard_error([measure.errors for measure in measures]))
    # What raking fixes has no variance, though rounding leaves a trace.
    exact = ~sampled & (se <= ROUNDING * np.abs(measures[0].estimate))
    se[exact] = 0.0
    # A group that is wholly observed may still have weights that were raked along with sampled ones.
    df = np.min([np.where(each.support.sampled, each.support.df, design_df) for each in measures], axis=0)
    df[exact | (n == 0)] = 0
    # Without degrees of freedom, a variance of zero shows only that there was nothing to compare.
    se[~exact & (df == 0) & (se <= ROUNDING * np.abs(estimate))] = np.nan
    reach = np.where(exact, 0.0, t_quantile(confidence, df) * se)
    remarks = {
        NO_ANSWERS: np.any([measure.n == 0 for measure in measures], axis=0),
        NO_DENOMINATOR: np.isnan(estimate),
        CONFINED: confined,
        WHOLLY_OBSERVED: exact,
        NO_FREEDOM: df == 0,
        OPEN_INTERVAL: np.isnan(se),
        LOST_REPLICATES: np.any([measure.lost_replicates for measure in measures], axis=0),
        NO_SPREAD: se <= ROUNDING * np.abs(measures[0].estimate),
    }
    design_effect = divide(se**2, measures[0].simple_variance)
    unflagged = np.zeros(len(se), dtype=bool)
    return {
        "estimate": estimate,
        "se": se,
        "df": df,
        "ci_low": estimate - reach,
        "ci_high": estimate + reach,
        "truth": np.full(len(se), np.nan),
        "cv": divide(se, np.abs(estimate)),
        "design_effect": design_effect,
        "effective_n": divide(n, design_effect),
        "n": np.asarray(n),
        "n_missing": np.asarray(sum(measure.n_missing for measure in measures)),
        "se_with_replacement": np.where(
            unknown, np.nan, _standard_error([each.plain_errors for each in measures])
        ),
        "covariance": np.full(len(se), np.nan),
        "suppress": unflagged,
        "review": unflagged,
        "unreliable_complement": unflagged,
        "remark": np.select(list(remarks.values()), list(remarks), ""),
    }


def _standard_error(errors: list[Errors]) -> np.ndarray:
    variance = sum(each.variance for each in errors)
    if len(errors) == 2:
        variance = variance - 2 * errors[0].covariance(errors[1])
    return np.sqrt(np.maximum(variance, 0.0))

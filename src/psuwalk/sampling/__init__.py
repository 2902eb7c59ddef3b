"""The formulas of sampling theory, each written once. They take and return arrays, and know no design."""

from psuwalk.sampling.clusters import optimal_takes, variance_components
from psuwalk.sampling.freedom import satterthwaite_df
from psuwalk.sampling.hajek import hajek_variance
from psuwalk.sampling.intervals import korn_graubard, t_quantile
from psuwalk.sampling.pps import CERTAIN, bounded_shares, pps_probabilities
from psuwalk.sampling.strands import strand_variance

__all__ = [
    "CERTAIN",
    "bounded_shares",
    "hajek_variance",
    "korn_graubard",
    "optimal_takes",
    "pps_probabilities",
    "satterthwaite_df",
    "strand_variance",
    "t_quantile",
    "variance_components",
]

"""Pooled estimates with their standard errors."""

from psuwalk.estimation.rehearsal import rehearse
from psuwalk.estimation.tabulation import Estimates
from psuwalk.estimation.variance import strand_variance

__all__ = ["Estimates", "rehearse", "strand_variance"]

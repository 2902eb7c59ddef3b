"""Pooled estimates with their standard errors."""

from psuwalk.estimation.variance import strand_variance

__all__ = ["strand_variance"]

"""Pooled estimates with their standard errors: from responses, from any weighted table, or in a rehearsal."""

from psuwalk.estimation.rehearsal import rehearse
from psuwalk.estimation.responses import estimate_survey
from psuwalk.estimation.tabulation import Estimates
from psuwalk.estimation.variance import strand_variance
from psuwalk.estimation.weighted_table import estimate_table
from psuwalk.schemas.settings.estimation import EstimationSettings

__all__ = [
    "Estimates",
    "EstimationSettings",
    "estimate_survey",
    "estimate_table",
    "rehearse",
    "strand_variance",
]

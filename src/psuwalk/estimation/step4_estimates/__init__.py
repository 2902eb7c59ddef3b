"""Step 4: estimate each statistic in each domain and group, with its variance and degrees of freedom."""

from psuwalk.estimation.step4_estimates.breakdowns import Breakdown, estimate_breakdowns
from psuwalk.estimation.step4_estimates.estimate import Estimate

__all__ = ["Breakdown", "Estimate", "estimate_breakdowns"]

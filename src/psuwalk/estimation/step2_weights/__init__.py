"""Step 2: adjust each year's weights for nonresponse and to control totals, and pool a window's years."""

from psuwalk.estimation.step2_weights.adjustments import Adjustments, plan_adjustments
from psuwalk.estimation.step2_weights.weighted import Weighted, weigh

__all__ = ["Adjustments", "Weighted", "plan_adjustments", "weigh"]

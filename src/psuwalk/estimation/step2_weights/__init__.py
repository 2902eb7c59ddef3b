"""Step 2: take each year's base weights through their adjustments, and pool a window's years.

adjustments   plans each year's steps from the settings, with `cases`, `collapsing` and the controls
frame_tilt    calibration to the frame, which comes first
steps         what a step is; unknown eligibility, nonresponse and the choice of a person
calibration   control totals, bounds and trimming
chain         carries a year's steps out, and differentiates them
weighted      a window's weights; `replicated` has those of its replicates
"""

from psuwalk.estimation.step2_weights.adjustments import Adjustments, Controls, plan_adjustments
from psuwalk.estimation.step2_weights.frame_tilt import FrameRates
from psuwalk.estimation.step2_weights.replicated import Factors, ReplicateWeights
from psuwalk.estimation.step2_weights.weighted import Weighted, weigh

__all__ = [
    "Adjustments",
    "Controls",
    "Factors",
    "FrameRates",
    "ReplicateWeights",
    "Weighted",
    "plan_adjustments",
    "weigh",
]

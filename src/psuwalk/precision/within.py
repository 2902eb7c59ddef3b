"""The variance of a PSU's estimated level that comes from sampling segments and households in it.

Segments differ by lasting effects, which make up `segment_icc` of the variance within the PSU. Households are
drawn afresh at each visit. Each responds by chance, and respondents take over the weight of the others in
their domain and year.
"""

import numpy as np

from psuwalk.precision.indicators import Floats, Indicator
from psuwalk.precision.stages import LastStages


def visit_variance(indicator: Indicator, stages: LastStages, centre: Floats | float) -> Floats:
    """The variance of one visit's estimate of each PSU's level. `centre` is the level of its domain."""
    return segment_variance(indicator, stages, 1) + household_variance(indicator, stages, centre)


def segment_variance(indicator: Indicator, stages: LastStages, visits: int) -> Floats:
    """What the draw of segments adds to the variance of the sum of so many visits' estimates.

    Visits go round the PSU's segments before they come back to one. A segment with probability p is then
    drawn floor(visits p) times or once more, and the variance of that count is all that remains.
    """
    probability = np.where(stages.segments > 0, np.minimum(stages.segments * stages.segment_share, 1.0), 1.0)
    part = (visits * probability) % 1
    between, _ = _split(indicator, stages)
    return between * stages.segment_share * part * (1 - part) / probability**2


def household_variance(indicator: Indicator, stages: LastStages, centre: Floats | float) -> Floats:
    """What the draw of households, and their response, add to the variance of one visit's estimate.

    A household counts with its answer less `centre`, over `asked`, if it is in the base, and else with 0.
    The draw acts on the variance of that within a segment, and response on its mean square.
    """
    between, within = _split(indicator, stages)
    offset = (indicator.level - centre) ** 2 + indicator.between + between * (1 - stages.segment_share)
    spread = (within + (1 - indicator.asked) * offset) / indicator.asked
    square = (within + offset) / indicator.asked
    sampled = np.where(stages.sampled == 0, np.inf, stages.sampled)
    drawn = np.where(stages.segments > 0, np.minimum(stages.segments * stages.segment_share, 1.0), 1.0)
    unsampled = np.maximum(1 / sampled - 1 / np.maximum(stages.households * drawn, 1), 0)
    return spread * unsampled + square * (1 / stages.response_rate - 1) / sampled


def _split(indicator: Indicator, stages: LastStages) -> tuple[Floats, Floats]:
    """The variances of segments' effects and of households within segments. A lone segment has no effect."""
    total = indicator.within / (1 - indicator.segment_icc * stages.segment_share)
    return total * indicator.segment_icc, total * (1 - indicator.segment_icc)

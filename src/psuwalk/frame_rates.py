"""The rates that the frame knows of every PSU, as scores that can be compared within a domain."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from psuwalk.errors import name_some, raise_faults, suggest
from psuwalk.sampling import CERTAIN
from psuwalk.sampling.sums import divide, sum_by

SETTING = "estimation.calibrate_to_frame"
CLIP = 2.5
"""In standard deviations. Without it, one PSU with a prison or a college would settle its domain's tilt."""


def frame_scores(psus: pd.DataFrame, names: Sequence[str], setting: str = SETTING) -> np.ndarray:
    """Each count over the size, and then the logarithm of the size, at [PSU, rate].

    Rates are standardised within each domain of each design period, over the PSUs that are left to chance and
    weighted by their sizes. They are then clipped, and centred again, so that their true mean is 0. A score
    is 0 in any other PSU, where the rate does not vary, and in a period whose frame lacks the count.

    `psus` has `domain`, `size`, `probability` and the counts, and across a redesign `period`.
    """
    counts, size = read_counts(psus, names, setting), psus["size"].to_numpy(dtype=float)
    drawn = psus["probability"].between(0, CERTAIN, inclusive="neither").to_numpy() & (size > 0)
    group = psus.groupby(list(psus.columns.intersection(["period", "domain"]))).ngroup().to_numpy()
    share = divide(size * drawn, np.bincount(group, size * drawn)[group], 0.0)

    def mean(values: np.ndarray) -> np.ndarray:
        return sum_by(group, share * values)[:, group]

    rates = np.vstack([divide(counts.T, size, 0.0), np.log(np.where(drawn, size, 1.0))])
    centre = mean(rates)
    spread = np.sqrt(mean((rates - centre) ** 2))
    scores = divide(rates - centre, spread * (spread > 1e-9 * np.abs(centre)), 0.0).clip(-CLIP, CLIP)
    return ((scores - mean(scores)) * drawn).T


def lacking_counts(psus: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Whether the frame of each design period (the rows) has no value at all of each count."""
    period = psus["period"] if "period" in psus else pd.Series(1, psus.index)
    return psus[list(dict.fromkeys(names))].isna().groupby(period).all()


def read_counts(psus: pd.DataFrame, names: Sequence[str], setting: str = SETTING) -> np.ndarray:
    """The counts at [PSU, count], or an error that names those that are unknown or incomplete."""
    numbers = psus.select_dtypes("number").columns
    raise_faults(
        [
            f'{setting} names "{name}", which is not among frame.counts or frame.rates.'
            + suggest(name, numbers)
            + " An issued sample has those that were declared when its design period began."
            * ("period" in psus)
            for name in names
            if name not in numbers
        ]
    )
    lacking = lacking_counts(psus, names)
    counts = psus[list(lacking)].astype(float)
    period = psus["period"] if "period" in psus else np.ones(len(psus), dtype=int)
    counts = counts.mask(lacking.loc[period].to_numpy(bool) & ~lacking.all().to_numpy(bool), 0.0)
    raise_faults(
        [
            f'{setting} names "{name}", which is not a number in {name_some(psus.loc[faulty, "unit_id"])}.'
            for name, faulty in (~np.isfinite(counts)).items()
            if faulty.any()
        ]
    )
    return counts.to_numpy()

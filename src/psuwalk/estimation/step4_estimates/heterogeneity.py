"""What the frame knows of each domain that bears on the variances of its estimates."""

import numpy as np
import pandas as pd

from psuwalk.errors import InputError
from psuwalk.estimation.coding import number
from psuwalk.estimation.faults import require_columns
from psuwalk.sampling import CERTAIN
from psuwalk.sampling.sums import divide, sum_by
from psuwalk.schemas.settings.names import RESERVED

LEAST = 1e-3
"""Added to each standardised variance, so that one rate that is flat in a domain does not rule the mean."""


def frame_counts(psus: pd.DataFrame | None) -> list[str]:
    """The counts and rates that the frame has for every PSU."""
    if psus is None:
        return []
    numbers = psus.select_dtypes("number").drop(columns=list(RESERVED), errors="ignore")
    return [name for name in numbers if np.isfinite(numbers[name].astype(float)).all()]


def describe_domains(psus: pd.DataFrame | None, periods: np.ndarray) -> pd.DataFrame:
    """Each domain's `size`, and the `heterogeneity` of the PSUs in its drawn strata.

    Each count of the frame is taken as a rate of the size, and standardised over the whole frame. Its
    variance within strata is weighted by size. The heterogeneity is the geometric mean of those variances.
    """
    if psus is None:
        return pd.DataFrame({"size": [], "heterogeneity": []}, dtype=float)
    require_columns(psus, ["domain", "stratum", "size", "probability"], "the PSUs")
    names = frame_counts(psus)
    psus = psus[psus["period"].isin(periods)] if "period" in psus else psus.assign(period=1)
    if psus.empty:
        raise InputError("The table of PSUs has none of the design periods of the sample.")
    size = psus["size"].to_numpy(dtype=float)
    drawn = size * psus["probability"].between(0, CERTAIN, inclusive="neither").to_numpy()
    stratum, domain = number(psus["period"], psus["stratum"]), number(psus["domain"])

    def mean(values: np.ndarray, code: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return divide(sum_by(code, weights * values), np.bincount(code, weights), 0.0)

    rates, everywhere = divide(psus[names].to_numpy(dtype=float).T, size, 0.0), np.zeros_like(domain)
    centre = mean(rates, everywhere, size)
    overall = mean((rates - centre) ** 2, everywhere, size)
    varies = (overall > 1e-18 * centre**2).ravel()
    within = mean((rates - mean(rates, stratum, drawn)[:, stratum]) ** 2, domain, drawn)
    logs = np.log(within[varies] / overall[varies] + LEAST)
    domains = psus.groupby(["domain", "period"])["size"].sum().groupby("domain").mean().to_frame()
    return domains.assign(heterogeneity=np.exp(logs.sum(axis=0) / max(len(logs), 1)))

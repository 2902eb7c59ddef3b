"""Strata and allocation: joint annealing (Lisic et al. 2018), and the classical tools."""

from psuwalk.schemas.settings.stratification import AllocationSettings, StratificationSettings, VarianceModel
from psuwalk.stratification.allocation import Allocation, allocate
from psuwalk.stratification.boundaries import find_boundaries
from psuwalk.stratification.design import Strata, design_strata, stratify
from psuwalk.stratification.sample_size import required_n
from psuwalk.stratification.summary import summarise_strata

__all__ = [
    "Allocation",
    "AllocationSettings",
    "Strata",
    "StratificationSettings",
    "VarianceModel",
    "allocate",
    "design_strata",
    "find_boundaries",
    "required_n",
    "stratify",
    "summarise_strata",
]

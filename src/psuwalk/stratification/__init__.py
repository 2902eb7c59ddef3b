"""Strata and allocation: joint annealing (Lisic et al. 2018), and the classical tools."""

from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.stratification.boundaries import find_boundaries
from psuwalk.stratification.design import Strata, design_strata, stratify

__all__ = ["Strata", "StratificationSettings", "design_strata", "find_boundaries", "stratify"]

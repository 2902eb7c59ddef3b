"""Group areas into units of a minimum size: PSUs from counties, or segments from blocks."""

from psuwalk.formation.form import Formation, form_units
from psuwalk.schemas.settings.formation import FormationSettings, MetricWeights

__all__ = ["Formation", "FormationSettings", "MetricWeights", "form_units"]

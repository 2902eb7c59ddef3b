"""The model of design.toml."""

from functools import partial
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from psuwalk.schemas.settings.adjacency import AdjacencySettings
from psuwalk.schemas.settings.comparison import CompareSettings
from psuwalk.schemas.settings.costs import CostSettings
from psuwalk.schemas.settings.declaring import with_columns
from psuwalk.schemas.settings.estimation import EstimationSettings
from psuwalk.schemas.settings.formation import FormationSettings
from psuwalk.schemas.settings.frame import FrameSettings
from psuwalk.schemas.settings.names import (
    NAMING_THE_BLOCKS,
    NAMING_THE_FRAME,
    declared_name,
    with_stored_names,
)
from psuwalk.schemas.settings.operations import ComputeSettings, OperationsSettings
from psuwalk.schemas.settings.precision import PrecisionSettings
from psuwalk.schemas.settings.section import Section
from psuwalk.schemas.settings.selection import HouseholdSettings, SegmentSettings, check_last_stage
from psuwalk.schemas.settings.sizing import SizeSettings
from psuwalk.schemas.settings.stratification import StratificationSettings
from psuwalk.schemas.settings.walk import DrawSettings, WalkSettings


class Design(Section):
    """One survey's design. Paths are relative to the design file."""

    name: Annotated[str, Field(min_length=1)] = "survey"
    """What the report and the deployments call this design."""
    seed: Annotated[int, Field(ge=0, lt=2**53)] = 1
    """Decides the search for strata, and also the sample unless `draw.seed` is given. Fix the sample's seed
    in advance: a seed picked for the sample it gives is not random."""
    frame: FrameSettings
    adjacency: AdjacencySettings = Field(default_factory=AdjacencySettings)
    formation: FormationSettings
    stratification: StratificationSettings
    walk: WalkSettings = Field(default_factory=WalkSettings)
    draw: DrawSettings = Field(default_factory=DrawSettings)
    segments: SegmentSettings | None = None
    households: HouseholdSettings | None = None
    precision: PrecisionSettings = Field(default_factory=PrecisionSettings)
    estimation: EstimationSettings = Field(default_factory=EstimationSettings)
    compare: CompareSettings = Field(default_factory=CompareSettings)
    costs: CostSettings = Field(default_factory=CostSettings, validate_default=True)
    size: SizeSettings = Field(default_factory=SizeSettings)
    operations: OperationsSettings = Field(default_factory=OperationsSettings)
    compute: ComputeSettings = Field(default_factory=ComputeSettings)

    @property
    def draw_seed(self) -> int:
        """The seed of every draw of a sample."""
        return self.seed if self.draw.seed is None else self.draw.seed

    @property
    def pooled_years(self) -> int:
        """The years that a published figure pools."""
        return self.precision.window or self.estimation.window or self.draw.years

    @property
    def fitted_variables(self) -> list[str]:
        """The counts that the strata, or the walk, are made to estimate well."""
        strata = self.stratification.variables if self.stratification.is_fitted else []
        return list(dict.fromkeys([*strata, *(self.walk.variables if self.draw.scheme == "walk" else [])]))

    @model_validator(mode="after")
    def _check_last_stage(self) -> Self:
        check_last_stage(self.segments, self.households)
        return self

    @model_validator(mode="after")
    def _declare_columns(self) -> Self:
        """Read the columns that the strata and the sort name, and keep the PSUs inside the given strata."""
        strata, formation = self.stratification, self.formation
        if strata.probability and formation.min_size and formation.assignment is None:
            raise ValueError(
                "stratification.probability belongs to your own PSUs: set formation.min_size = 0, "
                "or list them in formation.assignment"
            )
        within = list(dict.fromkeys([*formation.within, *strata.given]))
        spelt = partial(declared_name, self.frame)
        labels, sorts = list(map(spelt, within)), list(map(spelt, self.draw.sort_by))
        frame = with_columns(self.frame, labels, sorts, strata.probability and spelt(strata.probability))
        vars(self).update(frame=frame, formation=formation.model_copy(update={"within": within}))
        return self

    @model_validator(mode="after")
    def _use_stored_names(self) -> Self:
        """A variable called `stratum` is `frame_stratum` in the tables, and so in the settings too."""
        for key, places in NAMING_THE_FRAME.items():
            vars(self)[key] = with_stored_names(getattr(self, key), places, self.frame)
        if self.segments:
            vars(self)["segments"] = with_stored_names(self.segments, NAMING_THE_BLOCKS, self.segments.frame)
        return self

    @field_validator("costs")
    @classmethod
    def _take_prices_from_compare(cls, costs: CostSettings, info: ValidationInfo) -> CostSettings:
        compare = info.data.get("compare")
        return costs.with_compare_prices(compare.new_psu_cost, compare.kilometre_cost) if compare else costs

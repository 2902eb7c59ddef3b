"""What a run would refuse of given strata, as far as the frame's areas show it."""

import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.errors import InputError
from psuwalk.notes import Note
from psuwalk.schemas.settings.design import Design
from psuwalk.stratification.design import design_strata


def check_given(areas: pd.DataFrame, design: Design, units: pd.DataFrame | None) -> list[Note]:
    """Make the strata if the PSUs, `units`, are known already, and otherwise refuse what must fail."""
    settings = design.stratification
    if not settings.given or not {*settings.given, *settings.number_columns} <= {*areas, "n_areas"}:
        return []
    if units is not None:
        return _make_strata(units, design)
    _check_for_any_psus(pd.DataFrame(areas).assign(unit_id=areas["area_id"], n_areas=1), design)
    return []


def _check_for_any_psus(areas: pd.DataFrame, design: Design) -> None:
    """Refuse what fails in the same words with the most PSUs that could be formed, and with the fewest."""
    settings, formation = design.stratification, design.formation
    unaimed = settings.model_copy(update={"take_all": [], "take_all_from": {}})
    design = design.model_copy(update={"stratification": unaimed})
    largest = areas.groupby(list({"domain", *settings.given}))["size"].idxmax()
    large = (areas["size"] >= formation.min_size) & (not formation.pins)
    faults = set()
    for units in (areas, areas[large | areas.index.isin(largest)]):
        try:
            _make_strata(units, design)
        except InputError as error:
            faults.add(str(error))
        else:
            return
    if len(faults) == 1:
        raise InputError(faults.pop())


def _make_strata(units: pd.DataFrame, design: Design) -> list[Note]:
    no_links, equal = Graph.from_positions(units["unit_id"], [], []), design.draw.method == "simple_random"
    return design_strata(
        units, no_links, design.stratification, seed=design.seed, equal_probability=equal
    ).notes

"""What a run would refuse of given strata, as far as the frame's areas show it."""

import pandas as pd

from psuwalk.adjacency.graph import Graph
from psuwalk.formation.within import check_one_probability
from psuwalk.notes import Note
from psuwalk.schemas.settings.design import Design
from psuwalk.stratification.design import design_strata
from psuwalk.stratification.given import naming_columns, stratum_names
from psuwalk.stratification.given_samples import stated_samples


def check_given(areas: pd.DataFrame, design: Design, assignment: pd.DataFrame | None) -> list[Note]:
    """Make the strata if the PSUs are known without forming them, and otherwise check their names."""
    settings, formation = design.stratification, design.formation
    if not settings.given or not {*settings.given, *settings.number_columns} <= {*areas, "n_areas"}:
        return []
    if assignment is None and (formation.min_size or formation.pins):
        names = stratum_names(areas, naming_columns(areas, settings.given, "domain"))
        stated_samples(settings.n_per_stratum, sorted(set(names)))
        return []
    if assignment is None:
        assignment = areas[["area_id"]].assign(unit_id=areas["area_id"])
    check_one_probability(areas, assignment, settings.probability)
    rows = pd.DataFrame(areas).merge(assignment[["area_id", "unit_id"]]).assign(n_areas=1).groupby("unit_id")
    numbers = rows[list({"size", "n_areas", *settings.number_columns})].sum(numeric_only=True)
    units = rows[list({"domain", *settings.given})].first().join(numbers).reset_index()
    no_links, equal = Graph.from_positions(units["unit_id"], [], []), design.draw.method == "simple_random"
    return design_strata(units, no_links, settings, seed=design.seed, equal_probability=equal).notes

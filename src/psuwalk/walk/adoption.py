"""Take up a sample of PSUs that was drawn elsewhere, so that it can walk."""

import numpy as np
import pandas as pd

from psuwalk.errors import InputError, list_offenders, raise_faults
from psuwalk.indexes import any_index
from psuwalk.randomness import stream
from psuwalk.schemas.settings.walk import DrawSettings
from psuwalk.walk.draw import Strands, to_table
from psuwalk.walk.placing import deal
from psuwalk.walk.plan import Layout, Plan


@any_index
def adopt_sample(plan: Plan, sample: pd.DataFrame, settings: DrawSettings, *, seed: int) -> pd.DataFrame:
    """A sample that is already in the field, as the year `settings.first_year` that `step_sample` steps on.

    `sample` has a row for each hit, with its `unit_id`. The plan must have independent strands, and the
    probabilities that the sample was drawn with. Then every PSU's expected number of hits stays its
    probability in every later year, however the sample was drawn. That the probabilities were the true ones
    cannot be checked; a column `probability` or `stratum` in the sample is held against the plan's.
    """
    layout = Layout(plan)
    if not layout.independent:
        raise InputError("A sample that was drawn elsewhere needs a plan made with independent_strands=True.")
    if "unit_id" not in sample:
        raise InputError('The sample needs a column "unit_id", with a row for each PSU that was drawn.')
    units = layout.ids.get_indexer(sample["unit_id"].astype("str"))
    raise_faults(_faults(layout, sample, units))

    strands = Strands.standing(layout.certain_strands()[None])
    for stratum in layout.drawn_strata:
        numbers = stream(seed, "adopt", stratum.name).random((2, 1, stratum.n))
        dealt = deal(np.sort(units[np.isin(units, stratum.uncertain)])[None], numbers[0])
        states = layout.chain.enter(dealt, numbers[1]) if settings.scheme == "walk" else None
        strands.fill(0, stratum, Strands.standing(dealt, states))
    return to_table(layout, strands, settings.first_year, settings).assign(method="adopted")


def _faults(layout: Layout, sample: pd.DataFrame, units: np.ndarray) -> list[str]:
    known, ids = units >= 0, sample["unit_id"].astype("str")
    hits = np.bincount(units[known], minlength=len(layout.ids))
    planned = layout.units.iloc[units].set_axis(sample.index)
    stated = pd.to_numeric(sample.get("probability", planned["probability"]), errors="coerce")
    offenders = {
        "The plan has no such PSUs": ids[~known].tolist(),
        "These PSUs have a probability of 0": layout.ids[(hits > 0) & (layout.probability == 0)].tolist(),
        "A certainty PSU must be in the sample once": layout.ids[
            (hits != 1) & (layout.probability == 1)
        ].tolist(),
        "These PSUs have another probability in the plan": ids[
            known & ~np.isclose(stated, planned["probability"], rtol=1e-3, atol=0)
        ].tolist(),
        "These PSUs are in another stratum in the plan": ids[
            known & (sample.get("stratum", planned["stratum"]).astype("str") != planned["stratum"])
        ].tolist(),
        "A stratum's hits must be as many as its probabilities add up to": [
            f"{stratum.name}: {count} for {stratum.n}"
            for stratum in layout.drawn_strata
            if (count := hits[stratum.uncertain].sum()) != stratum.n
        ],
    }
    return [f"{rule}:\n{list_offenders(sorted(found))}" for rule, found in offenders.items() if found]

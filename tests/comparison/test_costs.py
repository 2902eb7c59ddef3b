from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psuwalk.costs import expected_work, total_cost
from psuwalk.errors import InputError
from psuwalk.geography import distance_km
from psuwalk.schemas.settings.costs import PLACEHOLDERS, CostSettings
from psuwalk.workspace.design_file import load_design

DEGREE = float(distance_km(0, 0, 1, 0))


def on_equator(longitudes, domain="A", probability=0.5):
    columns = {"longitude": longitudes, "latitude": 0.0, "domain": domain, "probability": probability}
    return pd.DataFrame(columns)


def test_a_worked_example_has_every_part_of_the_cost():
    """One strand moves a degree and then jumps out of reach, one stays, and B has a certainty PSU."""
    psus = on_equator([0, 1, 5, 9, 5.1], list("AAAAB"), [0.5] * 4 + [1])
    costs = CostSettings(psu=1, new_psu=10, new_team=100, kilometre=2, segment=3, household=5, reach_km=120)
    work = expected_work(np.array([[[0, 3, 4], [1, 3, 4], [2, 3, 4]]]), psus, costs)
    assert work.loc["A"].tolist() == pytest.approx([2, 4 / 3, 3 / 3, DEGREE / 3])
    assert work.loc["B"].tolist() == pytest.approx([1, 1 / 3, 1 / 3, 0])
    cost = total_cost(work.assign(segments=8, households=80), costs)
    assert cost["A"] == pytest.approx(2 + 40 / 3 + 100 + 2 * DEGREE / 3 + 24 + 400)


def test_a_psu_with_two_hits_is_worked_twice_and_opened_once():
    work = expected_work(np.array([[[0, 2], [1, 1]]]), on_equator([0, 1, 2]), CostSettings(reach_km=120))
    assert work.loc["A"].tolist() == pytest.approx([2, 3 / 2, 1, DEGREE])


def test_a_single_year_opens_every_psu_and_hires_every_team():
    work = expected_work(np.array([[[0, 1]]]), on_equator([0, 1, 2]), CostSettings())
    assert work.loc["A"].tolist() == [2, 2, 2, 0]


@given(st.integers(1, 5), st.integers(0, 1000), st.sampled_from([0, 60, 150, 1e9]))
def test_as_many_teams_are_kept_as_any_pairing_keeps_and_they_move_least(strands, seed, reach):
    random = np.random.default_rng(seed)
    x = random.uniform(0, 5, 9)
    before, after = (random.permutation(9)[:strands] for _ in range(2))
    pairings = [DEGREE * np.abs(x[before] - x[list(order)]) for order in permutations(after)]
    hired, km = min(((own > reach).sum(), own[own <= reach].sum()) for own in pairings)
    work = expected_work(np.array([[before, after]]), on_equator(x), CostSettings(reach_km=reach)).loc["A"]
    assert 2 * work["new_teams"] == pytest.approx(strands + hired)
    assert 2 * work["kilometres"] == pytest.approx(km)
    assert 2 * work["new_psus"] == pytest.approx(strands + len(set(after) - set(before)))


def test_only_the_placeholders_that_enter_a_cost_are_named():
    costs = CostSettings(psu=0, new_psu=1, new_team=2, reach_km=3, kilometre=4)
    assert "placeholder prices (segment = 500, household = 200)" in costs.caveat()
    assert costs.caveat(segments=False, households=False) == ""
    for name, price in PLACEHOLDERS.items():
        assert f"Placeholder: {price:,g}." in " ".join(CostSettings.model_fields[name].description.split())


def test_the_prices_under_compare_feed_the_costs_and_may_not_contradict_them():
    costs = load_design(None, ["compare.new_psu_cost=7", "costs.kilometre=3"]).costs
    assert (costs.new_psu, costs.kilometre) == (7, 3)
    assert "new_psu" not in costs.caveat()
    with pytest.raises(InputError, match=r"costs\.kilometre is 3 but compare\.kilometre_cost is 4"):
        load_design(None, ["compare.kilometre_cost=4", "costs.kilometre=3"])

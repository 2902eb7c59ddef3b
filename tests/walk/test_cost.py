import numpy as np
import pytest
from scipy.optimize import linprog

from tests.walk.designs import line, planned


@pytest.mark.parametrize("sizes", [[10, 45, 6, 14, 40, 5, 9], [40, 5, 30, 8, 12, 35]])
def test_a_stay_costs_a_psus_share_of_the_strands_and_not_of_the_flow(sizes):
    """With several strands, a large PSU has more of the flow than of the strands, so its stays are cheap."""
    plan = planned(sizes, 2, line(len(sizes)), steps=1, stay_price=0.0, travel_price=0.0)
    weight, probability = plan.weights["poisson_weight"].to_numpy(), plan.weights["probability"].to_numpy()
    price = probability / 2 / weight
    stays = plan.transitions.query("from_id == to_id")
    cost = price[stays["from_id"].astype(int)] @ stays["flow"]

    origin, end = np.nonzero(abs(np.subtract.outer(range(len(sizes)), range(len(sizes)))) <= 1)
    balance = np.vstack([np.equal.outer(range(len(sizes)), side) for side in (origin, end)])
    best = linprog(price[origin] * (origin == end), A_eq=balance, b_eq=np.tile(weight, 2))
    assert cost == pytest.approx(best.fun, rel=1e-6)

"""One annealing chain, with the temperatures and the length that suit its problem."""

import numpy as np

from psuwalk.stratification.annealer import ACCEPTANCE, Ground, anneal, new_state
from psuwalk.stratification.apportion import round_shares
from psuwalk.stratification.arrays import Floats
from psuwalk.stratification.domain import Design, Partition
from psuwalk.stratification.problem import Problem

# Temperatures are these multiples of the norm over the number of units, the scale of one unit's move.
FREE_HEAT = (0.3, 0.03, 0.05, 0.002)
CONTIGUOUS_HEAT = (3.0, 0.5, 2.0, 0.05)
STEPS = 16
MOVES = 600_000
MOST_SWEEPS = 2000
SWEEPS_PER_CHOICE = 40


def default_chains(units: int) -> int:
    """Small problems are rugged and cheap, so they get more chains."""
    return 4 if units <= 1000 else 2 if units <= 20_000 else 1


def run_chain(problem: Problem, strata: int, generator: np.random.Generator) -> Design:
    """Anneal from a fresh start, and give the best design seen.

    A whole strand is a far larger step than one unit, so strata would settle around whatever allocation
    they began with. The allocation therefore takes fractions at first, and is rounded half way.
    """
    start = problem.start(strata, generator)
    ground = problem.ground(start.labels)
    state = new_state(ground, start.labels, start.strands.astype(np.float64))
    labels, strands, score = state.labels.copy(), state.strands.copy(), np.full(2, np.inf)
    trace = []
    for whole, schedule in _schedules(problem, ground, len(strands)):
        if whole:
            state.strands[:] = round_shares(state.strands, 0 if ground.free_n else problem.strands)
        rows = np.zeros((len(schedule), ACCEPTANCE + 1))
        anneal(
            problem.aim,
            problem.limits,
            ground,
            state,
            schedule,
            whole,
            generator,
            labels,
            strands,
            score,
            rows,
        )
        trace.append(np.c_[schedule[:, 2], rows])
    steps = np.concatenate(trace)
    steps[:, 0] = np.cumsum(steps[:, 0])
    return Design(Partition(labels, strands.astype(np.int64)), start, float(score[1]), steps)


def _schedules(problem: Problem, ground: Ground, strata: int) -> list[tuple[bool, Floats]]:
    """Each phase: whether its allocation is whole, and its rows of heat, hardness and sweeps."""
    scoring = (True, np.zeros((1, 3)))
    if strata == 1:
        return [scoring]
    units = len(problem.measure)
    choices = min(ground.peers.max(initial=1) - 1, 16)
    sweeps = max(min(MOVES / units, MOST_SWEEPS), SWEEPS_PER_CHOICE * choices) if choices else MOST_SWEEPS
    each = max(round(problem.settings.effort * sweeps / (2 * STEPS)), 1)
    first, second, third, last = np.array(CONTIGUOUS_HEAT if ground.contiguous else FREE_HEAT) / units
    fractional = np.c_[np.geomspace(first, second, STEPS), np.geomspace(1, 4, STEPS), np.full(STEPS, each)]
    whole = np.c_[np.geomspace(third, last, STEPS), np.geomspace(2, 30, STEPS), np.full(STEPS, each)]
    whole[-2:, :2] = [[0, 1e3], [0, 1e6]]
    return [scoring, (False, fractional), (True, whole)]

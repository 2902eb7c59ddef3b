"""The exact law of a walk, worked out in two ways that the tests hold against each other.

`Model` is the method on paper, applied to a plan's stored tables; it is quick enough for every variant.
`explore` runs the product's own code down every branch that its random numbers can take.
"""

import itertools
import math
import sys
from collections import defaultdict

import numpy as np


def eliminate(chances, positions):
    """Let each row pass through these states, without a subtraction that would lose a rare way out."""
    chances = chances.copy()
    for position in positions:
        onward = chances[position].copy()
        onward[position] = 0.0
        if onward.any():
            entering = chances[:, position].copy()
            chances[:, position] = 0.0
            chances += np.outer(entering, onward / onward.sum())
    return chances


class Model:
    """The joint law of one stratum's strands, as an array with an axis of states for each strand."""

    def __init__(self, plan):
        units = plan.weights[plan.weights["poisson_weight"] > 0]
        self.ids, self.probability = units["unit_id"].tolist(), units["probability"].to_numpy()
        self.n = round(self.probability.sum())
        steps = plan.transitions.fillna({"previous_id": ""})
        self.states = sorted(set(zip(steps["from_id"], steps["previous_id"], strict=True)))
        self.unit = np.array([self.ids.index(unit) for unit, _ in self.states])
        self.chances, self.mass = np.zeros((len(self.states),) * 2), np.zeros(len(self.states))
        for step in steps.itertuples():
            source = self.states.index((step.from_id, step.previous_id))
            target = self.states.index((step.to_id, step.from_id if step.previous_id else ""))
            self.chances[source, target] = step.probability
            self.mass[source] += step.flow

    def first_year(self):
        law = np.zeros((len(self.states),) * self.n)
        for units in itertools.permutations(range(len(self.ids)), self.n):
            block = np.ix_(*(np.flatnonzero(self.unit == unit) for unit in units))
            law[block] = math.prod(self.mass[states] for states in block)
        return law / law.sum()

    def next_year(self, law):
        for strand in range(self.n):
            before, law = np.moveaxis(law, strand, -1), np.zeros_like(law)
            after = np.moveaxis(law, strand, -1)
            for held in itertools.combinations(range(len(self.ids)), self.n - 1):
                landing = eliminate(self.chances, np.flatnonzero(np.isin(self.unit, held)))
                for others in itertools.permutations(held):
                    block = np.ix_(*(np.flatnonzero(self.unit == unit) for unit in others))
                    after[block] = before[block] @ landing
        return law

    def inclusion(self, law):
        strands = (np.moveaxis(law, strand, 0).reshape(len(law), -1).sum(axis=1) for strand in range(self.n))
        return np.bincount(self.unit, sum(strands), len(self.ids))


def assert_exact(plan, years=5):
    """Every year's probabilities are the stated ones, and the whole law never changes."""
    model = Model(plan)
    law = first = model.first_year()
    for _ in range(years):
        np.testing.assert_allclose(model.inclusion(law), model.probability, rtol=0, atol=1e-12)
        np.testing.assert_allclose(law, first, rtol=0, atol=1e-12)
        law = model.next_year(law)


class _Uniform:
    """A uniform number known only by the comparisons made with it so far."""

    def __init__(self, script):
        self.script, self.low, self.high, self.scale = script, 0.0, 1.0, 1.0

    def __mul__(self, factor):
        self.scale *= factor
        return self

    def __lt__(self, limit):
        limit /= self.scale
        if not self.low < limit < self.high:
            return limit >= self.high
        below = self.script.decide()
        self.low, self.high = (self.low, limit) if below else (limit, self.high)
        return below


class _PausedError(Exception):
    """The code asked for a number beyond its script. The argument is all that it had in mind then."""


class _Script:
    """Stands in for a generator, or for one replicate's array of uniform numbers."""

    def __init__(self, decisions, allowed):
        self.decisions, self.allowed, self.made, self.numbers = list(decisions), allowed, 0, []

    def decide(self):
        if self.made == len(self.decisions):
            self.decisions.append(True)
        self.made += 1
        return self.decisions[self.made - 1]

    def random(self, *_):
        if len(self.numbers) == self.allowed:
            variables = sys._getframe(1).f_locals
            raise _PausedError(
                tuple(
                    value.tobytes() if isinstance(value, np.ndarray) else value
                    for name, value in variables.items()
                    if name != "hops" and not isinstance(value, _Script | _Uniform)
                )
            )
        self.numbers.append(_Uniform(self))
        return self.numbers[-1]

    __getitem__ = random

    def __len__(self):
        return 1


def explore(run):
    """The exact law of what `run(numbers)` returns, even if it can loop without end.

    The points at which the code asks for a number, told apart by its local variables, are the states of a
    finite Markov chain, whose ends are the results.
    """
    queue, position, arcs = [([], 0)], {}, defaultdict(float)
    results = {}
    for node, (prefix, allowed) in enumerate(queue):
        branches = [prefix] if prefix is not None else []
        while branches:
            script = _Script(start := branches.pop(), allowed)
            try:
                key, onward = run(script), None
            except _PausedError as paused:
                key, onward = paused.args, script.decisions
            branches += [[*script.decisions[:made], False] for made in range(len(start), script.made)]
            if key not in position:
                position[key] = len(queue)
                queue.append((onward, allowed + 1))
                if onward is None:
                    results[key] = position[key]
            arcs[node, position[key]] += script.numbers[-1].high - script.numbers[-1].low if allowed else 1.0
    chances = np.zeros((len(queue), len(queue)))
    for arc, chance in arcs.items():
        chances[arc] = chance
    ends = eliminate(chances, range(1, len(queue)))[0]
    return {result: ends[node] for result, node in results.items()}

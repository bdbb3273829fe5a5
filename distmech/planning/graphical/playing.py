"""Runs of a graphical model under given policies, and an answer for the agents that a stop left without one.

Valuing a policy exactly costs about as much as finding the best one. So after a time limit or Ctrl-C the unfinished
agents get a policy over their own states, and their values come from simulating everyone.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from distmech.core.arrays import Floats, Ints, last_at_most, offsets
from distmech.mdp.flow import discount_leak
from distmech.mdp.part_tables import PartTables
from distmech.planning.graphical.model import Graphical
from distmech.planning.graphical.problem import PolicyTable

_LOOKAHEAD = 12
"""The sweeps behind a stopgap policy, which must take no time to find."""
_TAIL = 1e-4
"""A run ends when the discount has fallen to this, or after `_MOST_STEPS`."""
_MOST_STEPS = 2_000
_DRAWS = 4_000_000
"""Agents times steps times runs: a fraction of a second."""
_FEWEST_RUNS, _MOST_RUNS = 16, 2_000


class Players:
    """All the agents at once, on an array with a row for each one's state and then for each one's action.

    After `steps` steps the last reward is taken to go on for ever. `bias` is the most by which that moves each value.
    """

    def __init__(self, model: Graphical, policies: Mapping[str, PolicyTable], steps: int) -> None:
        parts, count = model.tables, len(model.tables)
        state = {name: number for number, name in enumerate(parts)}
        terms = [term for part in parts.values() for term in part.rewards]

        def rows(actor: str | None, agents: Sequence[str]) -> list[int]:
            return ([] if actor is None else [count + state[actor]]) + [state[name] for name in agents]

        self._acting = _Tables([(policies[name].table, rows(None, policies[name].agents)) for name in parts], count)
        self._earning = _Tables([(term.table, rows(term.owner, term.parts)) for term in terms], count)
        moves = [(part.moves, rows(name, [name, *part.parents])) for name, part in parts.items()]
        self._moving = _Lotteries(moves, count)
        self._starting = _Lotteries([(part.start, []) for part in parts.values()], count)
        self._first_term = offsets([len(part.rewards) for part in parts.values()])
        self._discount, self._steps = model.discount, steps
        ranges = (
            np.array([np.ptp(term.table) for term in terms]) * model.discount**steps / discount_leak(model.discount)
        )
        self.bias: Floats = np.add.reduceat(ranges, self._first_term[:-1])

    def play(self, runs: int, random: np.random.Generator) -> Floats:
        """Each agent's discounted reward in each run."""
        count, discount = len(self.bias), self._discount
        now, earned = np.zeros((2 * count, runs), np.intp), np.zeros((self._first_term[-1], runs))
        for step in range(self._steps + 1):
            now[:count] = (self._moving if step else self._starting).draw(now, random)
            now[count:] = self._acting.entries[self._acting.places(now)]
            weight = discount**step / (1 if step < self._steps else discount_leak(discount))
            earned += weight * self._earning.entries[self._earning.places(now)]
        return np.add.reduceat(earned, self._first_term[:-1])


class _Tables:
    """Many tables laid end to end, each with its leading axes indexed by some rows of the simulation's array."""

    def __init__(self, tables: Sequence[tuple[NDArray[Any], Sequence[int]]], agents: int) -> None:
        self.entries = np.concatenate([table.ravel() for table, _ in tables])
        self._firsts = offsets([table.size for table, _ in tables])[:-1, None]
        number, row, stride = np.array(
            [(0, 0, 0)]
            + [
                (number, row, math.prod(table.shape[axis + 1 :]))
                for number, (table, rows) in enumerate(tables)
                for axis, row in enumerate(rows)
                if table.shape[axis] > 1
            ]
        ).T
        self._strides = sp.csr_array((stride, (number, row)), (len(tables), 2 * agents))

    def places(self, now: Ints) -> Ints:
        places: Ints = self._firsts + self._strides @ now
        return places


class _Lotteries(_Tables):
    """Tables whose last axis holds probabilities. Every row sums to 1, so one running sum serves them all."""

    def __init__(self, tables: Sequence[tuple[Floats, Sequence[int]]], agents: int) -> None:
        super().__init__(tables, agents)
        self._sums = np.concatenate([[0], self.entries.cumsum()])
        self._last = np.array([[table.shape[-1] - 1] for table, _ in tables])

    def draw(self, now: Ints, random: np.random.Generator) -> Ints:
        places = self.places(now)
        bounds, longest = self._sums[places] + random.random(places.shape), int(self._last.max()) + 1
        return last_at_most(self._sums, places, places + self._last, bounds, longest) - places


def stopgap(name: str, part: PartTables, discount: float) -> PolicyTable:
    """The best policy for a few steps, if the others' states were drawn uniformly at each."""
    moves = part.moves.mean(tuple(range(2, part.moves.ndim - 1)))
    own = [term.table for term in part.rewards if term.parts[0] == name]
    reward = sum(table.mean(tuple(range(2, table.ndim))) for table in own) + np.zeros(moves.shape[:2])
    action_values = reward
    for _ in range(_LOOKAHEAD):
        action_values = reward + moves @ (discount * action_values.max(0))
    return PolicyTable((name,), action_values.argmax(0).astype(np.min_scalar_type(len(moves) - 1)))


@dataclass(frozen=True)
class SimulatedValues:
    """`totals[agent, run]`, and for each agent the most that cutting the runs short can have changed their mean."""

    totals: Floats
    bias: Floats

    def of(self, agents: Sequence[int]) -> tuple[float, float]:
        """The value of these agents together, and its standard error plus the bias."""
        runs = self.totals[agents].sum(0)
        return float(runs.mean()), float(runs.std(ddof=1) / math.sqrt(len(runs)) + self.bias[agents].sum())


def simulate(model: Graphical, policies: Mapping[str, PolicyTable], seed: int) -> SimulatedValues:
    """As many runs as take a fraction of a second."""
    steps = min(math.ceil(math.log(_TAIL) / math.log(max(model.discount, _TAIL))), _MOST_STEPS)
    runs = min(max(_DRAWS // (len(model.tables) * steps), _FEWEST_RUNS), _MOST_RUNS)
    players = Players(model, policies, steps)
    return SimulatedValues(players.play(runs, np.random.default_rng(seed)), players.bias)

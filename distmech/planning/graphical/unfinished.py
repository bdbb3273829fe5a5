"""An answer for the agents that a time limit or Ctrl-C left without a policy or a value.

Valuing a policy exactly costs about as much as finding the best one. So these agents get a policy over their own
states, and their values come from simulating everyone.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Floats
from distmech.mdp.part_tables import PartTables
from distmech.planning.graphical.model import Graphical
from distmech.planning.graphical.playing import Players
from distmech.planning.graphical.problem import PolicyTable

_LOOKAHEAD = 12
"""The sweeps behind a stopgap policy, which must take no time to find."""
_TAIL = 1e-4
"""A run ends when the discount has fallen to this, or after `_MOST_STEPS`."""
_MOST_STEPS = 2_000
_DRAWS = 4_000_000
"""Agents times steps times runs: a fraction of a second."""
_FEWEST_RUNS, _MOST_RUNS = 16, 2_000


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

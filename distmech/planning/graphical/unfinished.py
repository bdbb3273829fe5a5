"""An answer for the agents that a time limit or Ctrl-C left without a policy or a value.

Valuing a policy exactly costs about as much as finding the best one. So these agents get a policy over their own
states, and their values come from simulating everyone.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from distmech.model.arrays import Floats, Ints, offsets
from distmech.model.graphical import Graphical
from distmech.model.part_tables import PartTables
from distmech.planning.graphical.problem import Choices

_LOOKAHEAD = 12
_TAIL = 1e-4
"""A run ends when the discount has fallen to this, or after `_MOST_STEPS`."""
_MOST_STEPS = 2_000
_DRAWS = 4_000_000
_FEWEST_RUNS, _MOST_RUNS = 16, 2_000


def stopgap(name: str, part: PartTables, discount: float) -> Choices:
    """The best policy for a few steps, if the others' states were drawn uniformly at each."""
    moves = part.moves.mean(tuple(range(2, part.moves.ndim - 1)))
    own = [term.table for term in part.rewards if term.parts[0] == name]
    reward = sum(table.mean(tuple(range(2, table.ndim))) for table in own) + np.zeros(moves.shape[:2])
    action_values = reward
    for _ in range(_LOOKAHEAD):
        action_values = reward + moves @ (discount * action_values.max(0))
    return Choices((name,), action_values.argmax(0).astype(np.min_scalar_type(len(moves) - 1)))


@dataclass(frozen=True)
class Estimate:
    """`totals[agent, run]`, and for each agent the most that cutting the runs short can have changed their mean."""

    totals: Floats
    bias: Floats

    def of(self, agents: Sequence[int]) -> tuple[float, float]:
        """The value of these agents together, and its standard error plus the bias."""
        runs = self.totals[agents].sum(0)
        return float(runs.mean()), float(runs.std(ddof=1) / math.sqrt(len(runs)) + self.bias[agents].sum())


def simulate(model: Graphical, policies: Mapping[str, Choices], seed: int) -> Estimate:
    """Run all the agents at once, on an array with a row for each one's state and then for each one's action."""
    parts, count, discount = model.tables, len(model.tables), model.discount
    state = {name: number for number, name in enumerate(parts)}
    terms = [term for part in parts.values() for term in part.rewards]

    def rows(actor: str | None, agents: Sequence[str]) -> list[int]:
        return ([] if actor is None else [count + state[actor]]) + [state[name] for name in agents]

    acting = _Tables([(policies[name].table, rows(None, policies[name].agents)) for name in parts], count)
    earning = _Tables([(term.table, rows(term.owner, term.parts)) for term in terms], count)
    moving = _Lotteries([(part.moves, rows(name, [name, *part.parents])) for name, part in parts.items()], count)
    starting = _Lotteries([(part.start, []) for part in parts.values()], count)

    steps = min(math.ceil(math.log(_TAIL) / math.log(discount)), _MOST_STEPS)
    runs = min(max(_DRAWS // (count * steps), _FEWEST_RUNS), _MOST_RUNS)
    random, now, earned = (
        np.random.default_rng(seed),
        np.zeros((2 * count, runs), np.intp),
        np.zeros((len(terms), runs)),
    )
    for step in range(steps + 1):
        now[:count] = (moving if step else starting).draw(now, random)
        now[count:] = acting.entries[acting.places(now)]
        earned += discount**step / (1 if step < steps else 1 - discount) * earning.entries[earning.places(now)]
    firsts = offsets([len(part.rewards) for part in parts.values()])[:-1]
    ranges = np.array([np.ptp(term.table) for term in terms]) * discount**steps / (1 - discount)
    return Estimate(np.add.reduceat(earned, firsts), np.add.reduceat(ranges, firsts))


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
        drawn = self._sums.searchsorted(self._sums[places] + random.random(places.shape), "right") - 1
        return np.asarray(np.minimum(drawn - places, self._last))

"""An agent whose value is bounded by a sum over its actions, from state values and a limit on each state's visits.

Any policy earns start·values plus each visit's advantage, so an action adds at most its advantages times the visits.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.auction.verify.arithmetic import rounding, sum_up
from distmech.auction.verify.bidder import PlainAgent
from distmech.auction.verify.dynamics import OWN_REWARD, Dynamics
from distmech.auction.verify.verdict import finite, require
from distmech.core.arrays import Floats, Sparse

_GRID = 4096
"""The most cells into which a capacity is cut for bounding a knapsack."""
_FIRST_SETS = 16
"""How many sets a quick first pass keeps, to find a good one."""
_NOISE_MULTIPLE = 100
"""An action is an item only if it gains this many times its rounding. Other gains are given to every bundle."""
_MOST_SETS = 1_000_000
"""A proof that needs more sets of one agent's items in memory is refused."""
_LARGEST_EXPONENT = 200
"""Of a capacity's scale, which a capacity of zero would make infinite."""


def steepest_moves(dynamics: Dynamics) -> Sparse:
    """State × state: the largest chance with which any of a state's pairs, when it leaves, goes to each next state."""
    states, pair = dynamics.states, dynamics.entry_pair
    keys, entry = np.unique(dynamics.pair_state[pair] * states + dynamics.moves.indices, return_inverse=True)
    largest = np.zeros(len(keys))
    np.maximum.at(largest, entry, dynamics.moves.data / dynamics.outflow[pair])
    return sp.csr_array((largest, np.divmod(keys, states)), (states, states))


class SeparableBound:
    """The value of a bundle is at most `base` plus the `gain` of each item whose `needs` it covers."""

    def __init__(self, bidder: PlainAgent, proof: dict[str, Any]) -> None:
        dynamics, action = bidder.dynamics, bidder.mdp.pair_action
        values, visits = (finite(proof[key], (dynamics.states,)) for key in ("values", "visits"))
        steepest = steepest_moves(dynamics)
        sources = np.bincount(steepest.indices, minlength=dynamics.states)
        inflow = (steepest.T @ visits) * (1 + rounding(sources) + 2 * dynamics.rounding.max())
        inflow += dynamics.start * (1 + dynamics.start_rounding)
        require(
            visits.min() >= 0 and ((visits > inflow).all() or not dynamics.start.any()),
            f"the visits of agent {bidder.name} are too few",
        )
        # A pair is repeated until it leaves its state. No policy that ends takes one which never could.
        usable = dynamics.reached((dynamics.outflow > 0) & bidder.fits(bidder.needs)[action])
        repeats = np.where(usable, visits[dynamics.pair_state] / dynamics.outflow, 0)
        advantage, error = (each[:, 0] for each in dynamics.advantage(OWN_REWARD, values[:, None]))
        gain = np.bincount(action, np.maximum(advantage + error, 0) * repeats)
        gain *= 1 + rounding(np.bincount(action)) + dynamics.rounding.max()
        noise = _NOISE_MULTIPLE * np.bincount(action, (advantage + error > 0) * error * repeats)
        items = bidder.needs.any(axis=1) & (gain > noise + bidder.budget.accuracy / len(gain))
        self.base = sum_up([*map(float, dynamics.at_start(values)), *gain[~items]])
        self.gain, self.needs = gain[items], bidder.needs[items]
        require((self.needs > 0).sum(axis=0).max(initial=0) <= 1, f"two items of agent {bidder.name} share a resource")
        self._weights, self._limit, self._name = self.needs @ bidder.cost, bidder.limit, bidder.name

    def sets_above(self, profit: Floats, floor: float) -> Floats:
        """Every set of items that fits and earns more than `floor`, as rows of 0 and 1."""
        sets, dropped = self._grow(profit, floor, _MOST_SETS)
        require(dropped <= floor, f"agent {self._name} has more than {_MOST_SETS:,} bundles to go through")
        return sets

    def best(self, profit: Floats) -> float:
        profit = np.maximum(profit, 0)
        sets, dropped = self._grow(profit, -1.0, _FIRST_SETS)
        # The margin keeps sets that tie but for rounding from being gone through.
        found = float((sets @ profit).max() * (1 + rounding(2 * len(profit))))
        return found if dropped <= found else float((self.sets_above(profit, found) @ profit).max(initial=found))

    def _grow(self, profit: Floats, floor: float, most: int) -> tuple[Floats, float]:
        """Extend sets item by item, keeping the `most` that could earn most. Also gives a bound on those dropped."""
        weights = self._weights if self._limit.size else np.zeros((len(profit), 1))
        limit = self._limit if self._limit.size else np.zeros(1)
        scale = 2.0 ** np.floor(np.log2(_GRID / limit).clip(max=_LARGEST_EXPONENT))
        cells, room = np.minimum(weights * scale, 2 * _GRID).astype(int), (limit * scale).astype(int)
        # most_from[c, i, r] bounds what the items from i on earn in r cells of capacity c.
        most_from = np.zeros((len(limit), len(profit) + 1, room.max() + 1))
        for capacity, item in ((c, i) for c in range(len(limit)) for i in reversed(range(len(profit)))):
            row, size = most_from[capacity, item], min(cells[item, capacity], room.max() + 1)
            row[:] = after = most_from[capacity, item + 1]
            row[size:] = np.maximum(after[size:], after[: len(row) - size] + max(profit[item], 0))
        sets, dropped = np.zeros((1, len(profit))), -np.inf
        for item in range(len(profit)):
            taken = sets[(sets @ weights + weights[item] <= limit).all(axis=1)]
            taken[:, item] = 1
            sets = np.concatenate([sets, taken])
            left = (room - (sets @ cells).astype(int)).clip(0)
            bound = sets @ profit + most_from[np.arange(len(limit)), item + 1, left].min(axis=1)
            order = np.flatnonzero(bound > floor)
            order = order[(-bound[order]).argsort(kind="stable")]
            sets, dropped = sets[order[:most]], bound[order[most:]].max(initial=dropped)
        return sets, float(dropped)

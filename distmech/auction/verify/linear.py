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
from distmech.auction.verify.verdict import LARGEST_NUMBER, finite, require
from distmech.core.arrays import Floats, Ints, Sparse

_GRID = 4096
"""The most cells into which a capacity is cut for bounding a knapsack."""
_BEAMS = 16, 2048
"""How many sets the first, quick passes keep, to find a good one."""
_STEPS, _STEP_SIZES = 200, (0.5, 0.005)
"""Subgradient steps, and the first and last one's size beside the multipliers'. Poor multipliers only cost time."""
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
        dynamics, action = bidder.dynamics, bidder.pair_activity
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
        gain = np.bincount(action, np.maximum(advantage + error, 0) * repeats, len(bidder.needs))
        gain *= 1 + rounding(np.bincount(action, minlength=len(gain))) + dynamics.rounding.max()
        noise = _NOISE_MULTIPLE * np.bincount(action, (advantage + error > 0) * error * repeats, len(gain))
        items = bidder.needs.any(axis=1) & (gain > noise + bidder.budget.accuracy / len(gain))
        self.base = sum_up([*map(float, dynamics.at_start(values)), *gain[~items]])
        self.gain, self.needs = gain[items], bidder.needs[items]
        require((self.needs > 0).sum(axis=0).max(initial=0) <= 1, f"two items of agent {bidder.name} share a resource")
        self._weights, self._limit, self._name = self.needs @ bidder.cost, bidder.limit, bidder.name

    def sets_above(self, profit: Floats, floor: float) -> Floats:
        """Every set of items that fits and earns more than `floor`, as rows of 0 and 1."""
        return self._grow(profit, floor, None)[0]

    def best(self, profit: Floats) -> float:
        profit, found = np.maximum(profit, 0), -1.0
        for most in (*_BEAMS, None):
            sets, dropped = self._grow(profit, found, most)
            # The margin keeps sets that tie but for rounding from being gone through.
            found = max(found, float((sets @ profit).max(initial=-1) * (1 + rounding(2 * len(profit)))))
            if dropped <= found:
                break
        return found

    def _grow(self, profit: Floats, floor: float, most: int | None) -> tuple[Floats, float]:
        """Extend sets item by item, keeping the `most` that could earn most. Also gives a bound on those dropped."""
        weights = self._weights if self._limit.size else np.zeros((len(profit), 1))
        limit = self._limit if self._limit.size else np.zeros(1)
        gain, spare = np.maximum(profit, 0), rounding(2 * (len(profit) + len(limit)))
        multipliers = _multipliers(gain, weights, limit) if len(limit) > 1 else np.zeros(1)
        if multipliers.any():
            # Whatever the multipliers are, a set that fits also fits this sum of the capacities.
            weights = np.column_stack([weights, weights @ multipliers])
            limit = np.append(limit, limit @ multipliers * (1 + spare))
        cost = weights[:, -1] * multipliers.any()
        order = (-abs(gain - cost)).argsort(kind="stable")
        profit, gain, weights, cost = profit[order], gain[order], weights[order], cost[order]
        beyond_cost = np.append(np.maximum(gain - cost, 0), spare * (gain.sum() + limit[-1] * multipliers.any()))
        beyond_cost = beyond_cost[::-1].cumsum()[::-1]
        scale = 2.0 ** np.floor(np.log2(_GRID / limit).clip(max=_LARGEST_EXPONENT))
        most_from = _tables(gain, np.minimum(weights * scale, 2 * _GRID).astype(int), int((limit * scale).max()) + 1)

        sets, earned, used = np.zeros((1, len(profit)), bool), np.zeros(1), np.zeros((1, len(limit)))
        dropped = -np.inf
        for item in range(len(profit)):
            fits = np.flatnonzero((used + weights[item] <= limit).all(axis=1))
            source = np.append(np.arange(len(sets)), fits)
            taken = np.arange(len(source)) >= len(sets)
            earned = np.append(earned, earned[fits] + profit[item])
            used = np.concatenate([used, used[fits] + weights[item]])
            left = limit * (1 + spare) - used
            to_come = most_from[np.arange(len(limit)), item + 1, (left * scale).astype(int)].min(axis=1)
            if multipliers.any():
                to_come = np.minimum(to_come, left[:, -1] + beyond_cost[item + 1])
            bound = earned + to_come
            kept = np.flatnonzero(bound > floor)
            require(
                len(kept) <= _MOST_SETS,
                f"agent {self._name} has more than {_MOST_SETS:,} bundles to go through, which is too many to verify",
            )
            if most is not None and len(kept) > most:
                kept = kept[(-bound[kept]).argsort(kind="stable")]
                kept, dropped = kept[:most], max(dropped, float(bound[kept[most]]))
            sets, earned, used = sets[source[kept]], earned[kept], used[kept]
            sets[:, order[item]] = taken[kept]
        return sets.astype(float), dropped


def _tables(gain: Floats, cells: Ints, room: int) -> Floats:
    """Entry [c, i, r] bounds what the items from i on earn in r cells of capacity c."""
    most_from = np.zeros((cells.shape[1], len(gain) + 1, room + 1))
    for capacity, item in ((c, i) for c in range(cells.shape[1]) for i in reversed(range(len(gain)))):
        row, size = most_from[capacity, item], min(cells[item, capacity], room + 1)
        row[:] = after = most_from[capacity, item + 1]
        row[size:] = np.maximum(after[size:], after[: len(row) - size] + gain[item])
    return most_from


def _multipliers(gain: Floats, weights: Floats, limit: Floats) -> Floats:
    """A worth for a unit of each capacity, at which the Lagrangian bound is low, by subgradient steps."""
    limit = np.where(limit > 1 / LARGEST_NUMBER, limit, np.inf)
    shares = weights / limit
    worth = best = np.full(len(limit), gain.sum() / (shares.sum() + len(limit)))
    least = np.inf
    for step in np.geomspace(*_STEP_SIZES, _STEPS):
        reduced = gain - shares @ worth
        if (bound := worth.sum() + np.maximum(reduced, 0).sum()) < least:
            best, least = worth, bound
        excess = ((reduced > 0) @ shares - 1).clip(max=1)
        worth = np.maximum(worth + step * max(worth.sum(), step * gain.max(initial=0)) * excess, 0)
    return np.asarray(best / limit)

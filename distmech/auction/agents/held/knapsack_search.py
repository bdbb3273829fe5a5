"""Branch-and-bound for a knapsack, on arrays of nodes.

Each level of the tree decides a few items. A node's bound is Lagrangian, or comes from an exact table. A sweep goes
down the levels and expands the best nodes of each, as a beam search does, but the others wait for a later sweep (cyclic
best-first search; Kao, Sewell and Jacobson 2009). So good sets come early, and the search can be left after any sweep
with a valid bound, and taken up again.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from distmech.auction.agents.held.knapsack import Knapsack, bellman_table
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import KNAPSACK_TIE

_LEVEL_ITEMS = 4
"""With fewer, NumPy's calls cost more than their arithmetic. With more, too many children are made in vain."""
_SUBSETS = (np.arange(1 << _LEVEL_ITEMS) >> np.arange(_LEVEL_ITEMS)[:, None] & 1).astype(float)
_FIRST_WIDTH, _WIDENING, _WIDEST = 32, 4, 2048
"""The nodes of a level that a sweep expands: at first, the factor from sweep to sweep, and what fits in the cache."""
_TICK_NODES = 50_000
_LEVEL_COST = 400
"""Expanding a level at all takes as long as bounding this many nodes."""
_NODES_PER_DUAL, _MOST_DUALS = 2000, 48
"""A level solves one node's relaxation for this many nodes that it keeps, and bounds all by its latest duals."""
_DUALS_AT_ONCE = 4
"""More at one visit to a level would mostly repeat each other."""
_BEST_SETS = 4
"""How many of a sweep's better sets are given. The runners-up spare the master some rounds."""
_MEMORY = 200e6
"""Bytes for waiting nodes, beyond which a search goes depth first. That adds as much again at most."""
_WORD = 48
"""Items whose choices are kept as the bits of one float."""
_MOST_STEPS = 1e10
"""Beyond this total, rounding could blur the steps between whole profits."""

# The rows of an array of nodes. The words come after what is left of each capacity.
_BOUND, _EARNED, _LEFT = 0, 1, 2


class KnapsackSearch:
    """Looks for the best set that earns more than `floor`, or if `enumerating` for all of them.

    `sharing` is the number of searches that are kept at once, which divide the memory among them.
    """

    def __init__(
        self, knapsack: Knapsack, profit: Floats, floor: float, *, enumerating: bool = False, sharing: int = 1
    ) -> None:
        self.floor, self._enumerating = floor, enumerating
        self.no_sets = np.zeros((0, knapsack.items), bool)
        self.nodes = 0
        """How many have been bounded."""
        self._step = 0.0 if enumerating else _step_of(profit[profit > 0])
        self._item_profit = profit
        self._knapsack, self._left = knapsack, slice(_LEFT, _LEFT + len(knapsack.limits))
        duals = np.zeros(1) if knapsack.has_exact_table else knapsack.relaxation.duals(profit, knapsack.limits)
        self._lay_out(profit, duals)

        levels = len(self._changes)
        root = np.zeros((self._changes.shape[1], 1))
        root[self._left, 0] = knapsack.limits
        self._root_duals, self._root_tails = duals, self._tails_at(duals)
        self._duals, self._tails = [duals[None]] * (levels + 1), list(self._root_tails[:, None])
        self._reduced = self._changes[:, _EARNED] + duals @ self._changes[:, self._left]
        self._kept = [0] * (levels + 1)
        self._table = np.zeros((0, 0))
        if knapsack.has_exact_table:
            sizes, room = self._weights[0].astype(np.intp).tolist(), int(knapsack.limits[0])
            self._table = bellman_table(self._profit.tolist(), sizes, room, _LEVEL_ITEMS)
        root[_BOUND] = self._bounds(0, root)
        self._waiting = [root] + [root[:, :0]] * (levels - 1)
        self._most_waiting = _MEMORY / sharing / root.nbytes
        self._widest = int(np.clip(self._most_waiting / (levels << _LEVEL_ITEMS), 1, _WIDEST))
        self._width = min(_FIRST_WIDTH, self._widest)

    @property
    def bound(self) -> float:
        """On the sets that are still to be found. Minus infinity if there is none above the floor."""
        bound = max(nodes[_BOUND].max(initial=-np.inf) for nodes in self._waiting)
        return float(bound) if bound > self._cutoff else -math.inf

    def sweep(self, tick: Callable[[], None]) -> Bools:
        """Gives new sets above the floor as rows, the best first. Unless enumerating, the best is the new floor."""
        first, cutoff = self._first_level(), self._cutoff
        nodes, ticked = self._waiting[0][:, :0], self.nodes
        for level in range(first, len(self._waiting)):
            nodes = self._take_best(level, nodes, cutoff)
            if nodes.shape[1]:
                nodes = self._children(level, nodes, cutoff)
            if self.nodes > ticked + _TICK_NODES:
                ticked = self.nodes
                tick()
        self._width = min(self._width * _WIDENING, self._widest)
        order = (-nodes[_EARNED]).argsort(kind="stable")
        order = order[nodes[_EARNED, order] > self.floor]
        if len(order) and not self._enumerating:
            order, self.floor = order[:_BEST_SETS], float(nodes[_EARNED, order[0]])
        if self.bound == -math.inf:
            # A finished search may be kept for long, and needs neither.
            self._table, self._waiting = np.zeros((0, 0)), [self._waiting[0][:, :0].copy()]
        return self._sets(nodes[self._left.stop :, order])

    # Setting up

    def _lay_out(self, profit: Floats, duals: Floats) -> None:
        """Order the items that could be in a set, and work out how each choice at each level changes a node."""
        knapsack = self._knapsack
        reduced = profit - duals @ knapsack.weights
        most = duals @ knapsack.limits + np.maximum(reduced, 0).sum()
        most += knapsack.rounding * (most + np.maximum(profit, 0).sum() + duals @ knapsack.limits)
        items = np.flatnonzero((most + np.minimum(reduced, 0) > self._cutoff) & (self._enumerating | (profit > 0)))
        # The items that the relaxation is surest of come first, where they hardly widen the tree.
        items = items[(-abs(reduced[items])).argsort(kind="stable")]
        self._items, self._place = items, np.arange(len(items))
        if not (self._enumerating or knapsack.shapes.max(initial=0) + 1 == knapsack.items):
            self._place = _lots(knapsack.shapes[items], profit[items])
        levels = max(math.ceil((self._place.max(initial=0) + 1) / _LEVEL_ITEMS), 1)
        places = np.arange(levels * _LEVEL_ITEMS)
        self._profit = np.bincount(self._place, profit[items], len(places))
        self._weights = np.array([np.bincount(self._place, row, len(places)) for row in knapsack.weights[:, items]])
        change = np.zeros((self._left.stop + math.ceil(len(places) / _WORD), len(places)))
        change[_EARNED], change[self._left] = self._profit, -self._weights
        # The places that only fill up the last level never fit.
        change[_LEFT, self._place.max(initial=-1) + 1 :] = -knapsack.limits[0] - 1
        change[self._left.stop + places // _WORD, places] = 2.0 ** (places % _WORD)
        self._changes = change.reshape(len(change), levels, _LEVEL_ITEMS).swapaxes(0, 1) @ _SUBSETS
        """Level × row of a node × subset of the level's items."""

    def _tails_at(self, duals: Floats) -> Floats:
        """By level: what the undecided items could earn beyond the worth of the capacity that they take."""
        gains = np.append(np.maximum(self._profit - duals @ self._weights, 0), 0)
        rounding = self._knapsack.rounding * (abs(self._profit).sum() + duals @ self._knapsack.limits)
        return np.asarray(gains[::-1].cumsum()[::-_LEVEL_ITEMS] + rounding)

    # Searching

    @property
    def _cutoff(self) -> float:
        """A node is of no interest unless its bound is above this."""
        if self._step and self.floor >= 0:
            steps = float(np.floor(self.floor / self._step * (1 + KNAPSACK_TIE))) + 1
            return max(self.floor, steps * self._step * (1 - self._knapsack.rounding))
        return self.floor if self._enumerating else max(self.floor, self.floor * (1 + KNAPSACK_TIE))

    def _first_level(self) -> int:
        """While memory is short, the search is depth first."""
        counts = np.array([nodes.shape[1] for nodes in self._waiting])
        if counts.sum() <= self._most_waiting:
            return 0
        return int(np.flatnonzero(counts >= min(self._width, counts.max()))[-1])

    def _take_best(self, level: int, new: Floats, cutoff: float) -> Floats:
        """The best of a level's new and waiting nodes. The others wait."""
        nodes = new
        if (waiting := self._waiting[level]).shape[1]:
            if waiting[_BOUND].min() <= cutoff:
                waiting = waiting.compress(waiting[_BOUND] > cutoff, axis=1)
            nodes = np.concatenate([waiting, new], axis=1)
        if nodes.shape[1] <= self._width:
            self._waiting[level] = np.zeros((len(nodes), 0))
            return nodes
        order = (-nodes[_BOUND]).argpartition(self._width)
        self._waiting[level] = nodes.take(order[self._width :], axis=1)
        return np.asarray(nodes.take(order[: self._width], axis=1))

    def _children(self, level: int, nodes: Floats, cutoff: float) -> Floats:
        """Those that fit, and whose bounds are above the cutoff. The root's duals rule most out before they are
        made."""
        needed = cutoff - self._root_tails[level + 1] - nodes[_EARNED] - self._root_duals @ nodes[self._left]
        subset, parent = (self._reduced[level][:, None] > needed).nonzero()
        self.nodes += len(parent) + _LEVEL_COST
        nodes = nodes.take(parent, axis=1)
        nodes += self._changes[level].take(subset, axis=1)
        nodes = nodes.compress(nodes[self._left].min(axis=0) >= 0, axis=1)
        nodes[_BOUND] = self._bounds(level + 1, nodes)
        nodes = nodes.compress(nodes[_BOUND] > cutoff, axis=1)
        self._learn(level + 1, nodes, cutoff)
        return np.asarray(nodes)

    def _bounds(self, level: int, nodes: Floats) -> Floats:
        left = nodes[self._left]
        if self._knapsack.has_exact_table:
            return np.asarray(nodes[_EARNED] + self._table[level].take(left[0].astype(np.intp)))
        by_duals = self._duals[level] @ left
        by_duals += self._tails[level][:, None]
        return np.asarray(nodes[_EARNED] + by_duals.min(axis=0))

    def _learn(self, level: int, nodes: Floats, cutoff: float) -> None:
        """The duals of one node's relaxation bound every node of its level, and those like it closely."""
        self._kept[level] += nodes.shape[1]
        count = min(self._kept[level] // _NODES_PER_DUAL, _DUALS_AT_ONCE)
        if not count or self._knapsack.has_exact_table or level == len(self._waiting):
            return
        self._kept[level] = 0
        profit, undecided = np.zeros(self._knapsack.items), self._items[self._place >= level * _LEVEL_ITEMS]
        profit[undecided] = self._item_profit[undecided]
        for at in range(count):
            duals = self._knapsack.relaxation.duals(profit, nodes[self._left, at * nodes.shape[1] // count])
            self._duals[level] = np.vstack([duals, self._duals[level][: _MOST_DUALS - 1]])
            self._tails[level] = np.append(self._tails_at(duals)[level], self._tails[level][: _MOST_DUALS - 1])
            self.nodes += _NODES_PER_DUAL

    def _sets(self, words: Floats) -> Bools:
        sets = np.zeros((words.shape[1], self._knapsack.items), bool)
        sets[:, self._items] = words.astype(np.int64).T[:, self._place // _WORD] >> self._place % _WORD & 1
        return sets


def whole_step(values: Floats) -> float:
    """The greatest whole number that these are multiples of, or zero."""
    is_whole = (values == values.round()).all() and values.sum() < _MOST_STEPS
    return float(np.gcd.reduce(values.astype(np.int64))) if is_whole else 0.0


def _step_of(profits: Floats) -> float:
    return float(profits[0]) if len(profits) and (profits == profits[0]).all() else whole_step(profits)


def _lots(shapes: Ints, profits: Floats) -> Ints:
    """Each item's place, where items that are alike go together in lots of 1, 2, 4 and so on, and one of the rest.

    Those make up any number of them, in two ways at most.
    """
    seen: dict[tuple[int, float], int] = {}
    lots: dict[tuple[tuple[int, float], int], int] = {}
    places = []
    for kind in zip(shapes.tolist(), profits.tolist(), strict=True):
        seen[kind] = seen.get(kind, 0) + 1
        places.append(lots.setdefault((kind, seen[kind].bit_length()), len(lots)))
    return np.array(places, np.intp)

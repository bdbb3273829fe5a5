"""One winner-determination problem: the auction itself, or a variant that a payment needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from distmech.auction.columns import Columns, leaders
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import SEARCH_ROUNDING, SUPPLY_ROOM
from distmech.optimize.search import Incumbent, Search
from distmech.optimize.subtree import Frontier

Scalar = TypeVar("Scalar", bound=np.generic)

SURE_WEIGHT = 0.999
"""Rounding takes a column with this much weight for settled."""
_IMPROVEMENT_SHARE = 1 / 8
"""A new allocation must be better by this share of what rounding could explain."""


@dataclass(frozen=True)
class Accuracy:
    """How closely a problem is solved, beside its relative gap."""

    scale: float | None = None
    """What the gap is a share of, if not the problem's own value."""
    cap: float = math.inf
    """The most that the gap may come to, as a payment's error must be small beside one agent's worth."""
    finest: float = 0.0
    """The cap is never below this share of the incumbent's magnitude, which the oracles' bounds could not close."""


@dataclass(eq=False)
class Problem:
    """Give `supply` to all but the `absent` agent, which keeps its empty column and whose value does not count.

    `choice` is the best allocation found, and `incumbent` has its value. Until the problem `has_allocation`, that value
    is less than any allocation earns, so a bound that reaches it proves that there is none.
    """

    supply: Floats
    absent: int | None
    incumbent: Incumbent
    choice: Ints
    _: KW_ONLY
    has_allocation: bool = True
    room: Floats | float = 0.0
    """How far the columns may pass the supply."""
    accuracy: Accuracy = field(default_factory=Accuracy)
    settles: int = 0
    """How many payments it is expected to settle."""
    proved: Callable[[], float] = field(default=lambda: math.inf)
    """Gives the best bound of this run."""
    known: float = math.inf
    """A bound from an earlier run."""
    recalled: float = -math.inf
    """What an earlier run found an allocation to earn, whose columns could not be kept."""
    frontier: Frontier | None = None
    """Where an earlier run of the compact method left off."""
    search: Search | None = None

    @property
    def value(self) -> float:
        return self.incumbent.value if self.has_allocation else -math.inf

    @property
    def bound(self) -> float:
        """Minus infinity if it is proved that there is no allocation."""
        bound = min(self.proved(), self.known)
        if self.has_allocation:
            return float(self.incumbent.tightened(bound))
        return -math.inf if bound <= self.incumbent.value else float(bound)

    @property
    def solved(self) -> bool:
        return min(self.proved(), self.known) <= self.incumbent.cutoff

    @property
    def available(self) -> Floats:
        return self.supply + self.room

    def new_search(self) -> Search:
        """A search that closes nodes at this problem's cutoff, and whose bound is this problem's."""
        self.search = search = Search(lambda: self.incumbent.cutoff)
        self.proved = lambda: search.bound
        return search

    def counted(self, by_agent: NDArray[Scalar]) -> NDArray[Scalar]:
        """Without the absent agent's entry."""
        return (
            by_agent if self.absent is None else np.concatenate([by_agent[: self.absent], by_agent[self.absent + 1 :]])
        )

    def propose(self, columns: Columns, choice: Ints) -> None:
        """Keep an allocation if it fits the supply and is better. Of equals, the first stays."""
        value = float(columns.value[self.counted(choice)].sum())
        is_better = value > self.incumbent.value + _IMPROVEMENT_SHARE * self.incumbent.slack
        if is_better and fits(columns.bundle[choice].sum(axis=0), self.available):
            self.adopt(columns, choice)

    def adopt(self, columns: Columns, choice: Ints) -> None:
        """Make this the incumbent. The tolerances follow what it earns, and no other reward."""
        values, incumbent = columns.value[self.counted(choice)], self.incumbent
        magnitude = float(abs(values).sum())
        self.choice, self.has_allocation = choice, True
        incumbent.value, incumbent.slack = float(values.sum()), SEARCH_ROUNDING * magnitude
        incumbent.scale, incumbent.cap = self.accuracy.scale, max(self.accuracy.cap, self.accuracy.finest * magnitude)

    def aim_for(self, cap: float, columns: Columns) -> None:
        """From now on the gap may come to no more than this."""
        self.accuracy = replace(self.accuracy, cap=cap)
        if self.has_allocation:
            self.adopt(columns, self.choice)

    def forget(self, lowest_value: float) -> None:
        """Be without an allocation."""
        self.has_allocation = False
        self.incumbent.value, self.incumbent.scale, self.incumbent.slack = lowest_value, 0.0, 0.0


def fits(taken: Floats, supply: Floats) -> bool:
    return bool((taken <= supply * SUPPLY_ROOM).all())


def rounded(columns: Columns, supply: Floats, start: Ints, rows: Ints, weights: Floats) -> Ints:
    """From `start`, give out the columns in `rows` by falling weight in a relaxed solution, as long as they fit."""
    choice, agent = start.copy(), columns.agent[rows]
    sure = weights > SURE_WEIGHT
    choice[agent[sure]] = rows[sure]
    left = supply * SUPPLY_ROOM - columns.bundle[choice].sum(axis=0)
    if left.min(initial=0) < 0:
        choice, sure = start.copy(), np.zeros(len(rows), bool)
        left = supply * SUPPLY_ROOM - columns.bundle[choice].sum(axis=0)
    served = set(agent[sure].tolist())
    unsure = (~sure).nonzero()[0]
    for at in unsure[(-weights[unsure]).argsort(kind="stable")].tolist():
        if agent[at] not in served:
            after = left + columns.bundle[choice[agent[at]]] - columns.bundle[rows[at]]
            if after.min(initial=0) >= 0:
                choice[agent[at]], left = rows[at], after
                served.add(agent[at])
    return choice


def improved(columns: Columns, supply: Floats, choice: Ints, absent: int | None) -> Ints:
    """Move agents to better columns, the largest gain first, while what is left of the supply allows."""
    choice = choice.copy()
    rows = (columns.agent != absent).nonzero()[0]
    while True:
        rows = rows[columns.value[rows] > columns.value[choice[columns.agent[rows]]]]
        left, held = supply * SUPPLY_ROOM - columns.bundle[choice].sum(axis=0), choice[columns.agent[rows]]
        possible = (columns.bundle[rows] - columns.bundle[held] <= left).all(axis=1).nonzero()[0]
        if not len(possible):
            return choice
        gain = columns.value[rows[possible]] - columns.value[held[possible]]
        best = leaders(columns.agent[rows[possible]], gain, 1)
        moved = False
        for at in possible[best[(-gain[best]).argsort(kind="stable")]].tolist():
            after = left + columns.bundle[held[at]] - columns.bundle[rows[at]]
            if after.min(initial=0) >= 0:
                choice[columns.agent[rows[at]]], left, moved = rows[at], after, True
        if not moved:
            return choice

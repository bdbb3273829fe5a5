"""One winner-determination problem: the auction itself, or a variant that a payment needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from distmech.auction.columns import Offers
from distmech.auction.terms import leaders
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import SEARCH_ROUNDING, SUPPLY_ROOM
from distmech.optimize.search import Incumbent, Search
from distmech.optimize.subtree import Frontier


@dataclass(eq=False)
class Standing:
    """How far a problem is solved."""

    supply: Floats
    absent: int | None
    goal: Incumbent
    _: KW_ONLY
    settles: int = 0
    """How many payments it is expected to settle."""
    proved: Callable[[], float] = field(default=lambda: math.inf)
    """Gives the best bound of this run."""
    known: float = math.inf
    """A bound from an earlier run."""
    frontier: Frontier | None = None
    """Where an earlier run of the compact method left off."""
    search: Search | None = None

    @property
    def bound(self) -> float:
        return float(self.goal.tightened(min(self.proved(), self.known)))

    @property
    def solved(self) -> bool:
        return min(self.proved(), self.known) <= self.goal.cutoff

    def new_search(self) -> Search:
        """A search that closes nodes at this problem's cutoff, and whose bound is this problem's."""
        self.search = search = Search(lambda: self.goal.cutoff)
        self.proved = lambda: search.bound
        return search


@dataclass(eq=False)
class Problem(Standing):
    """`choice` is the best allocation found, as an offer for each agent.

    An `absent` agent keeps its empty bundle. Its value is left out, as a ruinous one would swamp the others'.
    """

    choice: Ints

    @staticmethod
    def starting(
        offers: Offers, supply: Floats, absent: int | None, goal: Incumbent, choice: Ints, settles: int = 0
    ) -> Problem:
        """The problem whose incumbent is `choice`. It sets the goal's value."""
        problem = Problem(supply, absent, goal, choice, settles=settles)
        problem._adopt(offers, choice)
        return problem

    def counted(self, choice: Ints) -> Ints:
        """The offers whose values count."""
        return choice if self.absent is None else np.delete(choice, self.absent)

    def propose(self, offers: Offers, choice: Ints) -> None:
        """Keep an allocation if it fits the supply and is better. Of equals, the first stays."""
        value = float(offers.value[self.counted(choice)].sum())
        if value > self.goal.value + self.goal.slack / 8 and fits(offers.bundle[choice].sum(axis=0), self.supply):
            self._adopt(offers, choice)

    def _adopt(self, offers: Offers, choice: Ints) -> None:
        values = offers.value[self.counted(choice)]
        self.choice, self.goal.value = choice, float(values.sum())
        self.goal.slack = SEARCH_ROUNDING * float(abs(values).sum())


def fits(taken: Floats, supply: Floats) -> bool:
    return bool((taken <= supply * SUPPLY_ROOM).all())


def rounded(offers: Offers, supply: Floats, start: Ints, rows: Ints, weights: Floats) -> Ints:
    """From `start`, give out the offers in `rows` by falling weight in a relaxed solution, as long as they fit."""
    choice, agent = start.copy(), offers.agent[rows]
    sure = weights > 0.999
    choice[agent[sure]] = rows[sure]
    left = supply * SUPPLY_ROOM - offers.bundle[choice].sum(axis=0)
    if left.min(initial=0) < 0:
        choice, sure = start.copy(), np.zeros(len(rows), bool)
        left = supply * SUPPLY_ROOM - offers.bundle[choice].sum(axis=0)
    served = set(agent[sure].tolist())
    unsure = (~sure).nonzero()[0]
    for at in unsure[(-weights[unsure]).argsort(kind="stable")].tolist():
        if agent[at] not in served:
            after = left + offers.bundle[choice[agent[at]]] - offers.bundle[rows[at]]
            if after.min(initial=0) >= 0:
                choice[agent[at]], left = rows[at], after
                served.add(agent[at])
    return choice


def improved(offers: Offers, supply: Floats, choice: Ints, absent: int | None) -> Ints:
    """Move agents to better offers, the largest gain first, while what is left of the supply allows."""
    choice = choice.copy()
    rows = (offers.agent != absent).nonzero()[0]
    while True:
        rows = rows[offers.value[rows] > offers.value[choice[offers.agent[rows]]]]
        left, held = supply * SUPPLY_ROOM - offers.bundle[choice].sum(axis=0), choice[offers.agent[rows]]
        possible = (offers.bundle[rows] - offers.bundle[held] <= left).all(axis=1).nonzero()[0]
        if not len(possible):
            return choice
        gain = offers.value[rows[possible]] - offers.value[held[possible]]
        best = leaders(offers.agent[rows[possible]], gain, 1)
        moved = False
        for at in possible[best[(-gain[best]).argsort(kind="stable")]].tolist():
            after = left + offers.bundle[held[at]] - offers.bundle[rows[at]]
            if after.min(initial=0) >= 0:
                choice[offers.agent[rows[at]]], left, moved = rows[at], after, True
        if not moved:
            return choice

"""The master program: a weight on each offer, a row for each link and each agent. Its duals on the links are prices.

No bound rests on it: at any prices, the worth of the supply plus each agent's best surplus bounds the optimum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distmech.auction.agents.program.pricer import NO_FLOOR
from distmech.auction.terms import leaders
from distmech.constrained.catalogue import Choice, Problem
from distmech.constrained.market import Market
from distmech.core.arrays import Bools, Floats, offsets
from distmech.core.tolerances import PLAN_ROOM, PLAN_TIE, PLAN_ZERO, PRICING_TIE
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual, empty_program

_ENTERING = 4
"""Offers of one agent that join the program at a time."""


@dataclass(frozen=True)
class Mixture:
    """If `confined`, the master had to trade supply at the ends of the price range, so this is no allocation."""

    value: float
    prices: Floats
    choice: Choice
    confined: bool


class Master:
    """One program serves every problem and node, each solve starting from the last."""

    def __init__(self, market: Market) -> None:
        self._market, self._links = market, len(market.contested)
        self._supply, self._absent = np.zeros(self._links), np.zeros(market.agents, bool)
        self._rows, self._open = np.zeros(0, np.intp), np.zeros(0, bool)
        lower = np.append(np.full(self._links, -np.inf), np.ones(market.agents))
        self._simplex = Simplex(empty_program(lower, np.append(self._supply, np.ones(market.agents))), precise=True)
        # The first columns buy and sell each link's supply (Marsten, Hogan and Blankenship 1975).
        self._trades = np.arange(2 * self._links)
        signs = np.repeat([-1.0, 1.0], self._links)
        self._simplex.add_columns(0 * signs, self._trades, self._trades % max(self._links, 1), signs)

    def solve(self, problem: Problem, allowed: Bools, centre: Floats, radius: Floats) -> Mixture | None:
        """The best mixture of the allowed offers, with prices within `radius` of `centre`. None if the solver fails.

        Every agent that takes part must have an allowed offer.
        """
        market, simplex, offers = self._market, self._simplex, self._market.offers
        self._pose(problem, allowed)
        simplex.reprice_columns(self._trades, np.append(-centre, centre * market.contested) - np.tile(radius, 2))
        prices, surplus = centre, market.best(centre, allowed)
        served = np.bincount(offers.agent[self._rows[self._open]], minlength=market.agents) > 0
        self._enter(allowed, prices, np.where(served, surplus - PLAN_ROOM * abs(surplus), NO_FLOOR), 1)
        while True:
            answer = simplex.solve(monitor=market.monitor)
            if not isinstance(answer, PrimalDual):
                return None
            prices, surplus = answer.dual[: self._links].clip(0) * market.contested, answer.dual[self._links :]
            if not self._enter(allowed, prices, surplus, _ENTERING):
                break
            market.monitor.tick()
        traded, weights = np.split(answer.primal, [len(self._trades)])
        earned = weights.clip(0) * offers.value[self._rows]
        used = np.flatnonzero(((weights > PLAN_ZERO) | (earned > PLAN_TIE * abs(earned).sum())) & self._open)
        rows, weights = self._rows[used], weights[used]
        weights = weights / np.bincount(offers.agent[rows], weights)[offers.agent[rows]]
        confined = bool((traded * np.tile(market.contested, 2)).max(initial=0) > PLAN_ROOM)
        return Mixture(float(weights @ offers.value[rows]), prices, Choice(rows, weights), confined)

    def _pose(self, problem: Problem, allowed: Bools) -> None:
        market, simplex = self._market, self._simplex
        supply, absent = np.where(market.contested, problem.supply, np.inf), np.arange(market.agents) == problem.absent
        for link in np.flatnonzero(supply != self._supply).tolist():
            simplex.bound_row(link, -np.inf, supply[link])
        for agent in np.flatnonzero(absent != self._absent).tolist():
            simplex.bound_row(self._links + agent, 1.0 - absent[agent], 1.0 - absent[agent])
        changed = np.flatnonzero(allowed[self._rows] != self._open)
        self._supply, self._absent, self._open = supply, absent, allowed[self._rows]
        upper = np.where(self._open[changed], np.inf, 0)
        simplex.bound_columns(len(self._trades) + changed, np.zeros(len(changed)), upper)

    def _enter(self, allowed: Bools, prices: Floats, surplus: Floats, count: int) -> bool:
        """Add each agent's best offers among those that leave more than its `surplus`."""
        offers = self._market.offers
        gain = offers.value - offers.bundle @ prices
        paying = allowed & (gain - surplus[offers.agent] > PRICING_TIE * abs(offers.value))
        paying[self._rows] = False
        if not len(rows := paying.nonzero()[0]):
            return False
        rows = rows[leaders(offers.agent[rows], gain[rows], count)]
        entries = np.column_stack([offers.bundle[rows], np.ones(len(rows))])
        column, row = entries.nonzero()
        first, place = offsets(np.bincount(column))[:-1], row + (row == self._links) * offers.agent[rows][column]
        self._simplex.add_columns(offers.value[rows], first, place, entries[column, row])
        self._rows, self._open = np.append(self._rows, rows), np.append(self._open, np.ones(len(rows), bool))
        return True

"""The master program of the Dantzig-Wolfe relaxation: a weight on each offer, a row per resource and per agent.

Its duals on the resource rows are prices. No bound rests on it: any prices at all bound the optimum, by the worth
of the supply plus each agent's best surplus.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distmech.auction.market import Market
from distmech.auction.problem import Problem
from distmech.auction.terms import Limits, Terms, leaders
from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.tolerances import ENTERING_GAIN, ZERO_WEIGHT
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual, empty_program

_ENTERING = 4
"""Offers of one agent that join the program at a time."""
_RUINOUS = 1000
"""An empty bundle is ruinous if it loses this many times the size of the best bundle's value."""


@dataclass(frozen=True)
class Mixture:
    """A solution of the master: weights on the offers in `rows`, and the rest of each agent on its empty bundle."""

    value: float
    prices: Floats
    rows: Ints
    weights: Floats
    confined: bool
    """Whether the price range held the prices back. The mixture is then no solution of the relaxation."""


@dataclass(frozen=True)
class PriceRange:
    """Prices may stray only `radius` from `centre` (Marsten, Hogan and Blankenship 1975)."""

    centre: Floats
    radius: float


class Master:
    """One program serves all the problems under the same limits, each solve starting from the last."""

    def __init__(self, market: Market, limits: Limits | None = None, prices: Floats | None = None) -> None:
        self.market, self.limits = market, limits
        self._resources = market.offers.bundle.shape[1]
        self._prices = np.zeros(self._resources) if prices is None else prices
        self._surplus = np.zeros(market.agents)
        self._rows = self._trades = np.zeros(0, np.intp)
        self._supply = np.zeros(self._resources)
        self._absent: int | None = None
        # A column holds an offer's gain over the empty bundle, and a row's slack stands for that bundle. A ruinous
        # empty bundle would cancel the gains' digits, so it gets a column of its own and its row is an equation.
        self._ruinous = market.base < -_RUINOUS * abs(market.most)
        self._reference = np.where(self._ruinous, 0.0, market.base)
        self._simplex = self._start()
        if self._ruinous.any():
            self._add(market.empty[self._ruinous])

    def solve(self, problem: Problem, within: PriceRange | None = None) -> Mixture:
        """The best mixture of all the offers so far."""
        market, reserved = self.market, 0 if self.limits is None else self.limits.reserved.sum(axis=0)
        supply = np.where(market.contested, np.maximum(problem.supply - reserved, 0), np.inf)
        for resource in (supply != self._supply).nonzero()[0].tolist():
            self._simplex.bound_row(resource, -np.inf, supply[resource])
        for agent, share in (self._absent, 1), (problem.absent, 0):
            if agent is not None:
                self._simplex.bound_row(self._resources + agent, share if self._ruinous[agent] else -np.inf, share)
        self._supply, self._absent = supply, problem.absent

        weights, traded = np.zeros(0), np.zeros(0)
        self._enter()
        if within is not None and len(self._rows):
            self._confine(within)
        while len(self._rows):
            answer = self._simplex.solve(monitor=market.monitor)
            if not isinstance(answer, PrimalDual):
                break
            weights, traded = np.delete(answer.primal, self._trades), answer.primal[self._trades]
            self._prices, surplus = np.maximum(answer.dual[: self._resources], 0), answer.dual[self._resources :]
            self._surplus = np.where(self._ruinous, surplus, np.maximum(surplus, 0))
            if not self._enter():
                break
            market.monitor.tick()
        used = (weights > ZERO_WEIGHT).nonzero()[0]
        rows, offers = self._rows[used], market.offers
        reference = self._reference if problem.absent is None else np.delete(self._reference, problem.absent)
        value = reference.sum() + weights[used] @ (offers.value[rows] - self._reference[offers.agent[rows]])
        return Mixture(float(value), self._prices, rows, weights[used], bool(traded.max(initial=0) > ZERO_WEIGHT))

    def _confine(self, within: PriceRange) -> None:
        """Let the master buy more of each resource at the top of its range, and sell at the bottom."""
        if not len(self._trades):
            count = 2 * self._resources
            self._trades = len(self._rows) + np.arange(count)
            signs = np.repeat([-1.0, 1.0], self._resources)
            self._simplex.add_columns(np.zeros(count), np.arange(count), np.arange(count) % self._resources, signs)
        self._simplex.reprice_columns(self._trades, np.append(-within.centre, within.centre) - within.radius)

    def _start(self) -> Simplex:
        upper = np.append(self._supply, np.ones(self.market.agents))
        lower = np.append(np.full(self._resources, -np.inf), np.where(self._ruinous, 1.0, -np.inf))
        return Simplex(empty_program(lower, upper))

    def _enter(self) -> bool:
        """Add the offers that would pay at the last duals."""
        market, offers = self.market, self.market.offers
        terms = Terms(self._prices[None], self.limits)
        surplus = market.surplus(terms)[:, 0]
        reserved = 0.0 if self.limits is None else self.limits.reserved @ self._prices
        promise = surplus - (self._reference - reserved + self._surplus)[offers.agent]
        promise[self._rows] = 0
        rows = (promise > ENTERING_GAIN * abs(offers.value)).nonzero()[0]
        if not len(rows):
            return False
        self._add(rows[leaders(offers.agent[rows], promise[rows], _ENTERING)])
        return True

    def _add(self, rows: Ints) -> None:
        offers = self.market.offers
        agent, taken = offers.agent[rows], offers.bundle[rows]
        if self.limits is not None:
            taken = np.maximum(taken - self.limits.reserved[agent], 0)
        entries = np.column_stack([taken, np.ones(len(rows))])
        column, row = entries.nonzero()
        first = offsets(np.bincount(column))[:-1]
        gain = offers.value[rows] - self._reference[agent]
        self._simplex.add_columns(gain, first, row + (row == self._resources) * agent[column], entries[column, row])
        self._rows = np.concatenate([self._rows, rows])

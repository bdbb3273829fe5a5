"""Column generation by heuristic pricing alone, which brings the master near its optimum before any exact round.

It proves no bound. The Lagrangian bound that the known columns give stands in for one, and the prices at which that is
least are the *centre*. Each round asks at prices between the centre and the master's (Wentges 1997).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmech.auction.heuristics import Heuristics
from distmech.auction.master import MasterSolution
from distmech.auction.node import Node, lagrangian_bound
from distmech.auction.oracle import Effort, Thoroughness
from distmech.auction.pricing import Pricing
from distmech.core.arrays import Floats

_FIRST_SMOOTHING, _MOST_SMOOTHING, _LESS, _MORE = 0.5, 0.95, 0.1, 0.2
"""The centre's weight in the prices falls by `_LESS` when the centre moves, and otherwise `_MORE` of the rest is
added."""
_AFTER_MISSES = 1.0, 0.5, 0.0
"""What that weight is multiplied by, after so many rounds in a row that found no column."""
_MOST_THOROUGH = 3
"""Thorough searches before an exact one, which is what gives a bound."""
_OF_TOLERANCE, _OF_OPEN_GAP, _OF_INTEGER_GAP = 0.25, 0.001, 0.05
"""The master is near enough to the centre's bound within any of these shares: of the gap that is allowed, of the gap to
the proved bound, and of the gap to the incumbent, which no pricing can close."""
_ROUNDING_ROUNDS = 8
_WORTH_ROUNDING = 0.003
"""Holdings are rounded while the incumbent is short of the master by more than this share."""


@dataclass(eq=False)
class Smoothed:
    """A node under heuristic pricing. `estimate` is the bound that the known columns give at the `centre`."""

    node: Node
    centre: Floats
    solution: MasterSolution | None = None
    estimate: float = math.inf
    smoothing: float = _FIRST_SMOOTHING
    misses: int = 0
    has_moved: bool = False

    @property
    def prices(self) -> Floats:
        assert self.solution is not None
        return self.solution.prices + self.smoothing * _AFTER_MISSES[self.misses] * (self.centre - self.solution.prices)

    @property
    def is_exhausted(self) -> bool:
        """Whether the centre has come to be the master's own prices."""
        return self.misses == len(_AFTER_MISSES)

    @property
    def is_near(self) -> bool:
        if self.solution is None or self.is_exhausted:
            return True
        value, incumbent = self.solution.value, self.node.problem.incumbent
        bound = min(self.node.bound, self.node.problem.known)
        shares = (
            _OF_TOLERANCE * incumbent.tolerance(value, incumbent.gap),
            _OF_OPEN_GAP * min(bound - value, abs(value)),
            _OF_INTEGER_GAP * min(value - incumbent.cutoff, _OF_INTEGER_GAP * abs(value)),
        )
        return self.estimate <= max(value + max(shares), incumbent.value)


Solve = Callable[[Smoothed], MasterSolution | None]
"""Solves a node's master."""


class HeuristicPricing:
    def __init__(self, pricing: Pricing, heuristics: Heuristics, precision: Callable[[Node, float], float]) -> None:
        self._pricing, self._heuristics, self._precision = pricing, heuristics, precision

    def run(self, every: list[Smoothed], solve: Solve) -> None:
        """Add columns until a thorough search at each centre finds no more. The nodes have the same decisions."""
        self._search_quickly(every, solve)
        active = [each for each in every if not each.node.heuristic]
        for _ in range(_MOST_THOROUGH):
            if not (active := [each for each in active if each.solution]):
                break
            found = self._ask(active, [each.centre for each in active], Thoroughness.THOROUGH)
            active = list(itertools.compress(active, found))
            for each in active:
                each.misses = 0
            self._search_quickly(active, solve)
        for each in every:
            self._round(each)

    def _search_quickly(self, every: list[Smoothed], solve: Solve) -> None:
        for round_number in itertools.count(1):
            self._pricing.monitor.tick()
            for each in every:
                each.solution = solve(each)
                if round_number % _ROUNDING_ROUNDS == 0:
                    self._round(each)
            if every:
                self._estimate(every, [each.centre for each in every])
            if not (every := [each for each in every if not each.is_near]):
                return
            self._step(every)

    def _step(self, every: list[Smoothed]) -> None:
        prices = [each.prices for each in every]
        found = self._ask(every, prices, Thoroughness.QUICK)
        self._estimate(every, [each.centre for each in every])
        estimates = [each.estimate for each in every]
        self._estimate(every, prices)
        for each, own, has_found, before in zip(every, prices, found, estimates, strict=True):
            each.misses = 0 if has_found else each.misses + 1
            if each.estimate < before or each.is_exhausted:
                each.centre, each.smoothing, each.has_moved = own, max(each.smoothing - _LESS, 0), True
            else:
                each.smoothing = min(each.smoothing + _MORE * (1 - each.smoothing), _MOST_SMOOTHING)

    def _estimate(self, every: list[Smoothed], prices: list[Floats]) -> None:
        best = self._pricing.best_surplus(np.array(prices), every[0].node.decisions)
        for each, own, surplus in zip(every, prices, best.T, strict=True):
            each.estimate = lagrangian_bound(each.node.problem, own, surplus)

    def _ask(self, every: list[Smoothed], prices: list[Floats], thoroughness: Thoroughness) -> list[bool]:
        """Whether a better column was found at each node's prices."""
        pricing, decisions, lists = self._pricing, every[0].node.decisions, np.array(prices)
        margins = [self._precision(each.node, each.solution.value if each.solution else 0) for each in every]
        threshold, known = pricing.best_surplus(lists, decisions) + margins, len(pricing.pool)
        for at, each in enumerate(every):
            if each.node.problem.absent is not None:
                threshold[each.node.problem.absent, at] = np.inf
        pricing.price(lists, threshold.copy(), decisions, Effort(0, min(margins), thoroughness=thoroughness))
        best = pricing.raised_by_new(threshold.copy(), lists, decisions, known)
        return [bool(column.any()) for column in (best > threshold).T]

    def _round(self, each: Smoothed) -> None:
        node, problem, solution = each.node, each.node.problem, each.solution
        if solution is None:
            return
        self._heuristics.round(problem, solution, node.bound)
        if not node.decisions and solution.value - problem.value > _WORTH_ROUNDING * abs(solution.value):
            self._heuristics.round_holdings(problem, solution)

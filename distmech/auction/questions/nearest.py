"""The bundle that a loser comes nearest to winning.

Of all bundles that add to the agent's worth, it is the one for which its value plus the others' optimum on the rest of
the supply is greatest. At any prices that sum is at most the bundle's surplus plus a bound on the others, so only the
bundles above some surplus need be listed, and only a few of those need a problem solved.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmech.auction.branch_and_price import BranchAndPrice
from distmech.auction.decisions import Decisions, Limits
from distmech.auction.node import DualPoint
from distmech.auction.oracle import Effort
from distmech.auction.problem import Problem
from distmech.auction.winner_determination import WinnerDetermination
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import RESULT_NOISE, SUPPLY_ROOM
from distmech.optimize.search import Stopped

_MOST_PROBLEMS = 200
"""Bundles of one agent for which the others' problem is solved."""
_MOST_WORK = 50_000
"""The pricing work that listing one agent's bundles may take, which is a second or two."""
_WIDEST_ROUND = 8


@dataclass
class NearestColumn:
    """A `row` of the pool, and the `problem` of the others beside it, which is None if no bundle was found."""

    row: int = -1
    problem: Problem | None = None
    total: float = -np.inf
    is_complete: bool = False
    """Whether every other bundle was ruled out."""


def nearest_column(search: WinnerDetermination, agent: int, supply: Floats, solved: Sequence[Problem]) -> NearestColumn:
    """For an agent that gets one bundle. The first of the `solved` problems is the auction itself."""
    finder = _Finder(search, agent, supply, solved[0])
    with contextlib.suppress(Stopped):
        finder.run()
    return finder.best


class _Finder:
    def __init__(self, search: WinnerDetermination, agent: int, supply: Floats, whole: Problem) -> None:
        self._search, self._pricing, self._pool = search, search.pricing, search.pricing.pool
        self._agent, self._supply, self._whole = agent, supply, whole
        self._tried: list[tuple[Floats, float]] = []
        """Bundles, each with the most that the others earn beside it, to within the gap."""
        self._points = [DualPoint(0 * supply, self._pricing.most, {})]
        self._note_proof_of(whole)
        most = np.full((self._pricing.agents, len(supply)), np.inf)
        most[agent] = supply
        self._on_sale = Decisions(limits=Limits(most, np.zeros(most.shape)))
        self.best = NearestColumn()

    def run(self) -> None:
        if not len(self._useful_rows()) and not self._find_any():
            return
        if not self._try_known():
            return
        if self.best.problem is not None:
            prices, others = min(self._bounds_on_others(), key=lambda each: each[1] + self._best_surplus(each[0]))
            if not (self._list_above(prices, self.best.total - others) and self._try_known()):
                return
        self.best.is_complete = True

    def _find_any(self) -> bool:
        """Price for free until a bundle is of use. False if that could not be settled."""
        free = np.zeros(len(self._supply))
        for round_number in itertools.count():
            work = self._pricing.work
            is_left = self._price(free, self._least_useful(), Effort(round_number))
            if len(self._useful_rows()) or not is_left:
                break
            if self._pricing.work == work:
                return False
        return True

    def _list_above(self, prices: Floats, surplus: float) -> bool:
        """Make a column of every bundle that leaves more than this. False if there are too many."""
        pricing, end = self._pricing, self._pricing.work + _MOST_WORK
        if not pricing.oracle_of(self._agent).enumerable:
            return False
        kept = pricing.demand_of(mixable=False)
        for round_number in itertools.count():
            work = pricing.work
            if not self._price(prices, surplus, Effort(min(round_number, _WIDEST_ROUND), enumerating=kept)):
                break
            if not work < pricing.work <= end:
                return False
        return True

    def _price(self, prices: Floats, surplus: float, effort: Effort) -> bool:
        """One round with this agent alone. It says whether a bundle that is no column yet may leave more surplus."""
        self._pricing.monitor.tick()
        threshold = np.full((self._pricing.agents, 1), np.inf)
        threshold[self._agent] = surplus
        return bool(self._pricing.price(prices[None], threshold, self._on_sale, effort)[self._agent, 0] > surplus)

    def _try_known(self) -> bool:
        """Solve the others' problem beside each known bundle that could be nearer, the most promising first."""
        while len(rows := self._useful_rows()):
            bounds, incumbent = self._bounds(rows), self._whole.incumbent
            if bounds.max() <= self.best.total + incumbent.tolerance(incumbent.value, incumbent.gap):
                break
            if len(self._tried) == _MOST_PROBLEMS or not self._try(int(rows[bounds.argmax()])):
                return False
        return True

    def _try(self, row: int) -> bool:
        """It says whether the bundle's problem was settled."""
        pool, agent = self._pool, self._agent
        bundle, value = pool.columns.bundle[row], float(pool.columns.value[row])
        start = pool.fallback.copy()
        start[agent] = pool.empty[agent]
        supply = np.maximum(self._supply - bundle, 0)
        problem = self._search.new_problem(supply, agent, start, self._whole.accuracy)
        if self._whole.has_allocation and not pool.columns.bundle[self._whole.choice[agent]].any():
            problem.propose(pool.columns, self._whole.choice)
        needed, before = self.best.total - value, problem.choice
        is_raised = needed > problem.incumbent.value
        if is_raised:
            # Only an allocation that beats the nearest bundle so far is of interest.
            problem.incumbent.value = needed
        try:
            self._search.solve([problem])
        finally:
            if problem.has_allocation and not (is_raised and problem.choice is before):
                self.best = NearestColumn(row, problem, value + problem.value)
        self._tried.append((bundle, max(problem.value, needed)))
        self._note_proof_of(problem)
        return problem.solved

    def _useful_rows(self) -> Ints:
        rows = self._pricing.rows_of(self._agent)
        columns = self._pool.columns[rows]
        fits = (columns.bundle <= self._supply * SUPPLY_ROOM).all(axis=1)
        return np.asarray(rows[fits & columns.bundle.any(axis=1) & (columns.value > self._least_useful())])

    def _least_useful(self) -> float:
        """A column's value is an upper bound, so a bundle of no use may seem to add a little."""
        base = float(self._pool.base[self._agent])
        return base + RESULT_NOISE * max(abs(base), float(self._pricing.least_rewards[self._agent]))

    def _bounds(self, rows: Ints) -> Floats:
        """For each bundle, the most that its value and the others' optimum could come to."""
        columns = self._pool.columns[rows]
        others = np.min([bound - columns.bundle @ prices for prices, bound in self._bounds_on_others()], axis=0)
        for smaller, bound in self._tried:
            others = np.where((columns.bundle >= smaller).all(axis=1), np.minimum(others, bound), others)
        return np.asarray(columns.value + others)

    def _bounds_on_others(self) -> list[tuple[Floats, float]]:
        """Prices, each with a bound on what the others earn with the whole supply."""
        return [
            (point.prices, float(point.prices @ self._supply + np.delete(point.surplus, self._agent).sum()))
            for point in self._points
        ]

    def _best_surplus(self, prices: Floats) -> float:
        columns = self._pool.columns[self._useful_rows()]
        return float((columns.value - columns.bundle @ prices).max())

    def _note_proof_of(self, problem: Problem) -> None:
        method = self._search.method
        root = method.roots.get(problem) if isinstance(method, BranchAndPrice) else None
        if root is not None and root.proof is not None:
            self._points.append(root.proof)

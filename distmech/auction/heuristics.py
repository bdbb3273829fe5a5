"""Primal heuristics: from a master's solution to an allocation, among the columns that are known."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from distmech.auction.columns import Columns, leaders
from distmech.auction.decisions import Decisions, Limits, PriceLists
from distmech.auction.master import Master, MasterSolution, PriceBox
from distmech.auction.oracle import Effort, Thoroughness
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Problem, fits, improved, rounded
from distmech.core.arrays import Bools, Floats, Ints

_DIVE_STEPS = 25
"""After this many steps of a dive, the agents that are not fractional are kept as they are."""
_STEPS_PER_LINK = 4
_HANDOUTS = 3
"""Rounds of pricing when holdings are rounded: one for what each agent was given, and the rest for what is left
over."""


class Heuristics:
    def __init__(self, pricing: Pricing, master: Master, wide_box: Callable[[Floats], PriceBox]) -> None:
        self._pricing, self._pool, self._master, self._wide_box = pricing, pricing.pool, master, wide_box

    @cached_property
    def fixing_master(self) -> Master:
        """For solves in which some agents' columns are fixed. The main one would lose its basis by them."""
        return self._master if self._pricing.all_mixable else Master(self._pricing)

    def round(self, problem: Problem, solution: MasterSolution, bound: float) -> None:
        """Round a solution, and unless that closes the gap to `bound`, hand out what is left over."""
        choice = self._rounded(problem, solution)
        problem.propose(self._pool.columns, choice)
        if bound > problem.incumbent.cutoff:
            self.hand_out_the_rest(problem, choice)

    def round_holdings(self, problem: Problem, solution: MasterSolution) -> None:
        """Give each resource to the agents that hold most of it in a solution, and let heuristic pricing make the best
        of what each gets. Where bundles are large, hardly any of the known ones fit together as they are."""
        pricing, pool = self._pricing, self._pool
        if pricing.may_be_infeasible:
            return
        columns = pool.columns[solution.rows]
        shape = pricing.agents, len(problem.supply)
        most = _apportioned(columns, solution.weights, pricing.agents, problem.available)
        choice = pool.fallback
        for _ in range(_HANDOUTS):
            decisions, free = Decisions(limits=Limits(most, np.zeros(shape))), np.zeros((1, shape[1]))
            threshold = pricing.best_surplus(free, decisions)
            if problem.absent is not None:
                threshold[problem.absent] = np.inf
            pricing.price(
                free, threshold + problem.incumbent.slack, decisions, Effort(0, thoroughness=Thoroughness.QUICK)
            )
            if choice is pool.fallback:
                surplus = pool.columns.surplus(PriceLists(free, decisions.limits))[:, 0]
                choice = leaders(pool.columns.agent, surplus, 1)
            choice = improved(pool.columns, problem.available, choice, problem.absent)
            held = pool.columns.bundle[choice]
            most = held + np.maximum(problem.available - held.sum(axis=0), 0)
        problem.propose(pool.columns, choice)

    def hand_out_the_rest(self, problem: Problem, choice: Ints) -> None:
        columns = self._pool.columns
        problem.propose(columns, improved(columns, problem.available, choice, problem.absent))

    def adopt(self, problem: Problem, solution: MasterSolution) -> None:
        """Propose a solution in which every mixture is a plan. It makes new columns only if it looks better."""
        taken = solution.weights @ self._pool.columns.bundle[solution.rows]
        if solution.value > problem.incumbent.value and fits(taken, problem.available):
            choice = self._rounded(problem, solution)
            problem.propose(self._pool.columns, choice)

    def complete(self, problem: Problem, decisions: Decisions, fixed: Ints, prices: Floats) -> None:
        """Find the mixable agents' best plans beside the fixed columns of the others."""
        allowed = self._pricing.allowed(decisions)
        if (solution := self._within_supply(problem, self.fixing_master, allowed, prices, fixed)) is not None:
            self.dive(problem, decisions, solution, self.fixing_master, fixed)

    def dive(
        self,
        problem: Problem,
        decisions: Decisions,
        solution: MasterSolution,
        master: Master | None = None,
        fixed: Ints | None = None,
    ) -> None:
        """Settle the surest of the fractional mixtures on its heaviest column, solve again, and repeat."""
        pricing, columns, prices = self._pricing, self._pool.columns, solution.prices
        allowed = pricing.allowed(decisions)
        allowed = np.ones(len(columns), bool) if allowed is None else allowed
        for step in range(_DIVE_STEPS + _STEPS_PER_LINK * len(prices)):
            fractional = [each.agent for each in pricing.fractional(solution.rows, solution.weights)]
            if not fractional:
                self.adopt(problem, solution)
                return
            is_fractional = np.isin(columns.agent[solution.rows], fractional)
            if step == _DIVE_STEPS:
                for row in solution.rows[~is_fractional & pricing.mixable[columns.agent[solution.rows]]].tolist():
                    allowed &= ~self._rivals(row)
            row = int(solution.rows[(solution.weights * is_fractional).argmax()])
            rivals = self._rivals(row)
            # If that column's side has no allocation, the other side is tried.
            for kept in allowed & ~rivals, allowed & (rivals | (columns.agent != columns.agent[row])):
                if (found := self._within_supply(problem, master or self._master, kept, prices, fixed)) is not None:
                    break
            if found is None or found.value <= problem.incumbent.cutoff:
                return
            allowed, solution = kept, found

    def _within_supply(
        self, problem: Problem, master: Master, allowed: Bools | None, prices: Floats, fixed: Ints | None
    ) -> MasterSolution | None:
        solution = master.solve(problem, self._wide_box(prices), allowed, fixed)
        return None if solution is None or solution.confined else solution

    def _rivals(self, row: int) -> Bools:
        """The columns of the same agent that cannot be mixed with this one."""
        columns, rivals = self._pool.columns, np.zeros(len(self._pool), bool)
        agent = int(columns.agent[row])
        oracle = self._pricing.mixing_oracle_of(agent)
        if path := oracle.agreeing(columns[row : row + 1]):
            own = self._pricing.rows_of(agent)
            rivals[own] = ~oracle.allows(columns[own], path)
        return rivals

    def _rounded(self, problem: Problem, solution: MasterSolution) -> Ints:
        rows, weights, start = solution.rows, solution.weights, self._pool.fallback.copy()
        if self._pricing.any_mixable:
            rows, weights = self._pricing.with_mixtures_as_columns(rows, weights)
        if problem.absent is not None:
            start[problem.absent] = self._pool.empty[problem.absent]
        return rounded(self._pool.columns, problem.available, start, rows, weights)


def _apportioned(columns: Columns, weights: Floats, agents: int, supply: Floats) -> Floats:
    """Agent × resource: amounts that fit the supply together, given by falling weight on "at least this much"."""
    given = np.zeros((agents, len(supply)))
    row, resource = columns.bundle.nonzero()
    claims: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)
    amounts = columns.bundle[row, resource].tolist()
    for agent, link, amount, weight in zip(
        columns.agent[row].tolist(), resource.tolist(), amounts, weights[row].tolist(), strict=True
    ):
        claims[agent, link].append((amount, weight))
    ranked = sorted(
        (-sum(weight for other, weight in own if other >= amount), amount, agent, link)
        for (agent, link), own in claims.items()
        for amount in {amount for amount, _ in own}
    )
    left = supply.copy()
    for _, amount, agent, link in ranked:
        if 0 < (more := amount - given[agent, link]) <= left[link]:
            given[agent, link], left[link] = amount, left[link] - more
    return given

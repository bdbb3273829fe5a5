"""Winner determination: one search for the best allocation, with the pricing that the payments then share."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from distmech.auction.branch_and_price import BranchAndPrice
from distmech.auction.column_generation import FIRST_LOOK, ColumnGeneration
from distmech.auction.decisions import Decisions
from distmech.auction.instance import AuctionInstance, OracleContext
from distmech.auction.model import AgentOutcome
from distmech.auction.node import Node
from distmech.auction.oracle import PricingOracle, Stalled
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Accuracy, Problem, improved
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.options import Options
from distmech.core.tolerances import (
    CHARGE_ROOM,
    DEFAULT_GAP,
    FINEST_PLAN_GAP,
    LEAST_GAP,
    PAYMENT_ERROR,
    PAYMENT_GAP,
    PRICE_NUDGE,
)
from distmech.optimize.search import Incumbent, Stopped

if TYPE_CHECKING:
    from distmech.auction.checkpoint.checkpoint import Checkpoint
    from distmech.auction.risk.overruns import Limit

_CHARGE_SHARE = 0.2
"""The search leaves this share of the gap, up to `CHARGE_ROOM`, for what the checks and the evaluation charge."""
_ALLOCATION_SHARE = 0.25
"""The allocation is solved again if its gap alone takes this share of the error that some payment may have."""
_CHOOSING_SECONDS, _CHOOSING_SHARE = 3.0, 1 / 3
"""Of a time limit, each approximate agent is left this long to choose its policy, and all of them at most this
share."""


class Method(Protocol):
    def solve(self, problems: list[Problem]) -> None:
        """Solve each problem in place. After Stopped, each still holds a valid allocation and bound."""


class WinnerDetermination:
    """Making it gathers the opening columns, which may raise Stopped."""

    def __init__(
        self,
        instance: AuctionInstance,
        oracles: list[PricingOracle],
        context: OracleContext,
        method: Callable[[Pricing], Method],
        options: Options,
    ) -> None:
        self.instance, self.context, self.monitor = instance, context, context.dispatcher.monitor
        with self.monitor.finishing():
            self.pricing = pricing = Pricing(oracles, instance.linking, context.dispatcher)
            self.method = method(pricing)
        gap = max(options.gap, LEAST_GAP)
        self._gap = gap - min(_CHARGE_SHARE * gap, CHARGE_ROOM)
        has_risks = any(bid.risk for bid in instance.bids)
        self.for_payments = options.payments and gap <= DEFAULT_GAP and not has_risks and pricing.exact
        """Whether the payments can be truthful, so that each agent's own worth sets the precision."""
        self.pays: Bools = np.array([bid.pays for bid in instance.bids])
        self.allocation = self.new_problem(instance.linking.supply, None, pricing.pool.fallback, Accuracy())
        if not pricing.any_mixable:
            self.allocation.propose(pricing.pool.columns, pricing.pool.best_opening)
        self.checkpoint: Checkpoint | None = None
        self.relaxation: WinnerDetermination | None = None
        """Where some oracle proves no bound: the search among the agents' relaxations, whose bounds hold here too."""
        self._without: dict[int | None, Problem] = {None: self.allocation}
        self.prices: dict[str, float] = {}
        """The shadow price of each divisible consumable."""
        self.stopped, self.searched_for = False, 0.0

    @property
    def value(self) -> float:
        return self.allocation.value

    def bound(self, problem: Problem) -> float:
        """What is proved of a problem's true optimum: infinity for nothing, and minus infinity for infeasibility."""
        if self.relaxation is None:
            return self.pricing.charged(problem.bound)
        return self.relaxation._bound_without(problem.absent, problem.accuracy)

    @property
    def most(self) -> Floats:
        """For each agent, a bound on what it could earn with all that is on sale."""
        return (self.relaxation or self).pricing.most

    def new_problem(self, supply: Floats, absent: int | None, start: Ints, accuracy: Accuracy) -> Problem:
        """It has the allocation `start`, if that fits."""
        pricing = self.pricing
        accuracy = replace(accuracy, finest=max(oracle.finest_gap for oracle in pricing.oracles))
        incumbent = Incumbent(-math.inf, self._gap, step=pricing.step)
        problem = Problem(
            supply, absent, incumbent, start, has_allocation=False, room=pricing.linking.room, accuracy=accuracy
        )
        problem.propose(pricing.pool.columns, start)
        if not problem.has_allocation:
            problem.forget(pricing.lowest_value)
        return problem

    def solve(self, problems: list[Problem]) -> None:
        """Solve any of the auction's problems, from what a checkpoint knows of them. May raise Stopped."""
        for problem in problems:
            if self.pricing.agents == 1 and problem.absent is not None:
                problem.known = problem.value
        problems = [problem for problem in problems if self.pricing.agents > 1 or problem.absent is None]
        if self.checkpoint is None:
            self.method.solve(problems)
        else:
            self.checkpoint.solve(self, problems)

    def allocate(self) -> None:
        monitor, pricing, allocation = self.monitor, self.pricing, self.allocation
        choosers, left = (
            sum(len(each.approximate_agents) for each in pricing.oracles if not each.exact),
            monitor.seconds_left,
        )
        try:
            with monitor.at_most(left - min(_CHOOSING_SECONDS * choosers, _CHOOSING_SHARE * max(left, 0))):
                self._search()
        except Stopped:
            self.stopped = True
        self.searched_for = monitor.seconds
        if not allocation.solved:
            self._mix_known_columns()
            columns = pricing.pool.columns
            allocation.propose(columns, improved(columns, allocation.available, allocation.choice, None))
        self.conclude()

    def conclude(self) -> None:
        """Price the divisible consumables, and make sure that the allocation's policies hold up."""
        with contextlib.suppress(Stopped, Stalled):
            self._price_divisible()
        self.confirm(self.allocation, self.pricing.pool.fallback)
        vars(self).pop("outcomes", None)

    def confirm(self, problem: Problem, fallback: Ints) -> None:
        """An incumbent whose policies do not fit after all gives way to the `fallback`, or to none."""
        pricing = self.pricing
        if not problem.has_allocation or pricing.holds_up(problem.counted(problem.choice), problem.supply):
            return
        if pricing.holds_up(problem.counted(fallback), problem.supply):
            problem.adopt(pricing.pool.columns, fallback)
        else:
            problem.forget(pricing.lowest_value)

    def stakes(self, choice: Ints) -> Floats:
        """A guess at each agent's worth in an allocation, to aim the search by. Infinite if it has nothing at stake."""
        pricing, pool = self.pricing, self.pricing.pool
        values, is_winner = abs(_finite(pool.columns.value[choice])), pool.columns.bundle[choice].any(axis=1)
        best = np.where(pricing.mixable, pricing.most, pool.columns.value[pool.best_opening])
        hoped = np.maximum(values, _finite(best) - _finite(pool.base))
        stakes = np.where(is_winner & (values > 0), values, hoped)
        return np.where((stakes > 0) & self.pays, stakes, np.inf)

    @cached_property
    def outcomes(self) -> list[AgentOutcome]:
        """Each agent's, without its payment. Empty if there is no allocation."""
        if not self.allocation.has_allocation:
            return []
        found = self.pricing.outcomes(self.allocation.choice)
        return [bid.present(each) if bid.present else each for bid, each in zip(self.instance.bids, found, strict=True)]

    def lagrangian_prices(self) -> dict[str, float]:
        """For each divisible consumable, its price in the root's best bound so far, or zero."""
        linking = self.instance.linking
        root = self.method.roots.get(self.allocation) if isinstance(self.method, BranchAndPrice) else None
        prices = 0 * linking.unit if root is None or root.prices is None else root.prices / linking.unit
        return {name: float(prices[linking.index[name]]) for name in linking.divisible}

    def exposure(self, key: tuple[int, str]) -> tuple[Limit, Floats]:
        """For an agent and a capacity with a risk: the limit under what the agent holds, and its policy."""
        from distmech.auction.risk.overruns import exposure_of

        agent, capacity = key
        model = self.instance.bids[agent].model.agent
        return exposure_of(model, capacity, self.instance.linking.resources, self.outcomes[agent])

    def _bound_without(self, absent: int | None, accuracy: Accuracy) -> float:
        if absent is not None and absent not in self._without:
            start, supply = (
                self.allocation.choice.copy(),
                self.instance.linking.supply_without(self.pricing.names[absent]),
            )
            start[absent] = self.pricing.pool.empty[absent]
            self._without[absent] = self.new_problem(supply, absent, start, accuracy)
            with contextlib.suppress(Stopped):
                self.solve([self._without[absent]])
        return self.bound(self._without[absent])

    def _search(self) -> None:
        pricing, allocation = self.pricing, self.allocation
        if not self.for_payments:
            self.solve([allocation])
            return
        if pricing.any_mixable and pricing.agents > 1:
            # What an agent could earn with everything is what it has at stake if it loses.
            free = np.zeros((1, len(allocation.supply)))
            threshold = np.where(pricing.mixable[:, None], pricing.best_surplus(free, Decisions()), np.inf)
            with contextlib.suppress(Stalled):
                pricing.price(free, threshold, Decisions(), FIRST_LOOK)
        allocation.aim_for(PAYMENT_GAP * float(self.stakes(pricing.pool.best_opening).min()), pricing.pool.columns)
        self.solve([allocation])
        if allocation.has_allocation and allocation.solved:
            # Some winner may turn out to have far less at stake than its opening column had.
            least, incumbent = float(self.stakes(allocation.choice).min()), allocation.incumbent
            finest = incumbent.slack + allocation.accuracy.finest * abs(incumbent.value)
            if allocation.bound - incumbent.value > max(_ALLOCATION_SHARE * PAYMENT_ERROR * least, 2 * finest):
                allocation.known = allocation.bound
                allocation.aim_for(PAYMENT_GAP * least, pricing.pool.columns)
                self.solve([allocation])

    def _mix_known_columns(self) -> None:
        """A smooth search keeps its prices so close that the master may not yet have had a solution within the
        supply."""
        if self.pricing.is_smooth and not self.pricing.prices_only and isinstance(self.method, BranchAndPrice):
            root = self.method.roots.get(self.allocation)
            if root is not None and root.prices is not None:
                with contextlib.suppress(Stopped), self.monitor.finishing():
                    self.method.generation.heuristics.complete(
                        self.allocation, Decisions(), np.zeros(0, np.intp), root.prices
                    )

    def _price_divisible(self) -> None:
        """Keep every choice that is yes or no, and solve the linear program that is left to the end."""
        pricing, allocation, linking = self.pricing, self.allocation, self.instance.linking
        if not (allocation.has_allocation and linking.divisible and pricing.any_mixable) or pricing.prices_only:
            return
        columns, divisible = pricing.pool.columns, [linking.index[name] for name in linking.divisible]
        is_free, own, prices = np.zeros(pricing.agents, bool), {}, 0 * linking.supply
        for agent in np.flatnonzero(pricing.mixable).tolist():
            oracle = pricing.mixing_oracle_of(agent)
            is_free[agent] = oracle.is_continuous(agent)
            if is_free[agent] and (path := oracle.agreeing(columns[allocation.choice[[agent]]])):
                own[agent] = path
        if is_free.any():
            generation = (
                self.method.generation if isinstance(self.method, BranchAndPrice) else ColumnGeneration(pricing)
            )
            supply = allocation.supply.copy()
            supply[divisible] += PRICE_NUDGE * (1 + supply[divisible])
            incumbent = replace(allocation.incumbent, gap=FINEST_PLAN_GAP, scale=None)
            nudged = Problem(supply, None, incumbent, allocation.choice, room=allocation.room)
            decisions, fixed = Decisions(own=own), allocation.choice[~is_free]
            if allocation.solved and (guess := pricing.oracles[0].guess(pricing.pool, nudged)) is not None:
                prices = guess
            else:
                node = Node(nudged, decisions, prices=generation.first_prices, fixed=fixed)
                generation.run([node])
                if node.solution is None:
                    return
                prices = node.solution.prices
                generation.heuristics.complete(allocation, decisions, fixed, prices)
        self.prices = dict(zip(linking.divisible, (prices / linking.unit)[divisible].tolist(), strict=True))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)

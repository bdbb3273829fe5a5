"""One allocation, with every capacity that has a risk held to some share."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from distmech.auction.agents.program.compact import Central, Compact, has_whole_bounds
from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.agents.tabular.policies import weights_in
from distmech.auction.columns import Offers
from distmech.auction.model import AgentOutcome
from distmech.auction.risk.adjusting import Key
from distmech.auction.risk.overruns import Limit
from distmech.auction.risk.totals import Steps
from distmech.constrained.appraisal import Appraisal, appraise
from distmech.constrained.catalogue import Aim, Choice, Problem, Stalled
from distmech.constrained.decomposed import Decomposed
from distmech.constrained.field import Field, Shares
from distmech.constrained.market import Market
from distmech.constrained.outcomes import outcomes
from distmech.constrained.pricing import Node, Pricer, settled
from distmech.core.arrays import Floats, sum_by
from distmech.core.options import Options
from distmech.core.tolerances import CHARGE_ROOM, DEFAULT_GAP, FINEST_PLAN_GAP, LEAST_GAP, PLAN_TIE, PRICE_NUDGE
from distmech.optimize.search import Incumbent, Stopped
from distmech.runtime.dispatcher import Dispatcher

_POTENTIAL_CELLS = 8
"""The cells that an agent solves to bound what it could earn with everything."""
_CHOOSING_SECONDS, _CHOOSING_SHARE = 3.0, 1 / 3
"""Of a time limit, each factored agent is left this long to choose its policy, and all of them at most this share."""


class Method(Protocol):
    def solve(self, problem: Problem) -> None:
        """Solve it in place. After Stopped, its allocation and bound are still valid."""


METHODS: dict[str, Callable[[Market], Method]] = {"decomposed": Decomposed, "compact": Compact, "central": Central}


class Attempt:
    """A `careful` one is for numbers that defeat linear programs: see `Market`."""

    def __init__(
        self, field: Field, shares: Shares, dispatcher: Dispatcher, options: Options, *, careful: bool = False
    ) -> None:
        self.market = market = Market(field, field.blocks(shares), dispatcher, options.certificate is not None, careful)
        self.method = Decomposed(market) if careful else METHODS[options.method](market)
        self.shares, self._seed, bids = shares, options.seed, field.bids.values()
        self.for_payments = (
            options.payments and options.gap <= DEFAULT_GAP and all(b.exact and not b.risk for b in bids)
        )
        """Whether the payments can be truthful, so that each agent's own worth sets the precision."""
        self.aim, gap = Aim(PLAN_TIE if careful else FINEST_PLAN_GAP), max(options.gap, LEAST_GAP)
        aim = replace(self.aim, worth=self._least_worth) if self.for_payments else self.aim
        goal = Incumbent(field.least, gap - min(CHARGE_ROOM, gap / 10), scale=0.0)
        self.allocation = Problem(field.links.supply, None, goal, aim=aim)
        if len(market.bare.rows) == market.agents:
            self.allocation.propose(market.offers, market.bare)
        self.appraisal: Appraisal | None = None
        self.prices: dict[str, float] = {}
        self.stopped = False

    def solve(self, problem: Problem) -> None:
        market = self.market
        if market.agents == 1 and problem.absent is not None:
            problem.propose(market.offers, Choice(np.zeros(0, np.intp), np.zeros(0)))
            problem.known = problem.value
            return
        with contextlib.suppress(Stalled):
            if isinstance(self.method, Decomposed):
                self.method.solve(problem)
                other: Method | None = Compact(market) if has_whole_bounds(market) else None
            else:
                self._solve_whole(problem)
                other = self._decomposed
            if other is not None and not problem.solved:
                # Delicate numbers have left some node with nothing to split on. The other search may fare better.
                problem.known = min(problem.known, problem.proved())
                other.solve(problem)

    def allocate(self, solve: Callable[[Problem], None]) -> None:
        monitor, choosers = self.market.monitor, sum(bid.may_overrun for bid in self.market.field.bids.values())
        left = monitor.seconds_left
        try:
            with monitor.at_most(left - min(_CHOOSING_SECONDS * choosers, _CHOOSING_SHARE * max(left, 0))):
                self._bound_potentials()
                solve(self.allocation)
        except Stopped:
            self.stopped = True
        self.searched_for = self.market.monitor.seconds
        self.conclude()

    def conclude(self) -> None:
        """Price and appraise the allocation as it now stands."""
        with contextlib.suppress(Stopped, Stalled):
            self._price_divisible()
        self.appraisal = self.appraised(self.allocation)
        vars(self).pop("outcomes", None)

    def appraised(self, problem: Problem) -> Appraisal | None:
        """An incumbent whose policies do not fit after all gives way to the plans without resources, or to none."""
        market = self.market
        if problem.choice is None:
            return None
        rows = market.bare.rows[market.offers.agent[market.bare.rows] != problem.absent]
        bare = [Choice(rows, np.ones(len(rows)))] * (len(rows) == market.agents - (problem.absent is not None))
        for choice in problem.choice, *bare:
            if (appraisal := appraise(market, choice)) is not None and appraisal.fits(problem.supply):
                if choice is not problem.choice:
                    problem.adopt(market.offers, choice)
                return appraisal
        problem.choice, problem.goal.value, problem.goal.scale, problem.goal.slack = None, market.field.least, 0.0, 0.0
        return None

    def bound(self, problem: Problem) -> float:
        """What the search has proved: infinity for nothing, and minus infinity for infeasibility."""
        field, bound = self.market.field, min(problem.proved(), problem.known)
        if not all(bid.implied_upper_proved or isinstance(bid, FlowBid) for bid in field.bids.values()):
            return math.inf
        return -math.inf if bound <= field.least else float(bound)

    def worths(self, magnitudes: Floats, draws: Floats) -> Floats:
        """What each agent has at stake. One that wins nothing has what it could earn with everything."""
        potential = np.where(self.market.potential < np.inf, self.market.potential, 0)
        hoped = np.maximum(np.maximum(magnitudes, potential), self.market.field.least_rewards)
        return np.where(draws.any(axis=1) & (magnitudes > 0), magnitudes, hoped)

    @property
    def value(self) -> float:
        return self.allocation.value

    @cached_property
    def outcomes(self) -> dict[int, AgentOutcome]:
        assert self.allocation.choice is not None
        return outcomes(self.market, self.allocation.choice, self._seed, self.appraisal)

    def exposure(self, key: Key) -> tuple[Limit, Floats]:
        (agent, capacity), field = key, self.market.field
        bid, outcome = field.bids[agent], self.outcomes[agent]
        assert isinstance(bid, FlowBid)
        limit = Limit.of(Steps.of(bid.agent), capacity, field.links.resources, outcome.bundle)
        return limit, weights_in(bid.agent.mdp, outcome.policy)

    @cached_property
    def _decomposed(self) -> Decomposed:
        return Decomposed(self.market)

    def _solve_whole(self, problem: Problem) -> None:
        try:
            self.method.solve(problem)
        finally:
            if not self.market.implied_upper_proved:
                problem.proved = lambda: math.inf

    def _bound_potentials(self) -> None:
        market, none = self.market, np.zeros(len(self.market.contested))
        if self.for_payments and market.agents > 1:
            best = market.best(none, market.allowed({}, None))
            with contextlib.suppress(Stalled):
                market.explore(none, best, 0.0, {}, _POTENTIAL_CELLS)

    def _least_worth(self, offers: Offers, choice: Choice) -> float:
        own, agents = offers[choice.rows], self.market.agents
        draws = sum_by(own.agent, own.bundle.sum(axis=1), agents)[:, None]
        worths = self.worths(sum_by(own.agent, choice.weights * abs(own.value), agents), draws)
        return float(worths[worths > 0].min(initial=math.inf))

    def _price_divisible(self) -> None:
        """Keep every choice that is yes or no, and solve the linear program that is left to the end."""
        market, allocation, links = self.market, self.allocation, self.market.field.links
        if allocation.choice is None or not links.divisible:
            return
        divisible, prices = (
            np.isin(np.arange(len(links.supply)), [links.index[r] for r in links.divisible]),
            0 * links.supply,
        )
        if market.field.consumers or any(block.amounts and block.options is None for block in market.blocks.values()):
            pricer = self.method.pricer if isinstance(self.method, Decomposed) else Pricer(market)
            supply = allocation.supply + divisible * PRICE_NUDGE * (1 + allocation.supply)
            nudged = Problem(
                supply, None, replace(allocation.goal, gap=FINEST_PLAN_GAP, scale=None), choice=allocation.choice
            )
            node = Node(nudged, settled(market, allocation.choice), math.inf, pricer.centre)
            pricer.price(node, exactly=True)
            if node.mixture is None:
                return
            prices = node.mixture.prices
            mixture = pricer.unconfined(allocation, market.allowed(node.made, None), prices)
            if mixture is not None and not market.disputes(mixture.choice):
                allocation.propose(market.offers, mixture.choice)
        self.prices = {
            name: float(prices[links.index[name]] / links.unit[links.index[name]]) for name in links.divisible
        }

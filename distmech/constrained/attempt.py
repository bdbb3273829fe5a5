"""One allocation, with every capacity that has a risk held to some share."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from distmech.auction.delegation import Delegate
from distmech.bidders.programs.flows import FlowBid
from distmech.bidders.programs.policies import weights_in
from distmech.constrained.catalogue import Choice, Problem
from distmech.constrained.decomposed import Decomposed
from distmech.constrained.field import Field, Shares
from distmech.constrained.market import Market
from distmech.constrained.outcomes import outcomes
from distmech.constrained.pricing import Node, Pricer, settled
from distmech.constrained.shedding import Stalled
from distmech.constrained.whole import Central, Compact
from distmech.model.arrays import Floats
from distmech.model.auction import AgentOutcome
from distmech.model.options import Options
from distmech.optimize.search import Goal, Stopped
from distmech.risk.adjusting import Key
from distmech.risk.overruns import Limit
from distmech.risk.totals import Steps

LEAST_GAP = 1e-9
_CHARGES = 1e-7
"""The search leaves this much of the gap, or a tenth if that is less, for what the checks charged."""
_NUDGE = 1e-7
"""Shadow prices are taken at this much more supply, where they say what more would add and not what less would lose."""


class Method(Protocol):
    def solve(self, problem: Problem) -> None:
        """Solve it in place. After Stopped, its allocation and bound are still valid."""


METHODS: dict[str, Callable[[Market], Method]] = {"decomposed": Decomposed, "compact": Compact, "central": Central}


class Attempt:
    def __init__(self, field: Field, shares: Shares, delegate: Delegate, options: Options) -> None:
        self.market = market = Market(field, field.blocks(shares), delegate, recording=options.certificate is not None)
        self.method, self.shares, self._seed = METHODS[options.method](market), shares, options.seed
        gap = max(options.gap, LEAST_GAP)
        goal = Goal(field.least, gap - min(_CHARGES, gap / 10), field.slack)
        self.allocation = Problem(field.links.supply, None, goal)
        if len(market.bare.rows) == market.agents:
            self.allocation.propose(market.offers, market.bare)
        self.prices: dict[str, float] = {}
        self.stopped = False

    def solve(self, problem: Problem) -> None:
        if self.market.agents == 1 and problem.absent is not None:
            problem.propose(self.market.offers, Choice(np.zeros(0, np.intp), np.zeros(0)))
            problem.known = problem.value
            return
        with contextlib.suppress(Stalled):
            self.method.solve(problem)
            if not problem.solved and isinstance(self.method, Decomposed) and not self.market.field.consumers:
                # Delicate numbers have left some cell with nothing to split on. The whole program may fare better.
                problem.known = min(problem.known, problem.proved())
                Compact(self.market).solve(problem)

    def allocate(self, solve: Callable[[Problem], None]) -> None:
        try:
            solve(self.allocation)
        except Stopped:
            self.stopped = True
        self.searched_for = self.market.monitor.seconds
        with contextlib.suppress(Stopped):
            self._price_divisible()

    @property
    def value(self) -> float:
        return self.allocation.value

    @cached_property
    def outcomes(self) -> dict[int, AgentOutcome]:
        assert self.allocation.choice is not None
        return outcomes(self.market, self.allocation.choice, self._seed)

    def exposure(self, key: Key) -> tuple[Limit, Floats]:
        (agent, capacity), field = key, self.market.field
        bid, outcome = field.bids[agent], self.outcomes[agent]
        assert isinstance(bid, FlowBid)
        limit = Limit.of(Steps.of(bid.agent), capacity, field.links.resources, outcome.bundle)
        return limit, weights_in(bid.agent.mdp, outcome.policy)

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
            supply = allocation.supply + divisible * _NUDGE * (1 + allocation.supply)
            nudged = Problem(supply, None, replace(allocation.goal, gap=LEAST_GAP / 10), choice=allocation.choice)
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

"""The auctioneer: allocate, charge, and hand each agent its policy. The same code runs in this process and on Ray."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from distmech.auction.baselines import Central, Flat
from distmech.auction.catalogue import Catalogue
from distmech.auction.compact import Compact
from distmech.auction.decomposed import Decomposed
from distmech.auction.delegation import Delegate
from distmech.auction.groups import AnyAgent
from distmech.auction.listed import Listed, Wants
from distmech.auction.monitor import Monitor
from distmech.auction.outcomes import outcomes
from distmech.auction.payments import Payments, charge
from distmech.auction.problem import Problem, improved
from distmech.auction.roster import Roster
from distmech.bidders.goods import Goods
from distmech.model.auction import AgentOutcome, AuctionResult, Bidder, Resource
from distmech.model.options import DEFAULT_GAP, Options
from distmech.model.result import Status
from distmech.optimize.search import Goal, Stopped
from distmech.runtime import Control, Pool

_LEAST_GAP = 1e-9
_SEARCH_SHARE = 0.9
"""The search uses this much of the gap. The rest is for what the checks charged."""


class Method(Protocol):
    @property
    def catalogue(self) -> Catalogue: ...

    def solve(self, problems: list[Problem]) -> None:
        """Solve each problem in place. After Stopped, each still holds a valid allocation and bound."""


METHODS: dict[str, Callable[[Mapping[str, AnyAgent], Goods, Delegate], Method]] = {
    "decomposed": Decomposed,
    "compact": Compact,
    "central": Central,
    "flat": Flat,
}


Solve = Callable[[list[Problem]], None]


class Auctioneer:
    """One auction. Making it gathers the opening bids; `run` does the rest."""

    def __init__(
        self,
        pool: Pool,
        control: Control,
        resources: Mapping[str, Resource],
        agents: Mapping[str, AnyAgent] | Mapping[str, Bidder],
        options: Options,
    ) -> None:
        self.monitor = monitor = Monitor(control, options.time_limit)
        public = [Wants.of(agent) if isinstance(agent, Bidder) else agent for agent in agents.values()]
        self.agents, self.options, self.goods = agents, options, Goods.of(resources, public)
        method: Callable[..., Method] = Listed if isinstance(public[0], Wants) else METHODS[options.method]
        self.delegate = Delegate(pool, monitor, Roster(list(agents), options.misbehave), options.reply_timeout)
        with monitor.unstoppable():
            self.method = method(agents, self.goods, self.delegate)
        catalogue, self.gap = self.method.catalogue, max(options.gap, _LEAST_GAP)
        slack = _slack(catalogue)
        goal = Goal(float(catalogue.base.sum()), _SEARCH_SHARE * self.gap, slack, catalogue.step)
        self.allocation = Problem(self.goods.supply, None, goal, catalogue.empty)
        self.payments: Payments | None = None
        monitor.standing = lambda: (goal.value, self.allocation.bound)

    def run(self, solve: Solve | None = None) -> AuctionResult:
        """`solve` stands in for the method's own, to add to it."""
        solve, catalogue, allocation = solve or self.method.solve, self.method.catalogue, self.allocation
        with contextlib.suppress(Stopped):
            solve([allocation])
        if not allocation.solved:
            allocation.propose(catalogue.offers, improved(catalogue.offers, allocation.supply, allocation.choice, None))
        if self.options.payments:
            self.payments = charge(catalogue, allocation, solve)
        with self.monitor.unstoppable():
            return self._judged(outcomes(self.agents, self.goods, catalogue, allocation.choice, self.payments))

    def _judged(self, agents: Mapping[str, AgentOutcome]) -> AuctionResult:
        """The result, with what is proved about these outcomes."""
        goal = self.allocation.goal
        value = float(np.sum([outcome.value for outcome in agents.values()])) + 0.0
        bound = max(self.allocation.bound, value)
        return AuctionResult(
            status=Status.OPTIMAL if _is_close(goal, value, bound, self.gap) else Status.FEASIBLE,
            value=value,
            bound=bound if np.isfinite(bound) else None,
            truthful=self.payments is not None
            and _is_close(goal, value, bound, DEFAULT_GAP)
            and all(
                _is_close(p.goal, p.goal.value, p.bound, DEFAULT_GAP) for p in set(self.payments.problems.values())
            ),
            method=self.options.method,
            agents=agents,
            **self.delegate.record(),
        )


def _slack(catalogue: Catalogue) -> float:
    """Room for rounding, which matters when the total is near zero. No reward that is never earned may widen it."""
    rewards = np.concatenate([group.bids.least_reward for group in catalogue.groups] or [catalogue.offers.value])
    least = rewards[rewards > 0].min() if rewards.any() else 0.0
    room = np.clip(_LEAST_GAP * abs(catalogue.offers.value).max(), 1e-13 * least, 1e-10 * least)
    return float(room + 1e-14 * abs(catalogue.base).sum())


def _is_close(goal: Goal, value: float, bound: float, gap: float) -> bool:
    return bool(bound - value <= goal.tolerance(value, gap) + 3 * goal.slack)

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
from distmech.auction.monitor import Monitor
from distmech.auction.outcomes import outcomes
from distmech.auction.payments import charge
from distmech.auction.problem import Problem, improved
from distmech.bidders.goods import Goods
from distmech.model.auction import Agent, Auction, AuctionResult
from distmech.model.options import DEFAULT_GAP, Options
from distmech.model.result import Stats, Status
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


METHODS: dict[str, Callable[[Mapping[str, Agent], Goods, Delegate], Method]] = {
    "decomposed": Decomposed,
    "compact": Compact,
    "central": Central,
    "flat": Flat,
}


def run_auction(pool: Pool, control: Control, auction: Auction, options: Options) -> AuctionResult:
    monitor, goods = Monitor(control, options.time_limit), Goods.of(auction)
    with monitor.unstoppable():
        method = METHODS[options.method](auction.agents, goods, Delegate(pool, monitor))
    catalogue, gap = method.catalogue, max(options.gap, _LEAST_GAP)

    rewards = sum(group.bids.least_reward.sum() for group in catalogue.groups)
    slack = float(_LEAST_GAP * rewards + 1e-14 * abs(catalogue.base).sum())
    goal = Goal(float(catalogue.base.sum()), _SEARCH_SHARE * gap, slack, catalogue.step)
    allocation = Problem(goods.supply, None, goal, catalogue.empty)
    monitor.standing = lambda: (goal.value, allocation.bound)
    with contextlib.suppress(Stopped):
        method.solve([allocation])
    if not allocation.solved:
        allocation.propose(catalogue.offers, improved(catalogue.offers, goods.supply, allocation.choice, None))
    payments = charge(catalogue, allocation, method.solve) if options.payments else None

    with monitor.unstoppable():
        agents = outcomes(auction, goods, catalogue, allocation.choice, payments)
    value = float(np.sum([outcome.value for outcome in agents.values()])) + 0.0
    bound = max(allocation.bound, value)

    def close(found: float, proved: float, share: float) -> bool:
        return proved - found <= share * abs(found) + 4 * slack

    monitor.report()
    return AuctionResult(
        status=Status.OPTIMAL if close(value, bound, gap) else Status.FEASIBLE,
        value=value,
        bound=bound if np.isfinite(bound) else None,
        truthful=payments is not None
        and close(value, bound, DEFAULT_GAP)
        and all(close(problem.goal.value, problem.bound, DEFAULT_GAP) for problem in payments.problems),
        method=options.method,
        agents=agents,
        stats=Stats(
            seconds=monitor.seconds,
            nodes=monitor.nodes,
            lps_verified=monitor.lps_verified,
            replies_rejected=monitor.replies_rejected,
            workers=pool.size,
            messages=pool.traffic.messages,
            bytes=pool.traffic.bytes,
            worker_seconds=pool.traffic.worker_seconds,
        ),
    )

"""An auction in which every agent lists its bids. With no MDP to solve, all the work is the search among them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distmech.auction.agents.listed.bid_list import XorBids
from distmech.auction.agents.listed.model import Bidder
from distmech.auction.columns import NO_PLAN, Columns
from distmech.auction.decisions import Decisions
from distmech.auction.distributed_search import DistributedSearch, EnumeratedColumns, search_round
from distmech.auction.instance import CommittedBid, OracleContext
from distmech.auction.linking import Requirements
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, PricingOracle
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Problem
from distmech.core.arrays import Floats, Ints
from distmech.core.options import Options
from distmech.core.tolerances import SUPPLY_ROOM, UNIT_ROUNDOFF
from distmech.optimize.search import PseudoCosts

MOST_BIDS = 5000
"""Beyond this, a table of which bids clash would be too large, and the bidders are solved as agents like any other."""
_FIRST_LOSSES = (0.1, 0.3)
"""Until there is experience, refusing or accepting a bid is taken to lose these shares of its value."""


def commit_all(agents: Mapping[str, object], options: Options) -> dict[str, CommittedBid] | None:
    """The bids of a plain auction for `SetPacking`, or None if that method does not suit it."""
    bidders = {name: agent for name, agent in agents.items() if isinstance(agent, Bidder)}
    bids = [bid for bidder in bidders.values() for bid in bidder.bids]
    ordinary = options.method == "decomposed" and not (options.certificate or options.checkpoint)
    if not ordinary or len(bidders) < len(agents) or len(bids) > MOST_BIDS:
        return None
    if not all(any(bid.bundle.values()) for bid in bids):
        return None
    return {
        name: CommittedBid(_listed_oracles, bidder, Requirements([bid.bundle for bid in bidder.bids]))
        for name, bidder in bidders.items()
    }


def _listed_oracles(bidders: Mapping[int, Bidder], context: OracleContext) -> list[ListedOracle]:
    return [ListedOracle(bidders, context)]


class ListedOracle(PricingOracle):
    """All its columns are there from the start: the bids, and then the empty ones. A `plan` is the number of its
    bid."""

    def __init__(self, bidders: Mapping[int, Bidder], context: OracleContext) -> None:
        self.members, self._linking = np.array(list(bidders)), context.linking
        linking = context.linking
        listed = [(agent, at, bid) for agent, each in bidders.items() for at, bid in enumerate(each.bids)]
        agent, number = (np.array([entry[at] for entry in listed], np.intp) for at in (0, 1))
        bundle = linking.table([bid.bundle for _, _, bid in listed])
        value = np.array([bid.value for _, _, bid in listed], float)
        possible = np.asarray((bundle <= linking.supply * SUPPLY_ROOM).all(axis=1)) & (value > 0)
        for at, bidder in bidders.items():
            own = slice(*agent.searchsorted([at, at + 1]))
            for capacity, limit in bidder.capacity.items():
                possible[own] &= bundle[own] @ linking.costs[capacity] <= limit * SUPPLY_ROOM
        self._bids = bids = Columns(agent, bundle, value, number)[possible]
        self.demand, self.most = bids.bundle.sum(axis=0), np.zeros(len(bidders))
        np.maximum.at(self.most, self.members.searchsorted(bids.agent), bids.value)
        self.least_rewards = self.most.copy()
        np.minimum.at(self.least_rewards, self.members.searchsorted(bids.agent), bids.value)

    def open(self) -> Columns:
        return Columns.join([self._bids, Columns.empty_handed(self.members, len(self.demand), 0 * self.most)])

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        return Columns.none(len(self.demand)), np.full(threshold.shape, -np.inf)

    def evaluate(self, columns: Columns) -> Evaluated:
        return Evaluated(columns, abs(columns.value), UNIT_ROUNDOFF * abs(columns.value))

    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        rows = zip(columns.value.tolist(), map(self._linking.named, columns.bundle), columns.plan.tolist(), strict=True)
        return [
            AgentOutcome(value=value, payment=None, bundle=bundle, policy={}, bid=None if bid == NO_PLAN else bid)
            for value, bundle, bid in rows
        ]


class SetPacking:
    """The method for an auction that has only a `ListedOracle`."""

    def __init__(self, pricing: Pricing) -> None:
        self._pricing, self._listed = pricing, len(pricing.pool) - pricing.agents
        self._programs: dict[bytes, XorBids] = {}

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            self._solve(problem)
            self._pricing.monitor.done += problem.settles

    def _solve(self, problem: Problem) -> None:
        dispatcher, columns, key = self._pricing.dispatcher, self._pricing.pool.columns, problem.supply.tobytes()
        if not self._listed:
            problem.known = 0.0
            return
        if key not in self._programs:
            plain = XorBids.of(EnumeratedColumns(columns, self._listed, problem.supply))
            self._programs[key] = plain.tightened(dispatcher.monitor.seconds_left)
        bids, value = replace(self._programs[key], absent=problem.absent), columns.value[: self._listed]
        costs = PseudoCosts(np.outer(_FIRST_LOSSES, value), np.ones((2, len(value))))

        def adopt(choice: Ints) -> None:
            if problem.absent is None or not columns.bundle[choice[problem.absent]].any():
                problem.propose(columns, choice)

        search = DistributedSearch(bids, problem.incumbent, -np.inf, adopt, costs=costs)
        problem.proved = lambda: search.bound
        try:
            while search_round(dispatcher, [search]):
                pass
        finally:
            dispatcher.release(bids)

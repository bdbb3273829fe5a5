"""An auction in which every agent lists its bids. With no MDP to solve, all the work is the search among them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.agents.listed.bid_list import BidList
from distmech.auction.agents.models import Bidder
from distmech.auction.catalogue import Catalogue
from distmech.auction.columns import Offers, PolicyStore
from distmech.auction.goods import Goods
from distmech.auction.problem import Problem
from distmech.auction.shortlist import Contest, Shortlist, search_round
from distmech.core.arrays import Ints
from distmech.core.options import Options
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.search import PseudoCosts
from distmech.runtime.dispatcher import Dispatcher

MOST_BIDS = 5000
"""Beyond this, a table of which bids clash would be too large, and the bidders are solved as agents like any other."""


def suits(agents: Mapping[str, object], options: Options) -> bool:
    bidders = [agent for agent in agents.values() if isinstance(agent, Bidder)]
    bids = [bid for bidder in bidders for bid in bidder.bids]
    ordinary = options.method == "decomposed" and not (options.certificate or options.checkpoint)
    return (
        ordinary
        and len(bidders) == len(agents)
        and len(bids) <= MOST_BIDS
        and all(any(b.bundle.values()) for b in bids)
    )


@dataclass(frozen=True)
class Wants:
    """What a bidder makes public, in the form that every agent does."""

    needs: Mapping[str, Mapping[str, float]]
    capacity: Mapping[str, float]

    @staticmethod
    def of(bidder: Bidder) -> Wants:
        return Wants({str(number): bid.bundle for number, bid in enumerate(bidder.bids)}, bidder.capacity)


class Listed:
    """The method. An offer's `plan` is the number of its bid, or -1 for none."""

    def __init__(self, bidders: Mapping[str, Bidder], goods: Goods, dispatcher: Dispatcher) -> None:
        listed = [(agent, at, bid) for agent, each in enumerate(bidders.values()) for at, bid in enumerate(each.bids)]
        agent, number = (np.array([entry[at] for entry in listed], np.intp) for at in (0, 1))
        bundle, value = goods.table([bid.bundle for _, _, bid in listed]), np.array([bid.value for _, _, bid in listed])
        possible, first = (
            np.asarray((bundle <= goods.supply * SUPPLY_ROOM).all(axis=1)),
            agent.searchsorted(np.arange(len(bidders) + 1)),
        )
        for at, bidder in enumerate(bidders.values()):
            own = slice(first[at], first[at + 1])
            for capacity, limit in bidder.capacity.items():
                possible[own] &= bundle[own] @ goods.costs[capacity] <= limit * SUPPLY_ROOM
        bids, every = Offers(agent, bundle, value, number)[possible & (value > 0)], np.arange(len(bidders))
        offers = Offers.join(
            [bids, Offers(every, np.zeros((len(every), len(goods.names))), np.zeros(len(every)), 0 * every - 1)]
        )
        self.catalogue, self._listed = Catalogue([], dispatcher, PolicyStore(), offers), len(bids)
        self._lists: dict[bytes, BidList] = {}

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            self._solve(problem)
            self.catalogue.monitor.done += problem.settles

    def _solve(self, problem: Problem) -> None:
        dispatcher, key = self.catalogue.dispatcher, problem.supply.tobytes()
        if not self._listed:
            problem.known = 0.0
            return
        if key not in self._lists:
            plain = BidList.of(Shortlist(self.catalogue.offers, self._listed, problem.supply))
            self._lists[key] = plain.tightened(dispatcher.monitor.seconds_left)
        bids, value = replace(self._lists[key], absent=problem.absent), self.catalogue.offers.value[: self._listed]
        # Until there is experience, a bid's loss is taken to be in proportion to its value.
        costs = PseudoCosts(np.outer([0.1, 0.3], value), np.ones((2, len(value))))

        def adopt(choice: Ints) -> None:
            if problem.absent is None or not bids.offers.bundle[choice[problem.absent]].any():
                problem.propose(bids.offers, choice)

        contest = Contest(bids, problem.goal, -np.inf, adopt, costs=costs)
        problem.proved = lambda: contest.bound
        try:
            while search_round(dispatcher, [contest]):
                pass
        finally:
            dispatcher.release(bids)

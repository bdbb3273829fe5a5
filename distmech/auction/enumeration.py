"""Closing a node without branching on it, by listing every bundle that could be part of a better allocation.

At the node's prices, an allocation earns at most the bound less what each agent gives up against its best surplus.
So one within a margin of the bound uses only bundles within that margin of their agents' best. There are usually
few. The margin starts small and widens until the best allocation among the listed bundles lies inside it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.column_generation import Listed, Node, price_bound, without_absent
from distmech.auction.columns import Offers
from distmech.auction.market import Market
from distmech.auction.messages import Effort
from distmech.auction.packing import distinct
from distmech.auction.problem import improved
from distmech.auction.shortlist import Contest, Shortlist, search_round
from distmech.auction.terms import Limits, Terms, leaders
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import LISTING_ROOM

_FIRST_OFFERS = 150
_WIDER = 1.5
_LONGER = 2.5
"""The next margin is `_WIDER` times the last, or less if that would make the list more than `_LONGER` times as long."""
_MOST_OFFERS = 20_000


@dataclass(eq=False)
class _Listing:
    """A node's state: `top` is the bound at its prices, and `shortfall` is what each offer gives up at them."""

    node: Node
    prices: Floats
    shortfall: Floats
    top: float = math.inf
    margin: float = 0.0
    length: int = 0

    @property
    def wanted(self) -> float:
        """The margin that closes the node. Until a first listing, `top` may lack a bundle and lie below the cutoff."""
        return max(self.top - self.node.problem.goal.cutoff, 0) + LISTING_ROOM * abs(self.top)

    def next_margin(self, agents: int) -> float:
        """How far to list."""
        margin = max(self.margin * _WIDER, self._least_margin())
        if not self.length and not self.node.problem.goal.step:
            margin = self.short_enough(agents)
        return self.wanted if margin * 1.1 > self.wanted else margin

    def short_enough(self, agents: int) -> float:
        """The widest margin that keeps the list, of the offers known so far, to its next length."""
        count = agents + int(max(self.length * _LONGER, _FIRST_OFFERS))
        margin = float(np.partition(self.shortfall, count)[count]) if count < len(self.shortfall) else math.inf
        return max(margin, self._least_margin())

    def _least_margin(self) -> float:
        """Where values come in steps, a margin gains nothing until it takes in the next one."""
        goal = self.node.problem.goal
        if goal.step:
            return max(
                self.top - replace(goal, value=goal.tightened(self.node.bound) - goal.step).cutoff, self.margin * 1.1
            )
        return max(self.margin * 1.1, self.wanted / 64)


def close_by_listing(market: Market, nodes: list[Node], limits: Limits | None, budget: float) -> None:
    """Lower the nodes' bounds, at best to their cutoffs, with about `budget` more work from the agents."""
    listings = [_Listing(node, node.prices, np.zeros(0)) for node in nodes if node.prices is not None and node.mixture]
    end = market.work + budget
    while listings := [listing for listing in listings if not listing.node.closed]:
        terms, first = Terms(np.array([listing.prices for listing in listings]), limits), not listings[0].length
        best = _survey(market, terms, listings)
        aims = [listing.next_margin(market.agents) for listing in listings]
        floor = without_absent(best - aims, [listing.node.problem for listing in listings])
        complete = _list(market, terms, floor, end)
        # The prices were exact only to a precision, so listing may have turned up a better best.
        implied_upper = _survey(market, terms, listings) - floor
        for listing, each in zip(listings, implied_upper.T, strict=True):
            listing.margin = min(each[np.isfinite(each)].min(initial=math.inf), listing.short_enough(market.agents))
        records = [_shortlisted(market, listing) for listing in listings]
        contests = [record.contest for record in records]
        if first or not complete:
            # The full search ignores allocations outside the margin, so look briefly for any that is better.
            wide = [contest for contest in contests if contest.floor > contest.goal.cutoff or not complete]
            search_round(market.dispatcher, [replace(contest, floor=-math.inf) for contest in wide])
        while complete and search_round(market.dispatcher, contests):
            for listing, record in zip(listings, records, strict=True):
                if (bound := max(record.contest.bound, record.contest.floor)) < listing.node.bound:
                    listing.node.bound, listing.node.listed = bound, record
        for contest in contests:
            market.dispatcher.release(contest.shortlist)
        listings = [
            listing
            for listing, contest in zip(listings, contests, strict=True)
            if complete and contest.floor > contest.goal.cutoff and listing.length < _MOST_OFFERS
        ]


def _survey(market: Market, terms: Terms, listings: list[_Listing]) -> Floats:
    best = market.best(terms)
    shortfall = best[market.offers.agent] - market.surplus(terms)
    for column, listing in enumerate(listings):
        problem = listing.node.problem
        listing.top = price_bound(problem, listing.prices, best[:, column])
        listing.shortfall = np.where(market.offers.agent == problem.absent, np.inf, shortfall[:, column])
    return best


def _list(market: Market, terms: Terms, floor: Floats, end: float) -> bool:
    """Whether every bundle above the floor could be listed before the work reached `end`."""
    width = 8
    while (market.explore(terms, floor, Effort(width, waves=4), listing=True) > floor).any():
        if market.work > end:
            return False
        width = min(2 * width, 64)
    return True


def _shortlisted(market: Market, listing: _Listing) -> Listed:
    """The shortlist of the offers within the margin. Its last agent stands for all the agents with just one."""
    problem, offers = listing.node.problem, market.offers
    rows = np.flatnonzero((listing.shortfall <= listing.margin) & np.isfinite(listing.shortfall))
    if problem.absent is not None:
        rows = np.append(rows, market.empty[problem.absent])
    several = np.bincount(offers.agent[rows])[offers.agent[rows]] > 1
    fixed, rows = rows[~several], rows[several]
    rows = rows[leaders(offers.agent[rows] * len(rows) + distinct(offers.bundle[rows])[1], offers.value[rows], 1)]
    listing.length = max(len(rows), 1)

    agents, slot = np.unique(offers.agent[rows], return_inverse=True)
    listed = replace(offers[rows], agent=slot)
    least = replace(offers[market.empty[agents]], agent=np.arange(len(agents)))
    last = np.array([len(agents)])
    value = math.fsum(offers.value[fixed[offers.agent[fixed] != problem.absent]].tolist())
    rest = Offers(last, offers.bundle[fixed].sum(axis=0)[None], np.array([value]), last)
    in_market = np.concatenate([rows, last, market.empty[agents]])

    def adopt(chosen: Ints) -> None:
        choice = np.append(fixed, in_market[chosen[:-1]])
        choice = choice[offers.agent[choice].argsort()]
        problem.propose(offers, improved(offers, problem.supply, choice, problem.absent))

    shortlist = Shortlist(Offers.join([listed, rest, least, rest]), len(rows) + 1, problem.supply)
    contest = Contest(shortlist, problem.goal, listing.top - listing.margin, adopt)
    return Listed(listing.margin, agents, contest)

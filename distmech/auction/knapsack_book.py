"""The book of agents with additive values. Their bids already say what every bundle is worth, so there is no
linear program to hand out: the auctioneer finds their best bundles by arithmetic."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from distmech.auction.groups import Group
from distmech.auction.messages import Effort
from distmech.auction.monitor import Monitor
from distmech.auction.offers import Offers, PolicyStore
from distmech.auction.terms import Terms
from distmech.bidders.additive import Additive, Knapsack
from distmech.bidders.goods import ROOM, Goods
from distmech.model.arrays import Floats
from distmech.model.auction import Agent

_LISTED_PER_CELL = 8
"""How many bundles are listed for the effort of one cell."""


@dataclass
class _Bidder:
    """Items are numbered as the resources are. A resource that the agent does not want has no gain."""

    base: float
    gain: Floats
    amount: Floats
    knapsack: Knapsack
    offered: set[frozenset[int]] = field(default_factory=lambda: {frozenset()})


class KnapsackBook:
    def __init__(
        self, group: Group, members: list[tuple[Agent, Additive]], goods: Goods, monitor: Monitor, policies: PolicyStore
    ) -> None:
        self.group, self._monitor = group, monitor
        free = group.bids.free_policies(np.arange(len(members)))
        self._plan = policies.add(free) + group.bids.flow.first_state[:-1]
        self._bidders, self.work = [], 0.0
        index = {name: at for at, name in enumerate(goods.names)}
        for number, (agent, value) in enumerate(members):
            gain, amount = np.zeros(len(index)), np.zeros(len(index))
            for action, worth in value.gains.items():
                ((name, wanted),) = ((name, wanted) for name, wanted in agent.needs[action].items() if wanted)
                gain[index[name]], amount[index[name]] = worth, wanted / goods.unit[index[name]]
            gain[amount > goods.supply * ROOM] = 0
            knapsack = Knapsack(group.bids.cost[number] * amount, group.bids.limit[number])
            self._bidders.append(_Bidder(value.base, gain, amount, knapsack))
        gains = np.concatenate([bidder.gain for bidder in self._bidders])
        whole = (gains == gains.round()).all() and gains.sum() < 1e10
        self.step = float(math.gcd(*gains.astype(np.int64).tolist())) if whole else 0.0

    def open(self) -> Offers:
        base = np.array([bidder.base for bidder in self._bidders])
        empty = np.zeros((len(base), self.group.bids.resources))
        return Offers(self.group.members, empty, base, self._plan)

    def explore(self, terms: Terms, floor: Floats, effort: Effort, *, listing: bool) -> tuple[Offers, Floats]:
        ceiling, found = floor.copy(), []
        most = _LISTED_PER_CELL * effort.width * effort.waves
        for number, column in zip(*np.isfinite(floor).nonzero(), strict=True):
            self._monitor.tick()
            bidder, prices = self._bidders[number], terms.prices[column]
            usable, charged, constant = bidder.gain > 0, bidder.amount, bidder.base
            if terms.limits is not None:
                reserved = terms.limits.reserved[number]
                usable &= bidder.amount <= terms.limits.most[number] * ROOM
                charged, constant = np.maximum(charged - reserved, 0), constant - prices @ reserved
            profit = np.where(usable, bidder.gain - prices * charged, -np.inf)
            least = floor[number, column] - constant
            sets = bidder.knapsack.search(profit, least, self._monitor.tick, rising=not listing)
            fresh = ((earned, items) for earned, items in sets if frozenset(items) not in bidder.offered)
            new = list(itertools.islice(fresh, most) if listing else fresh)
            if listing and len(new) == most:
                ceiling[number, column] = np.inf
            elif new and not listing:
                ceiling[number, column] = new[-1][0] + constant
            bidder.offered.update(frozenset(items) for _, items in new)
            found += [(number, items) for _, items in new]
        self.work += len(found) / 2 + np.isfinite(floor).sum()
        return self._offers(found), ceiling

    def _offers(self, found: list[tuple[int, list[int]]]) -> Offers:
        bundle, value = np.zeros((len(found), self.group.bids.resources)), np.zeros(len(found))
        for row, (number, items) in enumerate(found):
            bidder, chosen = self._bidders[number], np.array(items, np.intp)
            bundle[row, chosen], value[row] = bidder.amount[chosen], bidder.base + bidder.gain[chosen].sum()
        agent = np.array([number for number, _ in found], np.intp)
        return Offers(self.group.members[agent], bundle, value, self._plan[agent])

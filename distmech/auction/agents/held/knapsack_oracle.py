"""The book of agents with additive values. Their bids already say what every bundle is worth, so there is no
linear program to hand out: the auctioneer finds their best bundles by arithmetic."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.held.additive import Additive, Knapsack
from distmech.auction.agents.held.groups import Group
from distmech.auction.columns import Offers, PolicyStore
from distmech.auction.goods import Goods
from distmech.auction.messages import Effort
from distmech.auction.model import Agent
from distmech.auction.terms import Terms
from distmech.core.arrays import Floats
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual
from distmech.runtime.monitor import Monitor

_LISTED_PER_CELL = 8
"""How many bundles are listed for the effort of one cell."""


@dataclass
class _Bidder:
    """`needs` is item × resource. No two items need the same resource."""

    base: float
    gain: Floats
    needs: Floats
    knapsack: Knapsack
    offered: set[bytes]


class KnapsackBook:
    def __init__(
        self, group: Group, members: list[tuple[Agent, Additive]], goods: Goods, monitor: Monitor, policies: PolicyStore
    ) -> None:
        self.group, self._monitor = group, monitor
        free = group.bids.free_policies(np.arange(len(members)))
        self._plan = policies.add(free) + group.bids.first_state[:-1]
        self._bidders, self.work = [], 0.0
        for number, (agent, value) in enumerate(members):
            needs = goods.table([agent.needs[action] for action in value.gains])
            supplied = np.flatnonzero((needs <= goods.supply * SUPPLY_ROOM).all(axis=1))
            gain, needs = np.array(list(value.gains.values()))[supplied], needs[supplied]
            knapsack = Knapsack(group.bids.cost[number] @ needs.T, group.bids.limit[number])
            self._bidders.append(_Bidder(value.base, gain, needs, knapsack, {np.packbits(gain < 0).tobytes()}))
        gains = np.concatenate([bidder.gain for bidder in self._bidders])
        self.most = np.array([bidder.base + bidder.gain.sum() for bidder in self._bidders])
        self.most += [value.base_error + value.rounding * sum(value.gains.values()) for _, value in members]
        whole = (gains == gains.round()).all() and gains.sum() < 1e10
        self.step = float(math.gcd(*gains.astype(np.int64).tolist())) if whole else 0.0

    def relaxed_prices(self, supply: Floats) -> Floats:
        """The prices that would clear the market if these agents could take fractions of items."""
        bids, bidders = self.group.bids, self._bidders
        gain = np.concatenate([bidder.gain for bidder in bidders])
        drawn = sp.hstack([sp.csr_array(bidder.needs.T) for bidder in bidders])
        carried = sp.block_diag(
            [sp.csr_array(cost @ each.needs.T) for cost, each in zip(bids.cost, bidders, strict=True)]
        )
        limits, ones = np.append(supply, bids.limit), np.ones(len(gain))
        program = LinearProgram(
            objective=gain,
            matrix=sp.vstack([drawn, carried], "csr"),
            row_lower=np.full(len(limits), -np.inf),
            row_upper=limits,
            lower=0 * ones,
            upper=ones,
            implied_upper=ones,
            integer=ones == 0,
        )
        answer = Simplex(program).solve(monitor=self._monitor)
        return np.maximum(answer.dual[: len(supply)], 0) if isinstance(answer, PrimalDual) else np.zeros(len(supply))

    def open(self) -> Offers:
        base = np.array([bidder.base for bidder in self._bidders])
        return Offers(self.group.members, np.zeros((len(base), self.group.bids.resources)), base, self._plan)

    def explore(self, terms: Terms, floor: Floats, effort: Effort, *, listing: bool) -> tuple[Offers, Floats]:
        ceiling, found = floor.copy(), [Offers.none(self.group.bids.resources)]
        for number, column in zip(*np.isfinite(floor).nonzero(), strict=True):
            self._monitor.tick()
            bidder, prices = self._bidders[number], terms.prices[column]
            usable, charged, constant = bidder.gain > 0, bidder.needs, bidder.base
            if terms.limits is not None:
                reserved = terms.limits.reserved[number]
                usable &= (bidder.needs <= terms.limits.most[number] * SUPPLY_ROOM).all(axis=1)
                charged, constant = np.maximum(charged - reserved, 0), constant - prices @ reserved
            profit, least = np.where(usable, bidder.gain - charged @ prices, -np.inf), floor[number, column] - constant
            if listing:
                beyond, sets = bidder.knapsack.all_above(profit, least, _LISTED_PER_CELL * effort.width * effort.waves)
            else:
                beyond, sets = bidder.knapsack.best(profit, least, self._monitor.tick)
            self.work += 1 + len(sets) / _LISTED_PER_CELL
            keys = [key.tobytes() for key in np.packbits(sets, axis=1)]
            sets = sets[[key not in bidder.offered for key in keys]]
            bidder.offered.update(keys)
            if beyond > least and (listing or len(sets)):
                ceiling[number, column] = beyond + constant
            if len(sets):
                agent = np.full(len(sets), number)
                value = bidder.base + (sets * bidder.gain).sum(axis=1)
                found.append(Offers(self.group.members[agent], sets @ bidder.needs, value, self._plan[agent]))
        return Offers.join(found), ceiling

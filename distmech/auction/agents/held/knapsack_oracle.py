"""The oracle of agents with additive values. Their bids already say what every bundle is worth, so there is no linear
program to hand out: the auctioneer finds their best bundles by arithmetic."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.held.additive import Additive, Knapsack
from distmech.auction.agents.held.oracle import HeldOracle, width_of
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.columns import Columns
from distmech.auction.decisions import Decisions
from distmech.auction.instance import OracleContext
from distmech.auction.model import Agent
from distmech.auction.oracle import Effort
from distmech.core.arrays import Floats
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual

_ENUMERATED_PER_NODE = 8
"""How many bundles are enumerated for the effort of one pricing node."""
_MOST_WHOLE_GAINS = 1e10
"""Beyond this total, rounding could blur the steps between whole gains."""


@dataclass
class _Bidder:
    """`needs` is item × resource. No two items need the same resource."""

    base: float
    gain: Floats
    needs: Floats
    knapsack: Knapsack
    offered: set[bytes]


class KnapsackOracle(HeldOracle):
    def __init__(self, agents: Mapping[int, Agent], values: list[Additive], context: OracleContext) -> None:
        super().__init__(agents, stack_bids(list(agents.values()), context.linking), context)
        bids, linking = self.bids, self.linking
        self._plan = self.policies.add(bids.free_policies(np.arange(bids.agents))) + bids.first_state[:-1]
        self._bidders = []
        for number, (agent, value) in enumerate(zip(agents.values(), values, strict=True)):
            needs = linking.table([agent.needs[action] for action in value.gains])
            supplied = np.flatnonzero((needs <= linking.supply * SUPPLY_ROOM).all(axis=1))
            gain, needs = np.array(list(value.gains.values()))[supplied], needs[supplied]
            knapsack = Knapsack(bids.cost[number] @ needs.T, bids.limit[number])
            self._bidders.append(_Bidder(value.base, gain, needs, knapsack, {np.packbits(gain < 0).tobytes()}))
        gains = np.concatenate([bidder.gain for bidder in self._bidders])
        self.most = np.array([bidder.base + bidder.gain.sum() for bidder in self._bidders])
        self.most += [value.base_error + value.rounding * sum(value.gains.values()) for value in values]
        self.value_rounding = max(value.rounding for value in values)
        self.value_error = sum(value.base_error for value in values)
        whole = (gains == gains.round()).all() and gains.sum() < _MOST_WHOLE_GAINS
        self.step = float(math.gcd(*gains.astype(np.int64).tolist())) if whole else 0.0
        self.first_prices = self._relaxed_prices(linking.supply)

    def _relaxed_prices(self, supply: Floats) -> Floats:
        """The prices that would clear the market if these agents could take fractions of items."""
        bids, bidders = self.bids, self._bidders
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
        answer = Simplex(program).solve(monitor=self.monitor)
        return np.maximum(answer.dual[: len(supply)], 0) if isinstance(answer, PrimalDual) else np.zeros(len(supply))

    def open(self) -> Columns:
        base = np.array([bidder.base for bidder in self._bidders])
        return Columns(self.members, np.zeros((len(base), self.bids.resources)), base, self._plan)

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        limits, enumerating = decisions.limits and decisions.limits[self.members], effort.enumerating is not None
        width, waves = width_of(effort)
        upper_bound, found = threshold.copy(), [Columns.none(self.bids.resources)]
        for number, problem in zip(*np.isfinite(threshold).nonzero(), strict=True):
            self.monitor.tick()
            bidder, own_prices = self._bidders[number], prices[problem]
            usable, charged, constant = bidder.gain > 0, bidder.needs, bidder.base
            if limits is not None:
                reserved = limits.reserved[number]
                usable &= (bidder.needs <= limits.most[number] * SUPPLY_ROOM).all(axis=1)
                charged, constant = np.maximum(charged - reserved, 0), constant - own_prices @ reserved
            profit, least = (
                np.where(usable, bidder.gain - charged @ own_prices, -np.inf),
                threshold[number, problem] - constant,
            )
            if enumerating:
                beyond, sets = bidder.knapsack.all_above(profit, least, _ENUMERATED_PER_NODE * width * waves)
            else:
                beyond, sets = bidder.knapsack.best(profit, least, self.monitor.tick)
            self.work += 1 + len(sets) / _ENUMERATED_PER_NODE
            keys = [key.tobytes() for key in np.packbits(sets, axis=1)]
            sets = sets[[key not in bidder.offered for key in keys]]
            bidder.offered.update(keys)
            if beyond > least and (enumerating or len(sets)):
                upper_bound[number, problem] = beyond + constant
            if len(sets):
                agent = np.full(len(sets), number)
                value = bidder.base + (sets * bidder.gain).sum(axis=1)
                found.append(Columns(self.members[agent], sets @ bidder.needs, value, self._plan[agent]))
        return Columns.join(found), upper_bound

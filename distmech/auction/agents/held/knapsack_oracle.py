"""The oracle of agents with additive values. Their bids already say what every bundle is worth, so there is no linear
program to hand out: the auctioneer finds their best bundles by arithmetic."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from distmech.auction.agents.held.additive import Additive
from distmech.auction.agents.held.knapsack import Knapsack
from distmech.auction.agents.held.knapsack_market import AdditiveBidder, KnapsackMarket
from distmech.auction.agents.held.knapsack_search import KnapsackSearch, whole_step
from distmech.auction.agents.held.oracle import HeldOracle
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.columns import Columns
from distmech.auction.decisions import Decisions, Limits
from distmech.auction.instance import OracleContext
from distmech.auction.model import Agent
from distmech.auction.oracle import Effort
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import SUPPLY_ROOM

_SETS_PER_WORK, _NODES_PER_WORK = 8, 20_000
"""The bundles that are listed, and the nodes that are bounded, for the effort of one pricing node."""
_NODES_PER_ROUND, _MOST_NODES = 5000, 1_000_000
"""A search may bound this many more nodes in each later round, and at most so many, which take about 0.2 s."""
_FIRST_SETS = 256
"""An enumeration hands over its bundles once it has this many, times the number of its round."""


class KnapsackOracle(HeldOracle):
    def __init__(self, agents: Mapping[int, Agent], values: list[Additive], context: OracleContext) -> None:
        super().__init__(agents, stack_bids(list(agents.values()), context.linking), context)
        bids, linking = self.bids, self.linking
        self._plan = self.policies.add(bids.free_policies(np.arange(bids.agents))) + bids.first_state[:-1]
        self._bidders = []
        for agent, value, cost, limit in zip(agents.values(), values, bids.cost, bids.limit, strict=True):
            needs = linking.table([agent._need_sets[action] for action in value.gains])
            weights = cost @ needs.T
            usable = (needs <= linking.supply * SUPPLY_ROOM).all(axis=1) & (limit >= weights.T).all(axis=1)
            gain, needs, weights = np.array(list(value.gains.values()))[usable], needs[usable], weights[:, usable]
            self._bidders.append(AdditiveBidder(value.base, gain, needs, weights, limit, Knapsack(weights, limit)))
        self._offered: list[set[bytes]] = [set() for _ in self._bidders]
        self.most = np.array([bidder.base + bidder.gain.sum() for bidder in self._bidders])
        self.most += [value.base_error + value.rounding * sum(value.gains.values()) for value in values]
        self.value_rounding = max(value.rounding for value in values)
        self.value_error = sum(value.base_error for value in values)
        self.step = whole_step(np.concatenate([bidder.gain for bidder in self._bidders]))
        self._market = KnapsackMarket(self._bidders, linking.supply, self.monitor)
        self.first_prices = self._market.prices
        self._searches: dict[tuple[int, bool, bytes], tuple[float, KnapsackSearch]] = {}
        """The last round's, each with the floor that was asked for, by agent, by whether it enumerates, and by the
        profits."""

    def open(self) -> Columns:
        held = self._market.dive()
        return self._new_columns({number: np.array([np.zeros_like(own), own]) for number, own in enumerate(held)})

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        limits, enumerating = decisions.limits and decisions.limits[self.members], effort.enumerating is not None
        upper_bound, is_asked = threshold.copy(), np.isfinite(threshold)
        # A search that a stop cuts short has lost nodes, so none is kept until the round is over.
        earlier, searches, self._searches = self._searches, {}, {}
        sharing, found = int(is_asked.sum()), {}
        for number in np.flatnonzero(is_asked.any(axis=1)).tolist():
            knapsack, sets = self._bidders[number].knapsack, []
            profits, constants = self._profits(number, prices, limits)
            for problem in np.flatnonzero(is_asked[number]).tolist():
                profit, floor = profits[problem], float(threshold[number, problem] - constants[problem])
                if knapsack.has_exact_table and not enumerating:
                    bound, more = knapsack.best_by_table(profit, floor)
                    self.work += 1
                else:
                    key = number, enumerating, profit.tobytes()
                    last_floor, search = earlier.get(key, (np.inf, None))
                    if search is None or floor < last_floor:
                        search = KnapsackSearch(knapsack, profit, floor, enumerating=enumerating, sharing=sharing)
                        self.work += 1
                    search.floor = max(search.floor, floor)
                    searches[key] = floor, search
                    more = self._advance(search, effort)
                    bound = max(search.bound, search.floor)
                if bound > floor:
                    upper_bound[number, problem] = bound + constants[problem]
                sets.append(more)
            self.monitor.tick()
            found[number] = np.concatenate(sets)
        self._searches = searches
        return self._new_columns(found), upper_bound

    def _profits(self, number: int, prices: Floats, limits: Limits | None) -> tuple[Floats, Floats]:
        """By problem: what each item adds to the agent's surplus, and its surplus without any."""
        bidder = self._bidders[number]
        if limits is None:
            return bidder.gain - prices @ bidder.needs.T, np.full(len(prices), bidder.base)
        reserved = limits.reserved[number]
        usable = (bidder.needs <= limits.most[number] * SUPPLY_ROOM).all(axis=1)
        profits = bidder.gain - prices @ np.maximum(bidder.needs - reserved, 0).T
        return np.where(usable, profits, -np.inf), bidder.base - prices @ reserved

    def _advance(self, search: KnapsackSearch, effort: Effort) -> Bools:
        """Sweep until the search ends or has had its share of this round. Gives the sets that it found."""
        rounds, start, found = max(effort.round, 0) + 1, search.nodes, [search.no_sets]
        most_nodes, most_sets = min(_NODES_PER_ROUND * rounds, _MOST_NODES), np.inf
        if effort.enumerating is not None:
            most_nodes, most_sets = _MOST_NODES, _FIRST_SETS * rounds
        while search.bound > search.floor and search.nodes - start < most_nodes and sum(map(len, found)) < most_sets:
            found.append(search.sweep(self.monitor.tick))
        sets = np.concatenate(found)
        self.work += (search.nodes - start) / _NODES_PER_WORK + len(sets) / _SETS_PER_WORK
        return sets

    def _new_columns(self, found: dict[int, Bools]) -> Columns:
        """From each agent's sets of items, those that are not yet columns."""
        agents, bundles, values = [], [np.zeros((0, self.bids.resources))], [np.zeros(0)]
        for number, sets in found.items():
            bidder, offered = self._bidders[number], self._offered[number]
            rows = {key.tobytes(): row for row, key in enumerate(np.packbits(sets, axis=1))}
            if new := [row for key, row in rows.items() if key not in offered]:
                offered.update(rows)
                agents += [number] * len(new)
                bundles.append(sets[new] @ bidder.needs)
                values.append(bidder.base + (sets[new] * bidder.gain).sum(axis=1))
        agent = np.array(agents, np.intp)
        return Columns(self.members[agent], np.concatenate(bundles), np.concatenate(values), self._plan[agent])

"""Closing a node without branching on it, by enumerating every column that could be part of a better allocation.

At the node's prices, an allocation earns at most the bound less what each agent gives up against its best surplus.
So one within a margin of the bound uses only columns within that margin of their agents' best. There are usually
few. The margin starts small and widens until the best allocation among the enumerated columns lies inside it.

A mixable agent has no list of columns. So only the linking constraints on bundles are kept, and the others stay priced.
That is a relaxation, in which such an agent has one column for each way to hold what the kept constraints limit.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from distmech.auction.column_generation import ColumnGeneration
from distmech.auction.columns import Columns, leaders, raise_to
from distmech.auction.decisions import PriceLists
from distmech.auction.distributed_search import DistributedSearch, EnumeratedColumns, search_round
from distmech.auction.node import Node, lagrangian_bound
from distmech.auction.oracle import Effort, Thoroughness
from distmech.auction.packing import distinct
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import ENUMERATION_ROOM

_FIRST_COLUMNS, _MOST_COLUMNS = 150, 20_000
_WIDER, _LONGER = 1.5, 2.5
"""The next margin is `_WIDER` times the last, or less if that would make the list more than `_LONGER` times as long."""
_LEAST_WIDER = 1.1
_FARTHER, _NEAR = 3.0, 0.01
"""Where that is cheap, columns are gathered within this many margins, or this share of an average agent's worth."""
_LOOKS = 2
"""Rounds of the search when it serves only to find an allocation."""
_FIRST_SHARE = 1 / 64
"""No margin is less than this share of the one that closes the node."""


@dataclass(frozen=True)
class Enumerated:
    """A search among the columns within `margin` at a node's prices. `agents` are the search's, but for its last."""

    margin: float
    agents: Ints
    search: DistributedSearch


@dataclass(eq=False)
class _Progress:
    """How far one node has come. `top` is the bound at its prices, and `shortfall` what each column gives up at
    them."""

    node: Node
    prices: Floats
    columns: Columns
    shortfall: Floats = field(default_factory=lambda: np.zeros(0))
    top: float = math.inf
    margin: float = 0.0
    reach: float = 0.0
    """The margin within which the oracles were last asked for every column."""
    length: int = 0

    @property
    def wanted(self) -> float:
        """The margin that closes the node. Until a first list, `top` may lack a column and lie below the cutoff."""
        return max(self.top - self.node.problem.incumbent.cutoff, 0) + ENUMERATION_ROOM * abs(self.top)

    def next_margin(self, agents: int) -> float:
        margin = max(self.margin * _WIDER, self._least_margin())
        if not self.length and not self.node.problem.incumbent.step:
            margin = self.short_enough(agents)
        return self.wanted if margin * _LEAST_WIDER > self.wanted else margin

    def farther(self, margin: float, agents: int) -> float:
        """A wider margin, whose columns are likely to be needed next and are not yet too many."""
        reach = max(_FARTHER * margin, _NEAR * abs(self.top) / agents)
        return self.wanted if reach * _WIDER > self.wanted else reach

    def short_enough(self, agents: int) -> float:
        """The widest margin that keeps the list, of the columns known so far, to its next length."""
        count = agents + int(max(self.length * _LONGER, _FIRST_COLUMNS))
        margin = float(np.partition(self.shortfall, count)[count]) if count < len(self.shortfall) else math.inf
        return max(margin, self._least_margin())

    def _least_margin(self) -> float:
        """Where values come in steps, a margin gains nothing until it takes in the next one."""
        incumbent, least = self.node.problem.incumbent, self.wanted * _FIRST_SHARE
        if incumbent.step:
            least = self.top - replace(incumbent, value=incumbent.tightened(self.node.bound) - incumbent.step).cutoff
        return max(self.margin * _LEAST_WIDER, least)


class Enumeration:
    def __init__(self, generation: ColumnGeneration) -> None:
        self._pricing = pricing = generation.pricing
        self._heuristics, self._kept = generation.heuristics, pricing.demand_of(mixable=False)
        self._asked = ~pricing.mixable
        """The agents that can draw on a kept constraint. Each of the others only adds its surplus."""
        for agent in np.flatnonzero(pricing.mixable).tolist() if not pricing.all_mixable else ():
            self._asked[agent] = pricing.mixing_oracle_of(agent).takes_any(agent, self._kept)
        self.applies = not pricing.all_mixable and all(each.enumerable for each in pricing.oracles)

    def close(self, nodes: list[Node], budget: float) -> None:
        """Lower the bounds of nodes with the same decisions, at best to their cutoffs, with about `budget` more
        work."""
        pricing, end = self._pricing, self._pricing.work + budget
        # Among mixable agents, the relaxation needs the surpluses of the node's own pricing, and a cutoff to aim for.
        usable = [node for node in nodes if not pricing.any_mixable or (node.proof and node.problem.has_allocation)]
        every = [
            _Progress(node, node.prices, pricing.pool.columns)
            for node in usable
            if self.applies and node.prices is not None and node.priced
        ]
        # Where each round searches the bundles afresh, a wide margin costs little more than a narrow one.
        reaches_ahead = pricing.has_heuristics
        while every := [each for each in every if not each.node.closed]:
            prices, is_first = np.array([each.prices for each in every]), not every[0].length
            best = self._survey(every, prices, bounds=False)
            planned = [each.next_margin(pricing.agents) for each in every]
            for each, margin in zip(every, planned, strict=True):
                if margin > each.reach:
                    each.reach = each.farther(margin, pricing.agents) if reaches_ahead else margin
            threshold = self._of_those_asked(best - [each.reach for each in every], every)
            complete = self._enumerate(every[0].node, prices, threshold, end)
            if reaches_ahead and not complete:
                reaches_ahead, end = False, pricing.work + budget / 2
                for each in every:
                    each.reach = 0.0
                continue
            # The prices were exact only to a precision, so enumerating may have turned up a better best.
            margins, before = self._survey(every, prices, bounds=True) - threshold, [each.margin for each in every]
            for each, own in zip(every, margins.T, strict=True):
                each.margin = min(own[np.isfinite(own)].min(initial=math.inf), each.short_enough(pricing.agents))
            searches = self._search(every, complete=complete, is_first=is_first)
            every = [
                each
                for each, search, last in zip(every, searches, before, strict=True)
                if complete and each.length < _MOST_COLUMNS and (is_first or each.margin > last)
                if search.threshold > max(search.incumbent.cutoff, search.bound) or not pricing.any_mixable
                if search.threshold > search.incumbent.cutoff
            ]

    def look_for_allocations(self, nodes: list[Node], prices: Floats) -> None:
        """A primal heuristic: search briefly among the columns that give up least at these prices, a row for each node.

        Heuristic pricing first adds the neighbours of each agent's best.
        """
        pricing = self._pricing
        if not self.applies or pricing.any_mixable:
            return
        every = [_Progress(node, own, pricing.pool.columns) for node, own in zip(nodes, prices, strict=True)]
        best = self._survey(every, prices, bounds=False)
        every_margin = [min(each.wanted, each.short_enough(pricing.agents)) for each in every]
        effort = Effort(0, enumerating=self._kept, thoroughness=Thoroughness.THOROUGH)
        pricing.price(prices, self._of_those_asked(best - every_margin, every), nodes[0].decisions, effort)
        self._survey(every, prices, bounds=False)
        for each in every:
            each.margin = min(each.wanted, each.short_enough(pricing.agents))
        searches = [replace(self._enumerated(each).search, threshold=-math.inf) for each in every]
        for _ in range(_LOOKS):
            search_round(pricing.dispatcher, searches)
        for search in searches:
            pricing.dispatcher.release(search.enumerated)

    def _of_those_asked(self, threshold: Floats, every: list[_Progress]) -> Floats:
        threshold[~self._asked] = np.inf
        for at, each in enumerate(every):
            if each.node.problem.absent is not None:
                threshold[each.node.problem.absent, at] = np.inf
        return threshold

    def _enumerate(self, node: Node, prices: Floats, threshold: Floats, end: float) -> bool:
        """Whether every column above the threshold could be found before the work reached `end`."""
        for round_number in itertools.count():
            work, effort = self._pricing.work, Effort(min(round_number, 8), enumerating=self._kept)
            if not (self._pricing.price(prices, threshold, node.decisions, effort) > threshold).any():
                break
            if not work < self._pricing.work <= end:
                return False
        return True

    def _survey(self, every: list[_Progress], prices: Floats, *, bounds: bool) -> Floats:
        """Bring each node's columns and shortfalls up to date, and give the best surplus, by agent and node.

        A mixable agent's is that of its best column, or with `bounds` the most that its relaxed columns allow.
        """
        pricing, decisions = self._pricing, every[0].node.decisions
        columns = pricing.pool.columns
        columns = columns[~pricing.mixable[columns.agent]] if pricing.any_mixable else columns
        surplus = columns.surplus(PriceLists(prices, decisions.limits))
        best = raise_to(np.full((pricing.agents, len(every)), -np.inf), columns.agent, surplus)
        if pricing.any_mixable:
            best[pricing.mixable] = pricing.best_surplus(prices, decisions)[pricing.mixable]
        for at, each in enumerate(every):
            each.columns, own = columns, surplus[:, at]
            if pricing.any_mixable:
                relaxed, more = self._relaxed(each)
                each.columns, own = Columns.join([columns, relaxed]), np.append(own, more)
                trusted = bounds | ~self._asked[relaxed.agent]
                np.maximum.at(best[:, at], relaxed.agent[trusted], more[trusted])
            absent = each.node.problem.absent
            each.top = lagrangian_bound(each.node.problem, each.prices, best[:, at])
            with np.errstate(invalid="ignore"):
                each.shortfall = np.where(each.columns.agent == absent, np.inf, best[each.columns.agent, at] - own)
        return best

    def _relaxed(self, progress: _Progress) -> tuple[Columns, Floats]:
        """The relaxed columns of the mixable agents that take part, and the bounds on their surpluses."""
        pricing, node = self._pricing, progress.node
        assert node.proof is not None
        present = pricing.mixable & (np.arange(pricing.agents) != node.problem.absent)
        apart = np.flatnonzero(present & ~self._asked)
        parts = [(Columns.empty_handed(apart, len(self._kept), node.proof.surplus[apart]), node.proof.surplus[apart])]
        for agent in np.flatnonzero(present & self._asked).tolist():
            path = node.decisions.own.get(agent, ())
            parts.append(pricing.mixing_oracle_of(agent).relaxed_columns(agent, progress.prices, path, self._kept))
        return Columns.join([columns for columns, _ in parts]), np.concatenate([surplus for _, surplus in parts])

    def _search(self, every: list[_Progress], *, complete: bool, is_first: bool) -> list[DistributedSearch]:
        """Search each node's enumerated columns. Only a `complete` list lowers a bound."""
        dispatcher, records = self._pricing.dispatcher, list(map(self._enumerated, every))
        searches = [record.search for record in records]
        if is_first or not complete:
            # The full search ignores allocations outside the margin, so look briefly for any that is better.
            wide = [search for search in searches if search.threshold > search.incumbent.cutoff or not complete]
            search_round(dispatcher, [replace(search, threshold=-math.inf) for search in wide])
        while complete and search_round(dispatcher, searches):
            for each, record in zip(every, records, strict=True):
                if (bound := max(record.search.bound, record.search.threshold)) < each.node.bound:
                    each.node.bound, each.node.enumerated = bound, record
        for search in searches:
            dispatcher.release(search.enumerated)
        return searches

    def _enumerated(self, progress: _Progress) -> Enumerated:
        """The search among the columns within the margin. Its last agent stands for all the agents with just one."""
        pricing, pool, problem, columns = self._pricing, self._pricing.pool, progress.node.problem, progress.columns
        rows = np.flatnonzero((progress.shortfall <= progress.margin) & np.isfinite(progress.shortfall))
        if pricing.any_mixable:
            rows = _undominated(columns, rows)
        several = np.bincount(columns.agent[rows])[columns.agent[rows]] > 1
        fixed, rows = rows[~several], _undominated(columns, rows[several])
        progress.length = max(len(rows), 1)

        agents, slot = np.unique(columns.agent[rows], return_inverse=True)
        listed, last = replace(columns[rows], agent=slot), np.array([len(agents)])
        # Rounding starts from each agent's empty column, or from the poorest of a mixable agent's.
        poorest = listed[leaders(slot, -listed.value, 1)]
        least = Columns.join([pool.columns[pool.empty[agents]], poorest])
        least = replace(least[np.arange(len(agents)) + len(agents) * pricing.mixable[agents]], agent=poorest.agent)
        priced = float((progress.prices * ~self._kept) @ problem.supply) if pricing.any_mixable else 0.0
        value = math.fsum([*columns.value[fixed].tolist(), priced])
        rest = Columns(last, columns.bundle[fixed].sum(axis=0)[None], np.array([value]), last)
        # A column of a bundle has the same place among the pool's columns of bundles as it has here.
        in_pool = np.append(np.flatnonzero(~pricing.mixable[pool.columns.agent]), np.zeros(len(columns), np.intp))
        pool_rows = np.concatenate([in_pool[rows], last, pool.empty[agents]])

        def adopt(chosen: Ints) -> None:
            choice = pool.empty.copy()
            choice[columns.agent[fixed]], choice[agents] = in_pool[fixed], pool_rows[chosen[:-1]]
            if pricing.any_mixable:
                self._heuristics.complete(problem, progress.node.decisions, choice[~pricing.mixable], progress.prices)
            else:
                self._heuristics.hand_out_the_rest(problem, choice)

        supply = problem.supply * self._kept if pricing.any_mixable else problem.supply
        enumerated = EnumeratedColumns(Columns.join([listed, rest, least, rest]), len(rows) + 1, supply)
        search = DistributedSearch(enumerated, problem.incumbent, progress.top - progress.margin, adopt)
        return Enumerated(progress.margin, agents, search)


def _undominated(columns: Columns, rows: Ints) -> Ints:
    """Of each agent's columns for the same bundle, the best."""
    return rows[leaders(columns.agent[rows] * len(rows) + distinct(columns.bundle[rows])[1], columns.value[rows], 1)]

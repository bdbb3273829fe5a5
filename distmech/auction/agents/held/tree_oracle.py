"""The oracle of agents that only hold resources: a tree of pricing nodes that cover every bundle, each with a bound.

No price is part of a node's program, so it is solved and checked once for all rounds, nodes and payments.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distmech.auction.agents.held.bids import Bids
from distmech.auction.agents.held.hosted import UNKNOWN, PricingReply, PricingRequest, search_nodes
from distmech.auction.agents.held.nodes import PricingNodes, Split, exactly, split, splitting_order, whole
from distmech.auction.agents.held.oracle import HeldOracle, width_of
from distmech.auction.agents.held.tabular import TabularBids
from distmech.auction.columns import Columns, leaders, raise_to
from distmech.auction.decisions import Decisions, PriceLists
from distmech.auction.instance import OracleContext
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, Thoroughness
from distmech.core.arrays import Bools, Floats, Ints, offsets, spans
from distmech.mdp.loops import backward_order
from distmech.optimize.certificate import Condition, require, require_array
from distmech.runtime.dispatcher import AgentTask

if TYPE_CHECKING:
    from distmech.auction.agents.held.price_aware.pricing import PriceAwareSearch

_MOST_WORK_OF_A_REPLY = 200_000
"""Agents with large MDPs solve fewer nodes at a time, so that a round stays short."""
_OPEN_IN_ALL, _OPEN_PER_AGENT = 600, 50
"""Pricing goes over to a bound that knows the prices when more nodes than both of these wait to be solved. Trees that
end in good time, as in deliveries, seldom have 20 for each agent."""
_IF_CYCLIC = 3
"""Compiled code gains less in an MDP with cycles, so there each agent may have this many times as many."""
_PATIENCE_ONCE_ENDED = 5
"""Trees that have ended at some prices have already done much of what others need, and get this many times as many."""
_COMPILING_SECONDS, _NODES_BEFORE_WAITING = 20, 3000
_GUESSING_ROUND = 2
_NO_GENERATION = -1
_ROOT, _NOT_YET = -1, -2
"""The parent of a root, and the number of a node that is still to be restored."""


@dataclass(frozen=True)
class SolvedNodes:
    """`parent` and `rank` place each in its agent's tree, by the parent's number among all that the oracle has solved.

    A root has the rank 0 for all bundles, or 1 for the empty one.
    """

    nodes: PricingNodes
    parent: Ints
    rank: Ints
    order: Floats
    bound: Floats
    plan: Ints

    def need_sets(self) -> tuple[Ints, Ints]:
        """How many need sets each node was split along, and those need sets in their order, end to end."""
        counts = (self.order > 0).sum(axis=1)
        return counts, (-self.order).argsort(axis=1, kind="stable")[np.arange(self.order.shape[1]) < counts[:, None]]


class _Open(NamedTuple):
    """By open node: its parent's bound and policy, its place in the tree, and its handle in that `generation`."""

    bound: Floats
    plan: Ints
    parent: Ints
    rank: Ints
    handle: Ints
    generation: Ints


@dataclass(frozen=True)
class CheckedNodes:
    """What a reply proves. `parts` holds every child, and `still_open` marks those that were not solved in turn."""

    reply: PricingReply
    order: Floats
    bound: Floats
    parts: Split
    still_open: Bools


def check_reply(
    bids: Bids, asked: PricingNodes, request: PricingRequest, reply: PricingReply, *, strict: bool = True
) -> CheckedNodes:
    """Accept a reply only if every pair is optimal and no bundle drops out of sight. Raises Rejected otherwise."""
    require(type(reply) is PricingReply and type(reply.nodes) is PricingNodes, Condition.SHAPE)
    nodes, origin = reply.nodes, reply.origin
    count = origin.size if type(origin) is np.ndarray else 0
    require(0 < count <= len(request.agents) * request.width * request.waves, Condition.SHAPE)
    require(type(reply.first_handle) is int and 0 <= reply.first_handle < 2**62, Condition.SHAPE)
    require_array(origin, np.intp, (count,))
    require_array(nodes.agent, np.intp, (count,))
    require_array(nodes.held, np.float64, (count, bids.resources))
    require_array(nodes.banned, np.bool_, (count, bids.need_sets))
    require(nodes.agent.min() >= 0 and nodes.agent.max() < bids.agents, Condition.SHAPE)

    worth = bids.check(nodes.agent, nodes.allowed(bids), reply.plans, strict=strict)

    # The auctioneer makes the children itself. Each solved node must be one that was open at that point.
    order = splitting_order(bids, nodes, worth.use, request.prices.prices.max(axis=0))
    parts = split(bids, nodes, order)
    known = PricingNodes.join([asked, parts.children])
    require(origin.min() >= 0 and origin.max() < len(known), Condition.COVERAGE)
    solved, claimed = np.bincount(origin, minlength=len(known)), known[origin]
    made_by = np.concatenate([np.full(len(asked), -1), parts.parent])
    require(solved.max() == 1 and (made_by[origin] < np.arange(count)).all(), Condition.COVERAGE)
    same = (claimed.agent == nodes.agent).all() and (claimed.held == nodes.held).all()
    require(same and (claimed.banned == nodes.banned).all(), Condition.COVERAGE)
    require(solved[np.searchsorted(asked.agent, request.agents)].all(), Condition.COVERAGE)

    return CheckedNodes(reply, order, worth.bound, parts, solved[len(asked) :] == 0)


class TreeOracle(HeldOracle):
    """It keeps the open nodes. Those with an exact value have left it, as columns.

    If the trees grow too large, `PriceAwareSearch` takes over every agent that it can. The open nodes still bound
    those.
    """

    def __init__(self, agents: Mapping[int, Any], bids: Bids, context: OracleContext) -> None:
        super().__init__(agents, bids, context)
        self._most_nodes = _MOST_WORK_OF_A_REPLY // int(bids.size(np.arange(bids.agents)).max())
        self._generation = np.full(bids.agents, _NO_GENERATION)
        """By agent, the generation in which it was last asked."""
        self._history: list[SolvedNodes]
        self._columns: list[Columns] = []
        self._price_aware: PriceAwareSearch | None = None
        self._lacks_kernels = False
        self._patience = 1
        # A certificate is made of these trees, which hold at any prices.
        self._may_be_price_aware = isinstance(bids, TabularBids) and not context.recording
        self._start_again()

    def open(self) -> Columns:
        """Solve each agent's MDP with every need set and with none."""
        bids = self.bids
        free, threshold = PriceLists(np.zeros((1, bids.resources))), np.zeros((bids.agents, 1))
        columns = self._search(free, threshold, width=2, waves=1, enumerating=False)
        self.most = np.full(bids.agents, -np.inf)
        np.maximum.at(self.most, self._nodes.agent, self._open.bound)
        np.maximum.at(self.most, self.places(columns.agent), columns.value)
        return columns

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        lists, enumerating = PriceLists(prices, decisions.limits).of(self.members), effort.enumerating is not None
        if self._price_aware is None and not enumerating and self._drags(lists, threshold):
            self._begin_price_aware()
            effort = replace(effort, thoroughness=Thoroughness.QUICK)
        if self._price_aware is None:
            found_now, upper_bound = self._search_or_guess(lists, threshold, effort), self._upper_bound(lists)
            if effort.round > _GUESSING_ROUND and not (upper_bound > threshold).any():
                self._patience = _PATIENCE_ONCE_ENDED
            return found_now, upper_bound
        able, found = self._price_aware.able[:, None], []
        if not able.all():
            found.append(self._search_or_guess(lists, np.where(able, np.inf, threshold), effort))
        upper_bound = self._upper_bound(lists)
        is_asked = able & (upper_bound > threshold)
        columns, other_bound = self._price_aware.price(lists, np.where(is_asked, threshold, np.inf), effort)
        self.work = self._count + self._price_aware.work
        return Columns.join([*found, columns]), np.minimum(upper_bound, other_bound)

    def _search_or_guess(self, prices: PriceLists, threshold: Floats, effort: Effort) -> Columns:
        """Under tight capacities a best-first search may go on long before any plan fits. An agent with nothing to
        show after a few rounds gets a column for the most that one of its open nodes holds."""
        found = self._search(prices, threshold, *width_of(effort), enumerating=effort.enumerating is not None)
        if effort.round != _GUESSING_ROUND or effort.enumerating is not None:
            return found
        known, nodes = Columns.join(self._columns), self._nodes
        is_lacking = ~np.isin(self.members, known.agent[known.bundle.any(axis=1)]) & (threshold < np.inf).any(axis=1)
        rows = np.flatnonzero(is_lacking[nodes.agent] & nodes.held.any(axis=1))
        if not len(rows):
            return found
        rows = rows[leaders(nodes.agent[rows], nodes.held[rows].sum(axis=1), 1)]
        self._columns.append(self._valued(self.members[nodes.agent[rows]], nodes.held[rows]))
        return Columns.join([found, self._columns[-1]])

    def _upper_bound(self, prices: PriceLists) -> Floats:
        nodes, upper_bound = self._nodes, np.full((self.bids.agents, len(prices.prices)), -np.inf)
        return raise_to(upper_bound, nodes.agent, prices.surplus(nodes.agent, nodes.held, self._open.bound))

    def _drags(self, prices: PriceLists, threshold: Floats) -> bool:
        """Whether so many nodes wait at some prices that the trees are unlikely to end soon."""
        nodes = self._nodes
        if not self._may_be_price_aware or len(nodes) <= _OPEN_IN_ALL:
            return False
        is_wanted = prices.surplus(nodes.agent, nodes.held, self._open.bound) > threshold[nodes.agent]
        waiting = np.bincount(nodes.agent[is_wanted[:, is_wanted.sum(axis=0).argmax()]], minlength=self.bids.agents)
        total, most = waiting.sum() / self._patience, waiting.max() / self._patience
        if total <= _OPEN_IN_ALL:
            return False
        return bool(
            most > _OPEN_IN_ALL or total / self.bids.agents > _OPEN_PER_AGENT * (_IF_CYCLIC if self._has_cycles else 1)
        )

    @cached_property
    def _has_cycles(self) -> bool:
        assert isinstance(self.bids, TabularBids)
        return not len(backward_order(self.bids.flow))

    def _begin_price_aware(self) -> None:
        """If the kernels are not compiled yet, a time limit might end the wait. So these trees then first gather some
        columns, and go on if there is little time. Without a limit, the first run is to be like every other."""
        from distmech.auction.agents.held.price_aware.hosted import KERNELS

        left, self._lacks_kernels = self.monitor.seconds_left, True
        if left == math.inf or (left > _COMPILING_SECONDS and self._count >= _NODES_BEFORE_WAITING):
            KERNELS.wait(self.monitor.tick)
        if KERNELS.is_ready():
            self._lacks_kernels = False
            from distmech.auction.agents.held.price_aware.pricing import PriceAwareSearch

            self._price_aware = PriceAwareSearch(self, Columns.join(self._columns))
            self.has_heuristics = bool(self._price_aware.able.any())

    def review(
        self, planned: Columns, evaluated: Evaluated, outcomes: list[AgentOutcome]
    ) -> tuple[str | None, list[str]]:
        note = (
            "This auction needs compiled code, which is made once on each machine and was not ready in time. "
            "Run it again in half a minute, or with a longer time limit, for a better answer."
        )
        return None, [note] * (self._lacks_kernels and self.monitor.stop is not None)

    def history(self) -> SolvedNodes:
        """Every solved node, in the order of solving."""
        nodes = PricingNodes.join([batch.nodes for batch in self._history])
        arrays = zip(*((one.parent, one.rank, one.order, one.bound, one.plan) for one in self._history), strict=True)
        self._history = [SolvedNodes(nodes, *map(np.concatenate, arrays))]
        return self._history[0]

    def restore(self, agent: Ints, parent: Ints, rank: Ints, order: Floats, bound: Floats, plan: Ints) -> Columns:
        """Start again from nodes solved before, as `SolvedNodes` describes them, a level of the trees at a time."""
        self._start_again()
        found = [Columns.none(self.bids.resources)]
        number = np.append(np.full(len(agent), _NOT_YET), _ROOT)
        while True:
            places = zip(self._nodes.agent.tolist(), self._open.parent.tolist(), self._open.rank.tolist(), strict=True)
            row_of = {place: row for row, place in enumerate(places)}
            ready = np.flatnonzero((number[:-1] == _NOT_YET) & (number[parent] != _NOT_YET))
            wanted = zip(agent[ready].tolist(), number[parent[ready]].tolist(), rank[ready].tolist(), strict=True)
            rows = np.array([row_of[place] for place in wanted], np.intp)
            if not len(rows):
                return Columns.join(found)
            number[ready] = self._count + np.arange(len(ready))
            nodes = self._nodes[rows]
            solved = SolvedNodes(nodes, self._open.parent[rows], rank[ready], order[ready], bound[ready], plan[ready])
            found.append(self._enter(rows, [(solved, split(self.bids, nodes, solved.order), UNKNOWN)]))

    def _start_again(self) -> None:
        bids, every = self.bids, np.arange(self.bids.agents)
        self._history = []
        self.work = self._count = 0
        self._nodes = PricingNodes.join([whole(bids), exactly(bids, every, np.zeros((bids.agents, bids.resources)))])
        count = len(self._nodes)
        self._open = _Open(
            bound=np.full(count, np.inf),
            plan=np.tile(self.policies.add(bids.free_policies(every)) + bids.first_state[:-1], 2),
            parent=np.full(count, _ROOT),
            rank=np.arange(2).repeat(bids.agents),
            handle=np.full(count, UNKNOWN),
            generation=np.full(count, _NO_GENERATION),
        )

    def _search(self, prices: PriceLists, threshold: Floats, width: int, waves: int, enumerating: bool) -> Columns:
        """One round: have the nodes searched that might hold a surplus above the threshold."""
        bids, nodes = self.bids, self._nodes
        reduced_cost = (prices.surplus(nodes.agent, nodes.held, self._open.bound) - threshold[nodes.agent]).max(axis=1)
        rows = (reduced_cost > 0).nonzero()[0]
        if not len(rows):
            return Columns.none(bids.resources)
        width = min(width, max(self._most_nodes // waves, 2))
        rows = rows[leaders(nodes.agent[rows], reduced_cost[rows], width * waves)]
        agents, count = np.unique(nodes.agent[rows], return_counts=True)
        first, sizes = offsets(count), bids.size(agents) * np.minimum(count + 1, width)
        tasks, sent = [], []
        for batch in self.dispatcher.batches(self.members[agents], sizes, search_nodes):
            some, asked = agents[batch], rows[spans(first[batch], count[batch])]
            request = PricingRequest(
                nodes=nodes[asked],
                warm=np.zeros(0, np.int32),
                handles=self._open.handle[asked],
                bound=self._open.bound[asked],
                agents=some,
                prices=prices.of(some),
                threshold=threshold[some],
                enumerating=enumerating,
                width=width,
                waves=waves,
            )
            tasks.append(self._task(request, asked, float(sizes[batch].sum())))
            sent.append(asked)
        return self._accept(sent, self.dispatcher.run(tasks))

    def _task(self, request: PricingRequest, rows: Ints, size: float) -> AgentTask[CheckedNodes]:
        """The `request` has all the nodes in `rows`. Only those that the actor lacks are sent."""
        asked = request.nodes

        def as_sent(generation: Ints) -> PricingRequest:
            self._generation[request.agents] = generation
            unknown = self._open.generation[rows] != self._generation[asked.agent]
            warm = self.policies.get(self._open.plan[rows[unknown]], self.bids.states(asked.agent[unknown]))
            return replace(
                request, nodes=asked[unknown], warm=warm, handles=np.where(unknown, UNKNOWN, request.handles)
            )

        def check(reply: PricingReply, strict: bool) -> CheckedNodes:
            checked = check_reply(self.bids, asked, request, reply, strict=strict)
            self.monitor.credit(self.members[reply.nodes.agent])
            return checked

        return AgentTask(search_nodes, self, self.members[request.agents], as_sent, check, size)

    def _accept(self, sent: list[Ints], replies: list[CheckedNodes]) -> Columns:
        done, batches, count = [], [], self._count
        for asked, checked in zip(sent, replies, strict=True):
            reply, parts = checked.reply, checked.parts
            parent = np.concatenate([self._open.parent[asked], count + parts.parent])[reply.origin]
            rank = np.concatenate([self._open.rank[asked], parts.rank])[reply.origin]
            plan = self._kept(reply.nodes.agent, reply.plans.policy)
            solved = SolvedNodes(reply.nodes, parent, rank, checked.order, checked.bound, plan)
            batches.append((solved, parts.keeping(checked.still_open), reply.first_handle))
            done.append(asked[reply.origin[reply.origin < len(asked)]])
            count += len(plan)
        return self._enter(np.concatenate(done), batches)

    def _enter(self, done: Ints, batches: list[tuple[SolvedNodes, Split, int]]) -> Columns:
        """Replace the open nodes `done` by the open children of what was solved, whose first handle comes with them."""
        kept = np.ones(len(self._nodes), bool)
        kept[done] = False
        nodes, columns, facts = [self._nodes[kept]], [], [tuple(each[kept] for each in self._open)]
        for solved, parts, first_handle in batches:
            children, parent = parts.children, parts.parent
            generation = np.where(first_handle == UNKNOWN, _NO_GENERATION, self._generation[children.agent])
            handle = first_handle + np.arange(len(children))
            nodes.append(children)
            facts.append(
                _Open(solved.bound[parent], solved.plan[parent], self._count + parent, parts.rank, handle, generation)
            )
            owner = self.members[parts.exact.agent]
            columns.append(Columns(owner, parts.exact.held, solved.bound[parts.source], solved.plan[parts.source]))
            self._history.append(solved)
            self._count += len(solved.bound)
        self._nodes, self.work = PricingNodes.join(nodes), self._count
        self._open = _Open(*map(np.concatenate, zip(*facts, strict=True)))
        # Sorted by agent, the columns' order does not depend on how the work was divided.
        found = Columns.join(columns)
        self._columns.append(found[found.agent.argsort(kind="stable")])
        return self._columns[-1]

"""The agent actor's side: it keeps its agents' MDPs, their open pricing nodes, and a policy to start each node from.

An answer depends only on the bids and on what was asked, so another actor that is given the nodes gives the same.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmech.auction.agents.held.bids import Bids, Choices, Plans
from distmech.auction.agents.held.nodes import PricingNodes, split, splitting_order
from distmech.auction.agents.held.store import GrowingArray, PolicyStore
from distmech.auction.columns import leaders, raise_to
from distmech.auction.decisions import PriceLists
from distmech.core.arrays import Floats, Ints, offsets, spans
from distmech.runtime.fault_injection import Change, Solve

UNKNOWN = -1
"""The handle of a node that the actor does not have."""


@dataclass(frozen=True, kw_only=True)
class ValueRequest:
    """Solve these nodes, each from its `warm` policy. Agents go by their places in their group."""

    nodes: PricingNodes
    warm: Choices
    free_only: bool = False
    """Solve them with no action that needs a resource, as an agent that cheats might."""

    def skipping(self, solve: Solve, hosted: HostedBids) -> Any:
        return solve(hosted, replace(self, free_only=True))


@dataclass(frozen=True, kw_only=True)
class PricingRequest(ValueRequest):
    """Search some open nodes, and their children, for bundles whose surplus is above the `threshold`.

    The actor finds each node by its handle. `nodes` and `warm` have only those whose handle is `UNKNOWN`.
    """

    handles: Ints
    bound: Floats
    agents: Ints
    prices: PriceLists
    threshold: Floats
    """By an agent's place in `agents`, as the limits are, and by price list."""
    enumerating: bool
    """If not, each bundle that is found raises the threshold."""
    width: int
    waves: int
    """An agent solves at most `width` nodes at a time, this many times over, before it replies."""


@dataclass(frozen=True)
class PricingReply:
    """The nodes that were solved, in order, with a primal/dual pair for each.

    `origin` numbers each among the nodes that were asked about, followed by the children of those solved here. The
    children that stay open have the handles from `first_handle` on.
    """

    origin: Ints
    nodes: PricingNodes
    plans: Plans
    first_handle: int = 0

    def tampered(self, change: Change) -> object:
        plans: Any = self.plans.tampered(change)
        return replace(self, plans=plans)


class HostedBids:
    bids: Bids

    def __init__(self) -> None:
        self._numbers = self.places = np.zeros(0, np.intp)
        """Each hosted agent's number in the auction, and its place in its group."""
        self._agent, self._held, self._banned, self._warm_at = (GrowingArray() for _ in range(4))
        self._policies = PolicyStore()
        self.compiled: dict[int, Any] = {}
        """By place, an agent's model as price-aware pricing has prepared it."""

    def admit(self, agents: Ints, models: tuple[Ints, Bids]) -> None:
        places, bids = models
        self.bids = self.bids.joined(bids) if len(self.places) else bids
        self._numbers, self.places = np.append(self._numbers, agents), np.append(self.places, places)
        self._keep_only(self.places.argsort())

    def dismiss(self, agents: Ints) -> None:
        self._keep_only(np.flatnonzero(~np.isin(self._numbers, agents)))

    def own(self, nodes: PricingNodes, free_only: bool) -> PricingNodes:
        """The nodes, with their agents numbered as in this actor's bids."""
        banned = nodes.banned | (np.arange(self.bids.need_sets) > 0) if free_only else nodes.banned
        return PricingNodes(self.places.searchsorted(nodes.agent), nodes.held, banned)

    def asked(self, request: PricingRequest) -> tuple[PricingNodes, Choices]:
        """The nodes of a request, and their policies to start from."""
        handles = request.handles
        if len(request.nodes):
            handles, states = handles.copy(), self.bids.states(self.places.searchsorted(request.nodes.agent))
            first = self.keep(request.nodes, request.warm, offsets(states)[:-1])
            handles[handles == UNKNOWN] = first + np.arange(len(states))
        kept = PricingNodes(self._agent.rows[handles], self._held.rows[handles], self._banned.rows[handles])
        nodes = self.own(kept, request.free_only)
        return nodes, self._policies.get(self._warm_at.rows[handles], self.bids.states(nodes.agent))

    def keep(self, nodes: PricingNodes, policies: Choices, warm_at: Ints) -> int:
        """Keep open nodes, and where among these policies each starts from. Gives the first one's handle."""
        self._warm_at.add(self._policies.add(policies) + warm_at)
        self._held.add(nodes.held)
        self._banned.add(nodes.banned)
        return self._agent.add(nodes.agent)

    def _keep_only(self, rows: Ints) -> None:
        self.bids, self._numbers, self.places = self.bids.select(rows), self._numbers[rows], self.places[rows]
        self.compiled = {place: self.compiled[place] for place in self.places.tolist() if place in self.compiled}


def solve_nodes(hosted: HostedBids, request: ValueRequest) -> Plans:
    nodes = hosted.own(request.nodes, request.free_only)
    return hosted.bids.solve(nodes.agent, nodes.allowed(hosted.bids), request.warm)[0]


def search_nodes(hosted: HostedBids, request: PricingRequest) -> PricingReply:
    """Best-first search of each agent's nodes, with all the agents' programs of one wave solved together."""
    bids, prices, threshold = hosted.bids, request.prices, request.threshold.copy()
    nodes, policies = hosted.asked(request)
    asked, given_policies = len(nodes), len(policies)
    slot = np.searchsorted(request.agents, hosted.places[nodes.agent])
    upper_bound = prices.surplus(slot, nodes.held, request.bound)
    warm_at = offsets(bids.states(nodes.agent))[:-1]
    waiting = np.arange(asked)
    origins, solved = [], []
    for _ in range(request.waves):
        reduced_cost = (upper_bound[waiting] - threshold[slot[waiting]]).max(axis=1)
        waiting, reduced_cost = waiting[reduced_cost > 0], reduced_cost[reduced_cost > 0]
        if not len(waiting):
            break
        first = leaders(slot[waiting], reduced_cost, request.width)
        origin = waiting[first]
        batch, owner = nodes[origin], slot[origin]
        states = bids.states(batch.agent)
        plans, worth = bids.solve(batch.agent, batch.allowed(bids), policies[spans(warm_at[origin], states)])
        origins.append(origin)
        solved.append(plans)

        parts = split(bids, batch, splitting_order(bids, batch, worth.use, prices.prices.max(axis=0)))
        if not request.enumerating:
            found = prices.surplus(owner[parts.source], parts.exact.held, worth.bound[parts.source])
            raise_to(threshold, owner[parts.source], found)
        below = prices.surplus(owner[parts.parent], parts.children.held, worth.bound[parts.parent])
        waiting = np.concatenate([np.delete(waiting, first), len(nodes) + np.arange(len(below))])
        nodes = PricingNodes.join([nodes, parts.children])
        slot, upper_bound = np.concatenate([slot, owner[parts.parent]]), np.concatenate([upper_bound, below])
        warm_at = np.concatenate([warm_at, len(policies) + offsets(states)[parts.parent]])
        policies = np.concatenate([policies, plans.policy])

    origin, nodes = np.concatenate(origins), replace(nodes, agent=hosted.places[nodes.agent])
    still_open = np.arange(len(nodes)) >= asked
    still_open[origin] = False
    first_handle = hosted.keep(nodes[still_open], policies[given_policies:], warm_at[still_open] - given_policies)
    return PricingReply(origin, nodes[origin], Plans.join(solved), first_handle)

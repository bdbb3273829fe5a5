"""Pricing nodes: the parts into which an agent's bundles are divided, each bounded by one linear program.

A node is the set of bundles that cover `held` and open no `banned` need set. Its relaxation allows every other need set
that would fit beside `held`. That program has no prices in it, so it is solved once, and at any prices no bundle of the
node leaves a larger surplus than its optimum less the price of `held`.

A solved node is split along the need sets k1..kn that its plan uses (Lawler 1972): child i holds the need sets before
ki and bans ki. What remains holds them all, and there the plan itself is best: it is a bundle with an exact value.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmech.auction.agents.held.bids import Bids
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import TINY

_USE_WEIGHT = 1e-3
"""What a visit counts in the order of splitting, where the highest price counts 1."""


@dataclass(frozen=True)
class PricingNodes:
    """One row for each node."""

    agent: Ints
    held: Floats
    banned: Bools

    def __len__(self) -> int:
        return len(self.agent)

    def __getitem__(self, rows: Ints | Bools | slice) -> PricingNodes:
        return PricingNodes(self.agent[rows], self.held[rows], self.banned[rows])

    @staticmethod
    def join(parts: Sequence[PricingNodes]) -> PricingNodes:
        return PricingNodes(
            np.concatenate([part.agent for part in parts]),
            np.concatenate([part.held for part in parts]),
            np.concatenate([part.banned for part in parts]),
        )

    def allowed(self, bids: Bids) -> Bools:
        """Node × need set: the need sets of each node's relaxation."""
        return bids.within_reach(self.agent, self.held) & ~self.banned


@dataclass(frozen=True)
class Split:
    """What solved nodes fall into, in their order. Parts that hold no bundle are left out."""

    children: PricingNodes
    parent: Ints
    rank: Ints
    """Each child's place in its parent's order."""
    exact: PricingNodes
    source: Ints

    def keeping(self, children: Bools) -> Split:
        return Split(self.children[children], self.parent[children], self.rank[children], self.exact, self.source)


def whole(bids: Bids) -> PricingNodes:
    """For each agent, the node of all its bundles."""
    return PricingNodes(np.arange(bids.agents), np.zeros((bids.agents, bids.resources)), np.zeros_like(bids.supplied))


def exactly(bids: Bids, agent: Ints, bundle: Floats) -> PricingNodes:
    """Nodes whose relaxation is the bundle's own MDP."""
    return PricingNodes(agent, bundle, ~bids.opened(agent, bundle))


def splitting_order(bids: Bids, nodes: PricingNodes, use: Floats, prices: Floats) -> Floats:
    """Node × need set: above zero for the need sets to split along, the first highest.

    Any order is right. The dearest first, then the most used, gives few nodes.
    """
    missing = bids.missing(nodes.agent, nodes.held)
    price = (missing * prices[bids.need_set_resource[:, nodes.agent]] * bids.need_set_real[:, nodes.agent]).sum(axis=0)
    score = price / np.maximum(price.max(axis=1, keepdims=True), TINY) + _USE_WEIGHT * use + TINY
    return np.where((use > 0) & missing.any(axis=0), score, 0)


def split(bids: Bids, nodes: PricingNodes, wanted: Floats) -> Split:
    """Split solved nodes along the `wanted` need sets, from `splitting_order`."""
    count = (wanted > 0).sum(axis=1)
    depth = int(count.max())
    order = (-wanted).argsort(axis=1, kind="stable")[:, : depth + 1]

    # steps[i, c] is node c's bundle with its first i need sets added.
    steps = np.zeros((depth + 1, *nodes.held.shape))
    steps[0] = nodes.held
    row, rank = (np.arange(depth) < count[:, None]).nonzero()
    agent, need_set = nodes.agent[row], order[row, rank]
    steps[rank + 1, row, bids.need_set_resource[:, agent, need_set]] = bids.need_set_amount[:, agent, need_set]
    for step in range(depth):
        np.maximum(steps[step + 1], steps[step], out=steps[step + 1])

    source = np.concatenate([row, np.arange(len(nodes))])
    parts = PricingNodes(nodes.agent[source], steps[np.concatenate([rank, count]), source], nodes.banned[source])
    parts.banned[np.arange(len(row)), need_set] = True
    contradictory = (parts.banned & bids.opened(parts.agent, parts.held)).any(axis=1)
    real = np.flatnonzero(~contradictory & (bids.room(parts.agent, parts.held) >= 0).all(axis=1))
    children, exact = np.split(real, [np.searchsorted(real, len(row))])
    return Split(parts[children], source[children], rank[children], parts[exact], source[exact])

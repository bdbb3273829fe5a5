"""What to branch on: first a quantity on which some agent's mixture is fractional, and then who holds what."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distmech.auction.columns import Columns
from distmech.auction.decisions import Decisions, Holding
from distmech.auction.master import MasterSolution
from distmech.auction.node import Node
from distmech.auction.oracle import Fractional
from distmech.auction.pricing import Pricing
from distmech.auction.problem import SURE_WEIGHT, fits
from distmech.core.arrays import Floats, offsets
from distmech.optimize.milp import BranchDecision
from distmech.optimize.search import PseudoCosts

_LEAST_FRACTION = 0.01
"""A weight counts as at least this far from 0 and 1, or a pseudo-cost per unit would be mostly noise."""
_DETAIL_SCORE = 0.1
"""What the details of a policy count beside a quantity that draws on a linking constraint."""
_FREE_WEIGHT, _OVERDRAWN_WEIGHT, _SETTLED_WEIGHT = 1e-3, 1e-7, 1e-12
"""The last resorts for a holding, in order: a resource without a price, an overdrawn one, and any that is held."""


class _Origin(NamedTuple):
    """The branch that made a node, and the master's value before it."""

    quantity: int
    up: bool
    distance: float
    before: float


class BranchingRules:
    """The oracles' own quantities are numbered through, agent by agent."""

    def __init__(self, pricing: Pricing) -> None:
        self._pricing, none = pricing, np.zeros(0, np.intp)
        families = [
            pricing.mixing_oracle_of(agent).families(agent) if is_mixable else none
            for agent, is_mixable in enumerate(pricing.mixable.tolist() if pricing.any_mixable else ())
        ]
        self._first, self._family = offsets(list(map(len, families))), np.concatenate([none, *families])
        self._costs = PseudoCosts.none(len(self._family))
        self._origins: dict[Node, _Origin] = {}

    def children(self, node: Node) -> list[Node]:
        """The more promising first. None if the master's solution leaves nothing to split on."""
        if node.solution is None:
            return []
        if fractional := self._pricing.fractional(node.solution.rows, node.solution.weights):
            return self._on_quantity(node, fractional, node.solution.value)
        return [] if self._pricing.all_mixable else self._on_holding(node, node.solution)

    def learn(self, node: Node) -> None:
        """Record how much the branch that made this node cost, once the node is priced."""
        if origin := self._origins.pop(node, None):
            after = node.solution.value if node.solution and not node.closed else node.problem.incumbent.cutoff
            self._costs.record(origin.quantity, origin.up, origin.distance, origin.before - after)

    def surest(self, node: Node) -> Decisions | None:
        """For a dive: reserve the bundles that are all but settled, and the heaviest one that is not."""
        if node.solution is None:
            return None
        (columns, weights), reserved = self._bundles(node.solution), self._reserved(node).copy()
        holdings = []
        for row in (-weights).argsort(kind="stable").tolist():
            agent, bundle = int(columns.agent[row]), columns.bundle[row]
            if not reserved[agent].any() and fits(reserved.sum(axis=0) + bundle, np.maximum(node.problem.supply, 0)):
                reserved[agent] = bundle
                holdings += [Holding(agent, link, float(bundle[link]), True) for link in bundle.nonzero()[0].tolist()]
                if weights[row] < SURE_WEIGHT:
                    break
        return node.decisions.with_holdings(holdings, node.problem.supply, self._pricing.mixable) if holdings else None

    def _on_quantity(self, node: Node, fractional: list[Fractional], value: float) -> list[Node]:
        """Split on the one that past splits suggest will cost most on both sides."""
        quantities = np.concatenate([self._first[each.agent] + each.quantities for each in fractional])
        weights = np.concatenate([each.weights for each in fractional]).clip(_LEAST_FRACTION, 1 - _LEAST_FRACTION)
        scores = self._costs.scores(quantities, weights, self._family)
        best = (scores * np.where(self._family[quantities] > 0, 1, _DETAIL_SCORE)).argmax()
        quantity, weight = int(quantities[best]), float(weights[best])
        agent, children = int(self._first.searchsorted(quantity, "right")) - 1, []
        for up in (weight >= 0.5, weight < 0.5):
            decision = BranchDecision(quantity - int(self._first[agent]), 0, up)
            children.append(node.child(node.decisions.with_own(agent, decision)))
            self._origins[children[-1]] = _Origin(quantity, up, 1 - weight if up else weight, value)
        return children

    def _on_holding(self, node: Node, solution: MasterSolution) -> list[Node]:
        """Split on whether an agent holds an amount of a resource: the dearest one that the solution leaves open."""
        (columns, weights), reserved, supply = self._bundles(solution), self._reserved(node), node.problem.supply
        most, share = reserved.copy(), np.zeros(reserved.shape)
        np.maximum.at(most, columns.agent, columns.bundle)
        np.add.at(share, columns.agent, (columns.bundle == most[columns.agent]) * weights[:, None])
        worth = solution.prices + _FREE_WEIGHT * (solution.prices.mean() or 1) if len(supply) else supply
        overdrawn = most.sum(axis=0) > supply
        doubt = np.minimum(share, 1 - share).clip(0) + _OVERDRAWN_WEIGHT * overdrawn + _SETTLED_WEIGHT
        score = (most - reserved) * worth * doubt
        if not score.max(initial=0) > 0:
            return []
        agent, link = map(int, np.unravel_index(score.argmax(), score.shape))
        amount = float(most[agent, link])
        can_hold = fits(reserved[:, link].sum(keepdims=True) + amount - reserved[agent, link], supply[[link]])
        holdings = [Holding(agent, link, amount, up) for up in ((True, False) if can_hold else (False,))]
        return [node.child(node.decisions.with_holdings([each], supply, self._pricing.mixable)) for each in holdings]

    def _bundles(self, solution: MasterSolution) -> tuple[Columns, Floats]:
        """The part of a solution that is not of mixable agents."""
        columns = self._pricing.pool.columns[solution.rows]
        is_bundle = ~self._pricing.mixable[columns.agent]
        return columns[is_bundle], solution.weights[is_bundle]

    def _reserved(self, node: Node) -> Floats:
        limits = node.decisions.limits
        return np.zeros((self._pricing.agents, len(node.problem.supply))) if limits is None else limits.reserved

"""The default method: branch on agent-resource variables, and bound each node by its Dantzig-Wolfe relaxation."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from distmech.auction.agents.held.groups import AnyAgent
from distmech.auction.column_generation import Node, limits_of, price
from distmech.auction.compact import Compact
from distmech.auction.enumeration import close_by_listing
from distmech.auction.goods import Goods
from distmech.auction.market import Market
from distmech.auction.master import Master
from distmech.auction.problem import Problem, fits
from distmech.auction.terms import Limits
from distmech.optimize.search import Search
from distmech.runtime.dispatcher import Dispatcher

_LEAST_BUDGET = 500
_WORK_OF_A_NODE = 100
_PRICED_TOGETHER = 32
_PATIENCE, _PATIENCE_PER_AGENT = 4000, 400
_COMPACT_NODES = 400
_TURNS = 5
_FREE_WEIGHT, _OVERDRAWN_WEIGHT, _SETTLED_WEIGHT = 1e-3, 1e-7, 1e-12
"""The last resorts for a branch, in order: a resource without a price, an overdrawn one, and any that is held."""


class Decomposed:
    def __init__(self, agents: Mapping[str, AnyAgent], goods: Goods, dispatcher: Dispatcher) -> None:
        self.catalogue = self.market = Market(list(agents.values()), goods, dispatcher)
        self._agents, self._goods, self._compact_is_better = agents, goods, False
        self.roots: dict[Problem, Node] = {}
        """The proof of each problem's bound, unless the compact method had a part in it."""
        self.may_use_compact = all(group.bids.horizon_proved.all() for group in self.market.groups)
        self._prices = self.market.prices
        self._master = Master(self.market, None, self._prices)

    def solve(self, problems: list[Problem]) -> None:
        market = self.market
        for start in range(0, len(problems), _PRICED_TOGETHER):
            roots = [
                Node(problem, prices=self._prices, radius=market.radius)
                for problem in problems[start : start + _PRICED_TOGETHER]
            ]
            for root in roots:
                root.problem.proved = partial(attrgetter("bound"), root)
            self.roots.update({root.problem: root for root in roots})
            market.monitor.nodes += len(roots)
            self._price_roots(roots)
            if self._prices is market.prices:
                self._prices = roots[0].prices
            close_by_listing(market, roots, None, _LEAST_BUDGET * len(roots) + 2 * market.work)
            for root in roots:
                if not root.closed and root.mixture is not None:
                    self._branch_and_price(root)
                market.monitor.done += root.problem.settles

    def _price_roots(self, roots: list[Node]) -> None:
        """A cell's bound ignores the prices of what it does not hold, so an agent with many choices that are each just
        worth their price has too many cells. The whole program's relaxation is at its best there, so when pricing
        drags on, the compact method gets turns of growing length, and in the end the problem."""
        first = _PATIENCE + _PATIENCE_PER_AGENT * self.market.agents
        for turn in range(_TURNS + 1):
            if turn or not (self._compact_is_better and self.may_use_compact):
                price(self._master, roots, first * 2**turn)
            roots = [root for root in roots if root.mixture is None and not root.closed]
            for root in roots if self.may_use_compact else ():
                self._try_compact(root, _COMPACT_NODES * 2**turn if turn < _TURNS else np.inf)
                self._compact_is_better |= root.closed
            if not (roots := [root for root in roots if not root.closed]):
                return

    def _try_compact(self, root: Node, limit: float) -> None:
        problem, search = root.problem, Search(lambda: root.problem.goal.cutoff)
        before, problem.proved = problem.proved, lambda: min(root.bound, search.bound)
        self._compact.search(problem, search, limit)
        if search.bound < root.bound:
            self.roots.pop(problem, None)
        root.bound, problem.proved = problem.proved(), before

    @cached_property
    def _compact(self) -> Compact:
        return Compact(self._agents, self._goods, self.market.dispatcher, self.market)

    def _branch_and_price(self, root: Node) -> None:
        """Listing failed at the root. It is tried again where the gap is half as wide, and as the tree doubles."""
        market, problem = self.market, root.problem
        self._dive(root)
        search, tried_gap, tried_at = problem.new_search(), root.bound - problem.goal.cutoff, 4

        def expand(nodes: list[Node]) -> list[list[Node]]:
            nonlocal tried_gap, tried_at
            (node,) = nodes
            limits = limits_of(market, node)
            if node.mixture is None:
                market.monitor.nodes += 1
                price(Master(market, limits, node.prices), nodes)
                gap = node.bound - problem.goal.cutoff
                if gap > 0 and (gap < tried_gap / 2 or search.nodes >= 2 * tried_at):
                    close_by_listing(market, nodes, limits, _LEAST_BUDGET + _WORK_OF_A_NODE * search.nodes)
                    if node.closed:
                        tried_gap = max(tried_gap, 2 * gap + problem.goal.slack)
                    else:
                        tried_gap, tried_at = gap, search.nodes
            node.children = [] if node.closed else self._children(node, limits)
            return [node.children]

        search.run([root], expand)

    def _dive(self, node: Node) -> None:
        """Look for a good allocation: reserve the surest bundles for their agents, price what is left, and repeat."""
        market, problem = self.market, node.problem
        reserved = np.zeros((market.agents, len(problem.supply)))
        while not node.closed and node.mixture is not None:
            offers, decisions = market.offers[node.mixture.rows], list(node.decisions)
            weights = node.mixture.weights
            for row in (-weights).argsort(kind="stable").tolist():
                agent, bundle = int(offers.agent[row]), offers.bundle[row]
                if not reserved[agent].any() and fits(reserved.sum(axis=0) + bundle, problem.supply):
                    reserved[agent] = bundle
                    decisions += [
                        (agent, int(resource), float(bundle[resource]), True) for resource in bundle.nonzero()[0]
                    ]
                    if weights[row] < 0.999:
                        break
            if len(decisions) == len(node.decisions):
                return
            node = Node(problem, tuple(decisions), node.bound, node.prices, market.radius)
            price(Master(market, limits_of(market, node), node.prices), [node])

    def _children(self, node: Node, limits: Limits | None) -> list[Node]:
        """Split on whether an agent holds an amount of a resource: the dearest one that the mixture leaves open."""
        assert node.mixture is not None
        offers, mixture, supply = self.market.offers, node.mixture, node.problem.supply
        reserved = np.zeros((self.market.agents, len(supply))) if limits is None else limits.reserved
        agent, bundle = offers.agent[mixture.rows], offers.bundle[mixture.rows]
        most, share = reserved.copy(), np.zeros(reserved.shape)
        np.maximum.at(most, agent, bundle)
        np.add.at(share, agent, (bundle == most[agent]) * mixture.weights[:, None])
        worth = mixture.prices + _FREE_WEIGHT * (mixture.prices.mean() or 1)
        overdrawn = most.sum(axis=0) > supply
        doubt = np.minimum(share, 1 - share).clip(0) + _OVERDRAWN_WEIGHT * overdrawn + _SETTLED_WEIGHT
        score = (most - reserved) * worth * doubt
        if not score.max(initial=0) > 0:
            return []
        who, what = map(int, np.unravel_index(score.argmax(), score.shape))
        taken = reserved.sum(axis=0)
        taken[what] += most[who, what] - reserved[who, what]
        return [
            Node(
                node.problem,
                (*node.decisions, (who, what, float(most[who, what]), up)),
                node.bound,
                node.prices,
                self.market.radius,
            )
            for up in ((True, False) if fits(taken, supply) else (False,))
        ]

"""The default method: branch on the agents' quantities, and bound each node by its Dantzig-Wolfe relaxation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from distmech.auction.agents.program.compact import WholeSearch, has_whole_bounds
from distmech.auction.agents.program.repair import Patience, Shedder
from distmech.constrained.catalogue import Problem
from distmech.constrained.market import Market
from distmech.constrained.pricing import Node, Pricer
from distmech.core.arrays import offsets
from distmech.core.tolerances import TINY
from distmech.optimize.milp import Decision
from distmech.optimize.search import PseudoCosts

_DIVE_EVERY = 8
_FIRST_TURN = 8


class Decomposed:
    def __init__(self, market: Market) -> None:
        self.market, self.pricer = market, Pricer(market)
        self.roots: dict[Problem, Node] = {}
        factored = any(bid.may_overrun for bid in market.field.bids.values())
        self._shedder = Shedder(market) if factored else None
        # Prices say little about which deterministic plans fit a divisible supply together, and a node of the whole
        # program costs far less than one here. So the two searches take turns, with the same number of programs each.
        lumpy = [b for b in market.blocks.values() if b.options and (b.draws[: b.amounts] @ market.contested).any()]
        self._takes_turns = len(lumpy) > 1 and has_whole_bounds(market) and not (market.recording or factored)
        counts = [market.blocks[agent].quantities if agent in market.blocks else 0 for agent in range(market.agents)]
        self._first = offsets(counts)
        self._costs, self._family = PseudoCosts.none(self._first[-1]), np.zeros(self._first[-1], np.intp)
        for agent, block in market.blocks.items():
            if block.binaries and block.draws.size:
                self._family[self._first[agent] :][: block.binaries] = 1 + block.draws[block.amounts :].argmax(axis=1)

    def solve(self, problem: Problem) -> None:
        market, search = self.market, problem.new_search()
        self.roots[problem] = root = Node(problem, prices=self.pricer.centre)
        origins: dict[Node, tuple[int, bool, float, float]] = {}
        patience = (lambda: None) if self._shedder is None else Patience(market, problem).check

        def expand(nodes: list[Node]) -> list[list[Node]]:
            (node,) = nodes
            market.monitor.nodes += 1
            if node is root and self._shedder is not None:
                self.pricer.first_prices(root, limit=1)
                self._shedder.improve(problem)
                root.bound = min(root.bound, problem.known)
            if not node.closed:
                self.pricer.price(node, each_round=patience)
            if self.pricer.centre is None:
                self.pricer.centre = node.prices
            if node in origins:
                quantity, up, distance, before = origins.pop(node)
                after = node.mixture.value if node.mixture and not node.closed else problem.goal.cutoff
                self._costs.record(quantity, up, distance, before - after)
            if not node.closed and node.mixture is not None and search.nodes % _DIVE_EVERY == 0:
                self.pricer.dive(node, node.mixture)
            if not node.closed and node.mixture is not None:
                node.children = self._children(node, origins)
            return [node.children]

        if not self._takes_turns:
            search.run([root], expand)
            return
        waiting, turn, whole, searches = [root], _FIRST_TURN, None, [search]
        problem.proved = lambda: min(each.bound for each in searches)
        while True:
            work = market.work
            if search.run(waiting, expand, limit=search.nodes + turn):
                return
            if whole is None:
                whole = WholeSearch(market, problem)
                searches.append(whole.search)
            if whole.run(market.work - work):
                return
            waiting, turn = [node for node in search.waiting if isinstance(node, Node)], turn * 3 // 2

    def _children(self, node: Node, origins: dict[Node, tuple[int, bool, float, float]]) -> list[Node]:
        """Split on the dispute that past splits suggest will cost most on both sides."""
        assert node.mixture is not None
        disputed, leanings, binary = [], [], []
        for agent, (yes, no) in self.market.disputes(node.mixture.choice).items():
            quantities = np.flatnonzero(yes * no)
            disputed.append(self._first[agent] + quantities)
            leanings.append((yes / np.maximum(yes + no, TINY))[quantities].clip(0.01, 0.99))
            binary.append(quantities < self.market.blocks[agent].binaries)
        if not disputed:
            return []
        quantities, leaning = np.concatenate(disputed), np.concatenate(leanings)
        scores = self._costs.scores(quantities, leaning, self._family) * np.where(np.concatenate(binary), 1, 0.1)
        quantity, share = int(quantities[scores.argmax()]), float(leaning[scores.argmax()])
        agent, children = int(self._first.searchsorted(quantity, "right")) - 1, []
        for up in (share >= 0.5, share < 0.5):
            path = (*node.made.get(agent, ()), Decision(quantity - int(self._first[agent]), 0, up))
            children.append(replace(node, made={**node.made, agent: path}, proofs=None, mixture=None, children=[]))
            origins[children[-1]] = quantity, up, 1 - share if up else share, node.mixture.value
        return children

"""The default method: branch-and-bound in which column generation bounds each node."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter

import numpy as np

from distmech.auction.branching import BranchingRules
from distmech.auction.column_generation import GLANCE, ColumnGeneration
from distmech.auction.compact import CompactModel, CompactSearch
from distmech.auction.enumeration import Enumeration
from distmech.auction.node import Node, lagrangian_bound
from distmech.auction.oracle import Stalled
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Problem
from distmech.core.arrays import Ints
from distmech.optimize.search import Search

_PRICED_TOGETHER = 32
"""Problems whose roots share their rounds. A mixable agent answers each price list apart, and gains nothing by it."""
_LEAST_BUDGET, _BUDGET_PER_NODE = 500, 100
"""The work that an enumeration may take, and how that grows with the tree that it would spare."""
_BUDGET_PER_WORK = {False: 2, True: 8}
"""At a root, the same for each unit of work so far. Pricing that needs heuristics makes branching dearer."""
_FIRST_RETRY = 4
"""The size of tree at which enumeration is first tried again."""
_PATIENCE, _PATIENCE_PER_AGENT = 4000, 400
"""The work after which a root's pricing is taken to drag on."""
_TURNS, _COMPACT_NODES = 5, 400
"""The compact search then gets this many turns, the first of so many nodes, and each twice as long as the last."""
_FIRST_TURN, _TURN_GROWTH = 8, 1.5
"""Where the two searches take turns throughout: the nodes of the first, and how they grow."""
_DIVE_EVERY, _WORTH_A_DIVE = 8, 0.01
"""There is a dive every so many nodes, and with heuristic pricing at a root whose gap is this wide."""
_STALL, _NARROWER = 1500, 0.9
"""A search has stalled after this many of one agent's programs, unless its gap fell to this share of what it was."""


class NeedsPrograms(Exception):
    """Pricing drags on, and the agents' programs, whose bounds know the prices, may do better."""


class BranchAndPrice:
    def __init__(self, pricing: Pricing) -> None:
        self.pricing, self._monitor = pricing, pricing.monitor
        self.generation = ColumnGeneration(pricing)
        self._enumeration, self._rules = Enumeration(self.generation), BranchingRules(pricing)
        self.generation.search_known_columns = self._enumeration.look_for_allocations
        self.roots: dict[Problem, Node] = {}
        """The proof of each problem's bound, unless the compact search had a part in it."""
        self.may_use_compact = True
        self.may_give_up = False
        """Whether it may raise NeedsPrograms."""
        self._compact_is_better = False

    def solve(self, problems: list[Problem]) -> None:
        """Solve each problem in place. After Stopped, each still holds a valid allocation and bound."""
        pricing = self.pricing
        together = _PRICED_TOGETHER if 2 * pricing.mixable.sum() < pricing.agents else 1
        for start in range(0, len(problems), together):
            batch = problems[start : start + together]
            done = self._monitor.done
            with contextlib.suppress(Stalled):
                self._solve_together(batch)
            self._monitor.done = done + sum(problem.settles for problem in batch)

    def _solve_together(self, problems: list[Problem]) -> None:
        generation, pricing = self.generation, self.pricing
        roots = [Node(problem, prices=generation.first_prices) for problem in problems]
        for root in roots:
            root.problem.proved = partial(attrgetter("bound"), root)
            self.roots[root.problem] = root
            if not pricing.any_mixable:
                # The first prices are far off, and bound the optimum worse than no prices at all.
                free = lagrangian_bound(root.problem, 0 * root.problem.supply, pricing.most)
                root.problem.known = min(root.problem.known, free)
                if free <= root.problem.incumbent.cutoff:
                    root.bound, root.prices = free, 0 * root.problem.supply
        self._monitor.nodes += len(roots)
        patience = [_Patience(pricing, problem).check for problem in problems]
        for root in roots if any(each.approximate_agents and not each.exact for each in pricing.oracles) else ():
            generation.look_at_free_prices(root, GLANCE)
            for oracle in pricing.oracles:
                oracle.improve(pricing.pool, root.problem)
            root.bound = min(root.bound, root.problem.known)
        self._price_roots([root for root in roots if not root.closed], patience[0])
        if len(self.roots) == len(roots):
            generation.first_prices = roots[0].prices
        for root in roots if pricing.has_heuristics and not pricing.any_mixable else ():
            # The columns to enumerate grow exponentially with the gap, so a better incumbent is worth a dive.
            if root.priced and root.bound - root.problem.value > _WORTH_A_DIVE * abs(root.bound):
                self._dive(root)
        budget = _LEAST_BUDGET * len(roots) + _BUDGET_PER_WORK[pricing.has_heuristics] * pricing.work
        self._enumeration.close(roots, budget)
        for root, check in zip(roots, patience, strict=True):
            if not root.closed and root.priced:
                self._branch(root, check)
            if (
                pricing.any_mixable
                and self.may_use_compact
                and not root.problem.solved
                and self._compact_model is not None
            ):
                # Delicate numbers have left some node with nothing to split on. The other search may fare better.
                root.problem.known = min(root.problem.known, root.problem.proved())
                compact = self._compact(root.problem)
                root.problem.proved = partial(attrgetter("bound"), compact.search)
                compact.run()
            self._monitor.done += root.problem.settles

    def _price_roots(self, roots: list[Node], each_round: Callable[[], None]) -> None:
        """The bound of a bundle's pricing node ignores the prices of what it does not hold, so an agent with many
        choices that are each just worth their price has too many nodes. The whole program's relaxation is at its best
        there. So when pricing drags on, the compact search gets turns of growing length, and in the end the problem."""
        pricing, searches = self.pricing, dict[Node, CompactSearch]()
        has_a_way_out = self.may_give_up if pricing.any_mixable else self.may_use_compact
        first = _PATIENCE + _PATIENCE_PER_AGENT * pricing.agents if has_a_way_out else math.inf
        for turn in range(_TURNS + 1):
            if roots and (turn or not (self._compact_is_better and has_a_way_out)):
                self.generation.run(roots, first * 2**turn, each_round)
            if not (roots := [root for root in roots if not (root.priced or root.closed)]):
                return
            if pricing.has_heuristics:
                first = math.inf
                continue
            if pricing.any_mixable:
                raise NeedsPrograms
            if self._compact_model is None:
                first = math.inf
                continue
            for root in roots:
                if root not in searches:
                    searches[root] = self._compact(root.problem)
                self._give_a_turn(root, searches[root], _COMPACT_NODES * 2**turn if turn < _TURNS else math.inf)
                self._compact_is_better |= root.closed
            roots = [root for root in roots if not root.closed]

    def _give_a_turn(self, root: Node, compact: CompactSearch, nodes: float) -> None:
        problem = root.problem
        before, problem.proved = problem.proved, lambda: min(root.bound, compact.search.bound)
        compact.run(nodes)
        if compact.search.bound < root.bound:
            self.roots.pop(problem, None)
        root.bound, problem.proved = problem.proved(), before

    @cached_property
    def _compact_model(self) -> CompactModel | None:
        model = self.pricing.oracles[0].compact_model(self.pricing)
        return model if model is not None and model.bounding else None

    def _compact(self, problem: Problem) -> CompactSearch:
        """The whole program holds every agent's model, which no actor may be given unasked."""
        assert self._compact_model is not None
        return CompactSearch(self._compact_model, self.pricing.dispatcher, problem, local=True)

    def _branch(self, root: Node, each_round: Callable[[], None]) -> None:
        problem, pricing = root.problem, self.pricing
        if not pricing.all_mixable:
            self._dive(root)
        search = problem.new_search()
        expand = _Expansion(self, root, search, each_round).expand
        if not (pricing.any_mixable and self._compact_model is not None and self._compact_model.takes_turns):
            search.run([root], expand)
            return
        # Each search gets the same number of programs.
        waiting, turn, compact, searches = [root], _FIRST_TURN, None, [search]
        problem.proved = lambda: min(each.bound for each in searches)
        work = 0.0
        while not search.run(waiting, expand, limit=search.nodes + turn):
            if compact is None:
                compact = self._compact(problem)
                searches.append(compact.search)
                work = pricing.work - min(pricing.work, _COMPACT_NODES)
            if compact.run(pricing.work - work):
                return
            waiting = [node for node in search.waiting if isinstance(node, Node)]
            turn, work = int(turn * _TURN_GROWTH), pricing.work

    def _dive(self, node: Node) -> None:
        """Look for a good allocation: reserve the surest bundles for their agents, price what is left, and repeat."""
        while not node.closed and (decisions := self._rules.surest(node)) is not None:
            node = replace(node.child(decisions), heuristic=True)
            self.generation.run([node])


class _Expansion:
    """What is done at each node of one problem's tree."""

    def __init__(self, method: BranchAndPrice, root: Node, search: Search, each_round: Callable[[], None]) -> None:
        self._generation, self._enumeration, self._rules = method.generation, method._enumeration, method._rules
        self._search, self._each_round, self._problem = search, each_round, root.problem
        self._failed_gap, self._failed_at = root.bound - root.problem.incumbent.cutoff, _FIRST_RETRY

    def expand(self, nodes: list[Node]) -> list[list[Node]]:
        (node,), generation = nodes, self._generation
        if not node.priced:
            generation.pricing.monitor.nodes += 1
            generation.run(nodes, each_round=self._each_round)
            self._rules.learn(node)
            self._enumerate(node)
        is_due = self._search.nodes % _DIVE_EVERY == 0 and node.decisions.limits is None
        if is_due and generation.pricing.any_mixable and not node.closed and node.solution is not None:
            generation.heuristics.dive(self._problem, node.decisions, node.solution)
        node.children = [] if node.closed else self._rules.children(node)
        return [node.children]

    def _enumerate(self, node: Node) -> None:
        """It failed at the root. It is tried again where the gap is half as wide, and as the tree doubles."""
        incumbent, nodes = self._problem.incumbent, self._search.nodes
        gap = node.bound - incumbent.cutoff
        if self._enumeration.applies and gap > 0 and (gap < self._failed_gap / 2 or nodes >= 2 * self._failed_at):
            self._enumeration.close([node], _LEAST_BUDGET + _BUDGET_PER_NODE * nodes)
            if node.closed:
                self._failed_gap = max(self._failed_gap, 2 * gap + incumbent.slack)
            else:
                self._failed_gap, self._failed_at = gap, nodes


class _Patience:
    """Ends a search among approximate bids that would go on for days. It counts programs, never seconds."""

    def __init__(self, pricing: Pricing, problem: Problem) -> None:
        self._monitor, self._problem = pricing.monitor, problem
        self._agents = [agent for oracle in pricing.oracles for agent in oracle.approximate_agents]
        self._gap, self._since = math.inf, self._work()

    def check(self) -> None:
        """May raise Stalled, unless there is a time limit to end the search."""
        if not self._agents:
            return
        gap = self._problem.bound - self._problem.value
        if gap < _NARROWER * self._gap or not math.isfinite(gap):
            self._gap, self._since = gap, self._work()
        elif self._monitor.seconds_left == math.inf and (self._work() - self._since > _STALL).any():
            raise Stalled

    def _work(self) -> Ints:
        return np.array([self._monitor.work[agent] for agent in self._agents], np.intp)

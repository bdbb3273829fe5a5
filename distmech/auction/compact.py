"""The method of Dolgov (2006, section 3.1.3) to the letter: each node's whole relaxation goes to an agent."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from distmech.auction.agents.held.allocation_program import ItemBranching, blocks_of
from distmech.auction.agents.held.groups import AnyAgent
from distmech.auction.catalogue import Catalogue
from distmech.auction.goods import Goods
from distmech.auction.market import Market
from distmech.auction.problem import Problem
from distmech.mdp.horizon import UNLIMITED_STEPS
from distmech.optimize.milp import MilpSearch, Open
from distmech.optimize.search import Search
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.relaxations import WIDTH, relax_checked


class Compact:
    def __init__(
        self, agents: Mapping[str, AnyAgent], goods: Goods, dispatcher: Dispatcher, catalogue: Catalogue | None = None
    ) -> None:
        self.catalogue = catalogue or Market(list(agents.values()), goods, dispatcher)
        self._blocks = blocks_of(agents, goods, dispatcher.monitor)
        if not all(group.bids.horizon_proved.all() for group in self.catalogue.groups):
            self.catalogue.obstacle = f"{UNLIMITED_STEPS}, which the method 'compact' needs; use 'decomposed'"

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            self.search(problem, problem.new_search(), resumed=True)
            self.catalogue.monitor.done += problem.settles

    def search(self, problem: Problem, search: Search, limit: float = np.inf, *, resumed: bool = False) -> None:
        branching = ItemBranching(self._blocks, self.catalogue, problem)
        milp = MilpSearch(
            search, branching, partial(relax_checked, self.catalogue.dispatcher, branching.program), round_every=WIDTH
        )
        roots = [Open(np.inf)]
        if resumed and problem.frontier is not None and problem.frontier.closed <= problem.goal.cutoff:
            roots, search.closed = problem.frontier.nodes or roots, problem.frontier.closed
        search.run(roots, milp.expand, width=WIDTH, limit=limit)
        self.catalogue.dispatcher.release(branching.program)

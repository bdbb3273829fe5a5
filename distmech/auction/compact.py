"""Searching the allocation MILP in one piece: each node's whole relaxation is one linear program (Dolgov 2006,
3.1.3)."""

from __future__ import annotations

import math
from typing import Protocol

from distmech.auction.problem import Problem
from distmech.optimize.milp import Box, Branching, MilpSearch, Open, Relaxed
from distmech.optimize.search import Search
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.relaxations import WIDTH, relax_checked


class CompactBranching(Branching, Protocol):
    """One problem's whole program."""

    hands_out_solutions: bool
    """Whether a solution may itself become the agents' plans, so that it must be precise."""
    round_every: int

    def read(self, box: Box, relaxed: Relaxed, *, from_highs: bool = False) -> Relaxed:
        """It is given each solution first, while its box is at hand."""


class CompactModel(Protocol):
    """What writes down the whole program of any of an auction's problems."""

    bounding: bool
    """Whether the program's dual solutions are proofs."""
    takes_turns: bool
    """Whether its search is likely to do as well as branch-and-price, so that they should take turns."""
    has_stable_nodes: bool
    """Whether a node's decisions mean the same in another run, so that a checkpoint can keep them."""

    def branching(self, problem: Problem, *, complete: bool) -> CompactBranching:
        """A `complete` program says all that there is to say, and leaves nothing to the branching alone."""

    def require_complete(self) -> None:
        """Refuse an auction that has no complete program."""


class CompactSearch:
    """It can be carried on. If it is `local`, the auctioneer solves the relaxations and sends nobody the program."""

    def __init__(self, model: CompactModel, dispatcher: Dispatcher, problem: Problem, *, local: bool = False) -> None:
        self._branching, self._dispatcher, self._local = model.branching(problem, complete=False), dispatcher, local
        self.search = Search(lambda: problem.incumbent.cutoff)
        self._milp = MilpSearch(self.search, self._branching, self._relax, round_every=self._branching.round_every)
        self._roots = [Open(math.inf)]
        if problem.frontier is not None and problem.frontier.closed <= problem.incumbent.cutoff:
            self._roots, self.search.closed = problem.frontier.nodes or self._roots, problem.frontier.closed

    def run(self, nodes: float = math.inf) -> bool:
        """Whether the search ended within this many more nodes."""
        waiting = [node for node in self.search.waiting if isinstance(node, Open)] or self._roots
        ended = self.search.run(waiting, self._milp.expand, width=WIDTH, limit=self.search.nodes + nodes)
        self._dispatcher.release(self._branching.program)
        return ended

    def _relax(self, boxes: list[Box]) -> list[Relaxed]:
        branching = self._branching
        relaxed = relax_checked(
            self._dispatcher, branching.program, boxes, branching.hands_out_solutions, local=self._local
        )
        return list(map(branching.read, boxes, relaxed))

"""The method of Dolgov (2006, section 3.1.3) to the letter: each node's whole relaxation goes to an agent."""

from __future__ import annotations

import time
from collections.abc import Mapping
from functools import partial

import numpy as np

from distmech.auction.allocation_program import ItemBranching, blocks_of
from distmech.auction.catalogue import Catalogue
from distmech.auction.delegation import Delegate, Task
from distmech.auction.groups import AnyAgent
from distmech.auction.market import Market
from distmech.auction.messages import Relaxations, Solution
from distmech.auction.problem import Problem
from distmech.bidders.goods import Goods
from distmech.bidders.horizon import UNLIMITED_STEPS
from distmech.optimize.certificate import Condition, are_feasible, check_claim, require
from distmech.optimize.highs import Simplex
from distmech.optimize.milp import Box, MilpSearch, Open, Relaxed, proved
from distmech.optimize.program import LinearProgram
from distmech.optimize.search import Search, Stopped

WIDTH = 8
"""Nodes that are out at a time. It is fixed, so that the search is the same for any number of workers."""


def solve_relaxations(program: LinearProgram, request: Relaxations) -> list[Solution]:
    """The agent's side. Each box gets a fresh solver, so that its answer does not depend on those before it."""
    solutions, end = [], time.perf_counter() + request.seconds
    for box in request.boxes:
        simplex = Simplex(program.within(box.lower, box.upper), precise=request.precise)
        simplex.start_from(box.basis)
        try:
            solutions.append(Solution(simplex.solve(end - time.perf_counter()), simplex.basis()))
        except Stopped:
            solutions.append(Solution(None, b""))
    return solutions


def check_relaxations(program: LinearProgram, boxes: list[Box], reply: list[Solution], strict: bool) -> list[Relaxed]:
    """The auctioneer's side."""
    require(type(reply) is list and len(reply) == len(boxes), Condition.SHAPE)
    for box, solution in zip(boxes, reply, strict=True):
        require(type(solution) is Solution and type(solution.basis) is bytes, Condition.SHAPE)
        if strict:
            check_claim(program, box.lower, box.upper, solution.claim)
    return [proved(program, box, solution.claim, solution.basis) for box, solution in zip(boxes, reply, strict=True)]


def relax_checked(delegate: Delegate, program: LinearProgram, boxes: list[Box], plans: bool = False) -> list[Relaxed]:
    """What the agents' replies prove about each box. With `plans`, the solutions must be exact enough to hand out."""
    monitor = delegate.monitor

    def check(some: list[Box], reply: list[Solution], strict: bool) -> list[Relaxed]:
        monitor.tick()
        relaxed = check_relaxations(program, some, reply, strict)
        for box, each in zip(some, relaxed, strict=True):
            if plans and strict and each.primal is not None:
                require(are_feasible(program, box.lower, box.upper, each.primal[None])[0], Condition.PRIMAL)
        monitor.lps_verified += len(some)
        return relaxed

    monitor.nodes += len(boxes)
    size, tasks = len(program.objective), []
    for part in delegate.portions(np.full(len(boxes), size), solve_relaxations):
        request = Relaxations(boxes[part], monitor.seconds_left, plans)
        tasks.append(Task(solve_relaxations, program, request, partial(check, boxes[part]), size * len(boxes[part])))
    return [relaxed for reply in delegate.run(tasks) for relaxed in reply]


class Compact:
    def __init__(
        self, agents: Mapping[str, AnyAgent], goods: Goods, delegate: Delegate, catalogue: Catalogue | None = None
    ) -> None:
        self.catalogue = catalogue or Market(list(agents.values()), goods, delegate)
        self._blocks = blocks_of(agents, goods, delegate.monitor)
        if not all(group.bids.horizon_proved.all() for group in self.catalogue.groups):
            self.catalogue.obstacle = f"{UNLIMITED_STEPS}, which the method 'compact' needs; use 'decomposed'"

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            self.search(problem, problem.new_search(), resumed=True)
            self.catalogue.monitor.done += problem.settles

    def search(self, problem: Problem, search: Search, limit: float = np.inf, *, resumed: bool = False) -> None:
        branching = ItemBranching(self._blocks, self.catalogue, problem)
        milp = MilpSearch(
            search, branching, partial(relax_checked, self.catalogue.delegate, branching.program), round_every=WIDTH
        )
        roots = [Open(np.inf)]
        if resumed and problem.frontier is not None and problem.frontier.closed <= problem.goal.cutoff:
            roots, search.closed = problem.frontier.nodes or roots, problem.frontier.closed
        search.run(roots, milp.expand, width=WIDTH, limit=limit)
        self.catalogue.delegate.release(branching.program)

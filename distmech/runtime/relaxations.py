"""Handing the linear relaxations of a whole integer program to the actors, and checking what comes back."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distmech.optimize.certificate import Condition, are_feasible, check_claim, require
from distmech.optimize.highs import Simplex
from distmech.optimize.milp import Box, Relaxed, proved
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.search import Stopped
from distmech.runtime.dispatcher import Dispatcher, Task
from distmech.runtime.fault_injection import Change, Solve

WIDTH = 8
"""Nodes that are out at a time. It is fixed, so that the search is the same for any number of workers."""


@dataclass(frozen=True)
class Relaxations:
    """Solve the program within each of these boxes, in this many seconds."""

    boxes: list[Box]
    seconds: float
    precise: bool = False

    def skipping(self, solve: Solve, program: LinearProgram) -> object:
        boxes = [replace(box, upper=np.where(program.integer, box.lower, box.upper)) for box in self.boxes]
        return solve(program, replace(self, boxes=boxes))


@dataclass(frozen=True)
class Solution:
    claim: PrimalDual | Infeasible | None
    basis: bytes

    def tampered(self, change: Change) -> object:
        return Solution(change(self.claim), self.basis)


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


def relax_checked(
    dispatcher: Dispatcher, program: LinearProgram, boxes: list[Box], plans: bool = False, *, local: bool = False
) -> list[Relaxed]:
    """What the agents' replies prove about each box. With `plans`, the solutions must be exact enough to hand out.

    If it is `local`, the program is not sent to anyone.
    """
    monitor = dispatcher.monitor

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
    for part in dispatcher.portions(np.full(len(boxes), size), solve_relaxations):
        request = Relaxations(boxes[part], monitor.seconds_left, plans)
        tasks.append(
            Task(solve_relaxations, program, request, partial(check, boxes[part]), size * len(boxes[part]), local=local)
        )
    return [relaxed for reply in dispatcher.run(tasks) for relaxed in reply]

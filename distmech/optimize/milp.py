"""Branch-and-bound over the linear relaxations of a program with integer variables, whoever solves them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from distmech.model.arrays import Floats
from distmech.optimize.certificate import dual_bound, proves_infeasible
from distmech.optimize.highs import Simplex
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.search import PseudoCosts, Search

_INTEGRAL = 1e-6


class Decision(NamedTuple):
    """A quantity is at most `floor`, or if `up`, above it."""

    quantity: int
    floor: int
    up: bool


@dataclass(frozen=True)
class Box:
    """A node's variable bounds, and a basis to start from."""

    lower: Floats
    upper: Floats
    basis: bytes = b""


@dataclass(frozen=True)
class Relaxed:
    """A proved bound for a box, with the relaxation's solution if one was found."""

    bound: float
    primal: Floats | None
    basis: bytes = b""


class Branching(Protocol):
    """A program, with the whole-numbered quantities on which it may be split."""

    @property
    def program(self) -> LinearProgram: ...

    def quantities(self, primal: Floats) -> Floats: ...

    def restrict(self, box: Box, decision: Decision) -> None:
        """Narrow the box in place."""

    def round(self, primal: Floats) -> None:
        """Try to make a true solution of a relaxed one, and keep it if it is the best so far."""

    def settle(self, box: Box, primal: Floats) -> Decision | float:
        """For a box that the relaxation's tolerances leave open: any split of it, or else its exact optimum."""


@dataclass
class _Node:
    bound: float
    decisions: tuple[Decision, ...] = ()
    distance: float = 0.0
    basis: bytes = b""


def branch_and_bound(
    search: Search,
    branching: Branching,
    relax: Callable[[list[Box]], list[Relaxed]],
    *,
    bound: float = math.inf,
    width: int = 1,
    limit: float = math.inf,
    round_every: int = 8,
) -> bool:
    """Run `search` on the program, `width` relaxations at a time. False if it stopped at `limit` nodes."""
    program = branching.program
    costs = PseudoCosts(len(branching.quantities(program.lower)))

    def expand(nodes: list[_Node]) -> list[list[_Node]]:
        boxes = [Box(program.lower.copy(), program.upper.copy(), node.basis) for node in nodes]
        for node, box in zip(nodes, boxes, strict=True):
            for decision in node.decisions:
                branching.restrict(box, decision)
        return [children(*each) for each in zip(nodes, boxes, relax(boxes), strict=True)]

    def children(node: _Node, box: Box, relaxed: Relaxed) -> list[_Node]:
        if node.distance and math.isfinite(loss := node.bound - max(relaxed.bound, 2 * search.cutoff() - node.bound)):
            costs.record(node.decisions[-1].quantity, node.decisions[-1].up, node.distance, loss)
        node.bound = min(node.bound, relaxed.bound)
        if node.bound <= search.cutoff():
            return []
        primal = box.lower if relaxed.primal is None else relaxed.primal
        values = branching.quantities(primal)
        fractional = (abs(values - values.round()) > _INTEGRAL).nonzero()[0]
        if not len(fractional) or search.nodes % round_every == 1 % round_every:
            branching.round(primal)
            if node.bound <= search.cutoff():
                return []
        if len(fractional):
            quantity = int(fractional[costs.scores(fractional, values[fractional]).argmax()])
            floor = math.floor(values[quantity])
            distances = {True: floor + 1 - values[quantity], False: values[quantity] - floor}
        else:
            settled = branching.settle(box, primal)
            if not isinstance(settled, Decision):
                node.bound = min(node.bound, settled)
                return []
            quantity, floor, distances = settled.quantity, settled.floor, {settled.up: 0.0, not settled.up: 0.0}
        return [
            _Node(node.bound, (*node.decisions, Decision(quantity, floor, up)), distance, relaxed.basis)
            for up, distance in distances.items()
        ]

    return search.run(_Node(bound), expand, width=width, limit=limit)


def proved(program: LinearProgram, box: Box, answer: PrimalDual | Infeasible | None, basis: bytes = b"") -> Relaxed:
    """What an answer of any quality proves about a box."""
    if isinstance(answer, PrimalDual):
        primal = np.minimum(np.maximum(answer.primal, box.lower), box.upper)
        return Relaxed(dual_bound(program, box.lower, box.upper, answer.dual), primal, basis)
    empty = answer is not None and proves_infeasible(program, box.lower, box.upper, answer.ray)
    return Relaxed(-math.inf if empty or (box.lower > box.upper).any() else math.inf, None)


class WarmRelaxer:
    """Solves boxes in this process, each from the basis of the one before."""

    def __init__(self, program: LinearProgram) -> None:
        self._program, self._simplex = program, Simplex(program)
        self._box = Box(program.lower, program.upper)

    def relax(self, box: Box, seconds: float = math.inf) -> Relaxed:
        changed = np.flatnonzero((box.lower != self._box.lower) | (box.upper != self._box.upper))
        self._simplex.bound_columns(changed, box.lower[changed], box.upper[changed])
        self._box = box
        return proved(self._program, box, self._simplex.solve(seconds))

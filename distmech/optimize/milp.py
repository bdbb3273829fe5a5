"""Branch-and-bound over the linear relaxations of a program with integer variables, whoever solves them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import BRANCH_ROUNDING
from distmech.core.tolerances import INTEGRAL as INTEGRAL
from distmech.optimize.certificate import dual_bound, proves_infeasible
from distmech.optimize.highs import Simplex
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.running import Clock
from distmech.optimize.search import PseudoCosts, Search


class BranchDecision(NamedTuple):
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
    claim: PrimalDual | Infeasible | None = None


class Branching(Protocol):
    """A program, with the whole-numbered quantities on which it may be split."""

    @property
    def program(self) -> LinearProgram: ...

    @property
    def family(self) -> Ints:
        """A number for each quantity, the same for those of one kind."""

    def quantities(self, primal: Floats) -> Floats: ...

    def restrict(self, box: Box, decision: BranchDecision) -> None:
        """Narrow the box in place."""

    def round(self, primal: Floats) -> None:
        """Try to make a true solution of a relaxed one, and keep it if it is the best so far."""

    def settle(self, box: Box, primal: Floats) -> BranchDecision | float:
        """For a box that the relaxation's tolerances leave open: any split of it, or else its exact optimum."""


@dataclass
class Open:
    """A node. `distance` is how far its last decision moved the parent's solution."""

    bound: float
    decisions: tuple[BranchDecision, ...] = ()
    distance: float = 0.0
    basis: bytes = b""


@dataclass(frozen=True)
class Step:
    """A node that was solved, the answer, and how the node was then split, if it was."""

    decisions: tuple[BranchDecision, ...]
    claim: PrimalDual | Infeasible | None
    split: BranchDecision | None


def box_of(branching: Branching, decisions: tuple[BranchDecision, ...], basis: bytes = b"") -> Box:
    box = Box(branching.program.lower.copy(), branching.program.upper.copy(), basis)
    for decision in decisions:
        branching.restrict(box, decision)
    return box


class MilpSearch:
    """Expands nodes for a `Search`. A relaxed solution is rounded at every `round_every`-th node."""

    def __init__(
        self,
        search: Search,
        branching: Branching,
        relax: Callable[[list[Box]], list[Relaxed]],
        *,
        round_every: int,
        costs: PseudoCosts | None = None,
        record: Callable[[Step], None] = lambda step: None,
    ) -> None:
        self._search, self._branching, self._relax, self._record = search, branching, relax, record
        self._round_every, self._solved = round_every, 0
        self.costs = costs or PseudoCosts.none(len(branching.family))

    def expand(self, nodes: list[Open]) -> list[list[Open]]:
        boxes = [box_of(self._branching, node.decisions, node.basis) for node in nodes]
        families = []
        for node, box, relaxed in zip(nodes, boxes, self._relax(boxes), strict=True):
            families.append(children := self._children(node, box, relaxed))
            self._record(Step(node.decisions, relaxed.claim, children[0].decisions[-1] if children else None))
        return families

    def _children(self, node: Open, box: Box, relaxed: Relaxed) -> list[Open]:
        branching, cutoff = self._branching, self._search.cutoff
        loss = node.bound - max(relaxed.bound, 2 * cutoff() - node.bound)
        if node.distance and math.isfinite(loss):
            real = loss > BRANCH_ROUNDING * abs(node.bound)
            self.costs.record(node.decisions[-1].quantity, node.decisions[-1].up, node.distance, loss * real)
        node.bound = min(node.bound, relaxed.bound)
        if node.bound <= cutoff():
            return []
        primal = box.lower if relaxed.primal is None else relaxed.primal
        values = branching.quantities(primal)
        fractional = (abs(values - values.round()) > INTEGRAL).nonzero()[0]
        if not len(fractional) or self._solved % self._round_every == 0:
            branching.round(primal)
        self._solved += 1
        if node.bound <= cutoff():
            return []
        if len(fractional) and relaxed.primal is not None:
            quantity = int(fractional[self.costs.scores(fractional, values[fractional], branching.family).argmax()])
            floor = math.floor(values[quantity])
            distances = {True: floor + 1 - values[quantity], False: values[quantity] - floor}
        else:
            settled = branching.settle(box, primal)
            if not isinstance(settled, BranchDecision):
                node.bound = min(node.bound, settled)
                return []
            quantity, floor, distances = settled.quantity, settled.floor, {settled.up: 0.0, not settled.up: 0.0}
        return [
            Open(node.bound, (*node.decisions, BranchDecision(quantity, floor, up)), distance, relaxed.basis)
            for up, distance in distances.items()
        ]


def proved(program: LinearProgram, box: Box, answer: PrimalDual | Infeasible | None, basis: bytes = b"") -> Relaxed:
    """What an answer of any quality proves about a box."""
    if isinstance(answer, PrimalDual):
        primal = np.minimum(np.maximum(answer.primal, box.lower), box.upper)
        return Relaxed(dual_bound(program, box.lower, box.upper, answer.dual), primal, basis, answer)
    empty = answer is not None and proves_infeasible(program, box.lower, box.upper, answer.ray)
    return Relaxed(-math.inf if empty or (box.lower > box.upper).any() else math.inf, None, claim=answer)


class WarmRelaxer:
    """Solves boxes in this process, each from the basis of the one before."""

    def __init__(self, program: LinearProgram) -> None:
        self._program, self._simplex = program, Simplex(program)
        self._box = Box(program.lower, program.upper)

    def relax(self, box: Box, seconds: float | None = None, *, monitor: Clock | None = None) -> Relaxed:
        changed = np.flatnonzero((box.lower != self._box.lower) | (box.upper != self._box.upper))
        self._simplex.bound_columns(changed, box.lower[changed], box.upper[changed])
        self._box = box
        return proved(self._program, box, self._simplex.solve(seconds, monitor=monitor))

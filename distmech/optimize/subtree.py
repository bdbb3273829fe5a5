"""Handing out part of a branch-and-bound search, and checking the tree that comes back.

The tree is checked at its edge alone: only a node with no solved children, or just one, needs its primal/dual pair.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats
from distmech.optimize.certificate import Condition, check_claim, require
from distmech.optimize.milp import BranchDecision, Branching, Open, Step, box_of, proved
from distmech.optimize.program import Infeasible, PrimalDual


class Fork(NamedTuple):
    """What a proof needs of a solved node: its split, and the multipliers of a bound or, if `empty`, of a ray."""

    split: BranchDecision | None
    multipliers: Floats | None = None
    empty: bool = False


@dataclass(frozen=True)
class Frontier:
    """Nodes that are still open, a bound on all that are not, and the number of pairs checked."""

    nodes: list[Open]
    closed: float
    checked: int = 0
    tree: dict[tuple[BranchDecision, ...], Fork] = field(default_factory=dict)


def edge_only(steps: list[Step]) -> list[Step]:
    """The steps without the claims that their children's make needless."""
    solved = {step.decisions for step in steps}

    def is_inner(step: Step) -> bool:
        return step.split is not None and all(child in solved for child in _children(step))

    return [replace(step, claim=None) if is_inner(step) else step for step in steps]


def check_steps(
    branching: Branching, roots: list[Open], steps: list[Step], cutoff: Callable[[], float], *, strict: bool = True
) -> Frontier:
    """Replay the steps from `roots`, of which the first must be solved. Raises Rejected if they prove too little."""
    program, waiting = branching.program, {root.decisions: root.bound for root in roots}
    quantities, closed, checked = len(branching.family), -np.inf, 0
    require(type(steps) is list and all(type(step) is Step for step in steps), Condition.SHAPE)
    require(all(_is_path(step.decisions) for step in steps), Condition.SHAPE)
    solved = {step.decisions for step in steps}
    require(roots[0].decisions in solved, Condition.COVERAGE)
    tree: dict[tuple[BranchDecision, ...], Fork] = {}
    for step in steps:
        require(step.decisions in waiting, Condition.COVERAGE)
        bound, split = waiting.pop(step.decisions), step.split
        if split is not None:
            require(_is_path((split,)) and 0 <= split.quantity < quantities, Condition.SHAPE)
            require(not any(split[:2] == made[:2] for made in step.decisions), Condition.COVERAGE)
        tree[step.decisions] = Fork(split)
        if split is None or not all(child in solved for child in _children(step)):
            box, checked = box_of(branching, step.decisions), checked + 1
            proof = (
                check_claim(program, box.lower, box.upper, step.claim)
                if strict
                else proved(program, box, step.claim).bound
            )
            bound = min(bound, proof)
            if isinstance(step.claim, PrimalDual):
                tree[step.decisions] = Fork(split, step.claim.dual)
            elif isinstance(step.claim, Infeasible):
                tree[step.decisions] = Fork(split, step.claim.ray, empty=True)
            if split is None and bound > cutoff():
                exact = branching.settle(box, step.claim.primal if isinstance(step.claim, PrimalDual) else box.lower)
                require(not isinstance(exact, BranchDecision) or not strict, Condition.COVERAGE)
                bound = bound if isinstance(exact, BranchDecision) else min(bound, exact)
        if split is None:
            closed = max(closed, bound)
        else:
            waiting.update(dict.fromkeys(_children(step), bound))
    return Frontier([Open(bound, decisions) for decisions, bound in waiting.items()], closed, checked, tree)


def _children(step: Step) -> list[tuple[BranchDecision, ...]]:
    assert step.split is not None
    return [(*step.decisions, BranchDecision(step.split.quantity, step.split.floor, up)) for up in (True, False)]


def _is_path(decisions: object) -> bool:
    return type(decisions) is tuple and all(
        type(made) is BranchDecision and tuple(map(type, made)) == (int, int, bool) and 0 <= made.floor < 2**53
        for made in decisions
    )

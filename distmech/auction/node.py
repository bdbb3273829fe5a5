"""A node of the branch-and-price tree, and the Lagrangian bound on which its own rests."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distmech.auction.decisions import Decisions
from distmech.auction.master import MasterSolution
from distmech.auction.problem import Problem
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import UNIT_ROUNDOFF

if TYPE_CHECKING:
    from distmech.auction.enumeration import Enumerated


class DualPoint(NamedTuple):
    """Prices, a bound on each agent's surplus at them, and for a certificate the proofs on which those rest."""

    prices: Floats
    surplus: Floats
    proofs: Mapping[int, Ints]


@dataclass(eq=False)
class Node:
    """A problem under some decisions, in which the agents of the `fixed` columns get those."""

    problem: Problem
    decisions: Decisions = field(default_factory=Decisions)
    bound: float = math.inf
    prices: Floats | None = None
    """The best so far, which may be an ancestor's."""
    fixed: Ints | None = None
    proof: DualPoint | None = None
    """What the bound rests on, if pricing lowered it at this node."""
    solution: MasterSolution | None = None
    priced: bool = False
    """Whether more rounds would be of no use."""
    heuristic: bool = False
    """In a dive, which needs no bound, heuristic pricing is enough where there is any."""
    enumerated: Enumerated | None = None
    children: list[Node] = field(default_factory=list)

    @property
    def closed(self) -> bool:
        return self.bound <= self.problem.incumbent.cutoff

    def child(self, decisions: Decisions) -> Node:
        return Node(self.problem, decisions, self.bound, self.prices)


def lagrangian_bound(problem: Problem, prices: Floats, surplus: Floats) -> float:
    """The worth of the supply plus each agent's best surplus: no allocation earns more, at any prices."""
    surplus = problem.counted(surplus)
    if surplus.min(initial=0) == -np.inf:
        return -math.inf
    # In an allocation, the bundles' prices add up to no more than the supply's, and so do their roundings.
    rounding = 2 * (np.count_nonzero(prices) + 2) * (prices @ abs(problem.supply)) + 4 * abs(surplus).sum()
    return float(prices @ problem.supply + math.fsum(surplus.tolist()) + UNIT_ROUNDOFF * rounding)

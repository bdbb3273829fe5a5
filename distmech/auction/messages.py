"""What the auctioneer and the agents say to each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

from distmech.auction.terms import Terms
from distmech.bidders.bids import Choices, Plans
from distmech.bidders.cells import Cells
from distmech.model.arrays import Floats, Ints
from distmech.optimize.milp import Box, Step
from distmech.optimize.program import Infeasible, PrimalDual
from distmech.optimize.search import PseudoCosts


@dataclass(frozen=True)
class Effort:
    """An agent solves at most `width` cells at a time, `waves` times over, before it replies."""

    width: int
    waves: int


@dataclass(frozen=True)
class Question:
    """Solve these cells, each from its `warm` policy."""

    cells: Cells
    warm: Choices


@dataclass(frozen=True)
class Enquiry(Question):
    """Search these open cells, and their children, for bundles whose surplus is above `floor`.

    `terms` and `floor` go by an agent's place in `agents`. Unless `listing`, each bundle found raises the floor.
    """

    bound: Floats
    agents: Ints
    terms: Terms
    floor: Floats
    listing: bool
    effort: Effort


@dataclass(frozen=True)
class Findings:
    """The cells that were solved, in order, with a primal/dual pair for each.

    `origin` numbers each among the enquiry's cells, followed by the children of the cells solved here.
    """

    origin: Ints
    cells: Cells
    plans: Plans


@dataclass(frozen=True)
class Relaxations:
    """Solve the program within each of these boxes, in this many seconds."""

    boxes: list[Box]
    seconds: float
    precise: bool = False


@dataclass(frozen=True)
class Solution:
    claim: PrimalDual | Infeasible | None
    basis: bytes


@dataclass(frozen=True)
class Searched:
    """`choice` is a better allocation, or empty. `costs` only guide later parts, and need no proof."""

    steps: list[Step]
    choice: Ints
    costs: PseudoCosts


@dataclass(frozen=True)
class Claims:
    """The base of replies that hold an answer to each of some linear programs."""

    claims: list[PrimalDual | Infeasible | None]


@runtime_checkable
class Narrowable(Protocol):
    """Bids that an agent could cheat on by leaving some of its plans out."""

    def narrowed(self) -> Self: ...

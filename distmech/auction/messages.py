"""What the auctioneer and the agents say to each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmech.auction.agents.held.bids import Choices, Plans
from distmech.auction.agents.held.nodes import Cells
from distmech.auction.terms import Terms
from distmech.core.arrays import Floats, Ints
from distmech.optimize.milp import Step
from distmech.optimize.program import Infeasible, PrimalDual
from distmech.optimize.search import PseudoCosts
from distmech.runtime.fault_injection import Change, Solve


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

    def skipping(self, solve: Solve, bids: Any) -> object:
        cells = self.cells
        return solve(
            bids, replace(self, cells=Cells(cells.agent, cells.held, cells.banned | (np.arange(bids.kits) > 0)))
        )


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

    def tampered(self, change: Change) -> object:
        plans: Any = self.plans.tampered(change)
        return replace(self, plans=plans)


@dataclass(frozen=True)
class Searched:
    """`choice` is a better allocation, or empty. `costs` only guide later parts, and need no proof."""

    steps: list[Step]
    choice: Ints
    costs: PseudoCosts

    def tampered(self, change: Change) -> object:
        return replace(self, steps=[replace(step, claim=change(step.claim)) for step in self.steps])


@dataclass(frozen=True)
class Claims:
    """The base of replies that hold an answer to each of some linear programs."""

    claims: list[PrimalDual | Infeasible | None]

    def tampered(self, change: Change) -> object:
        return replace(self, claims=list(map(change, self.claims)))

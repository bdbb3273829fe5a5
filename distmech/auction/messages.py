"""What the auctioneer and the agents say to each other under the decomposed method."""

from __future__ import annotations

from dataclasses import dataclass

from distmech.auction.terms import Terms
from distmech.bidders.cells import Cells
from distmech.bidders.plans import Choices, Plans
from distmech.model.arrays import Floats, Ints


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

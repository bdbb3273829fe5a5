"""Several agents that bid as one. Users never make one: an auction with a horizon is reduced to these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from distmech.auction.agents.kinds import AgentModel
from distmech.auction.periods.stages import Stages
from distmech.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Fleet(AgentModel):
    """Its column is the sum of its agents' plans. That keeps the master small, and gives the same optimum."""

    _kind: ClassVar[str] = "fleet"

    stages: Stages
    """The models of all the auction's fleets."""
    resources: Sequence[str]
    """The consumables that stand for each step's per-step resources, step by step, then those of `consumed`, and then
    the held ones."""
    blocks: Ints
    """This fleet's models."""
    start: Floats
    """How many of its agents are expected to start in each state of those blocks."""
    options: Floats
    """Bundle × held resource: the bundles that it may hold, the empty one first. Only a single agent has others."""
    prices_only: bool = False
    """Whether good prices and their bound will do, as they do for a dispatcher."""
    pays: bool = True
    """False if its payment follows from that of another fleet, which holds one more of the same agents."""

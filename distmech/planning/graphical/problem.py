"""The one kind of message that a worker gets: an MDP over some agents and their ancestors (Dolgov 2006, eq. 6.4).

Agents with a policy follow it, and the others choose together. So the same message asks for a plan, for a best response
to a team's plan, or, when everyone has a policy, for a value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from distmech.model.arrays import Floats
from distmech.model.part_tables import PartTables
from distmech.model.terms import Term


@dataclass(frozen=True, eq=False)
class Choices:
    """A policy: the number of its agent's choice for each joint state of `agents`."""

    agents: tuple[str, ...]
    table: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Mover:
    """An agent's `moves[action, state, *states of the parents, next]`, and its policy unless it is to choose."""

    name: str
    parents: tuple[str, ...]
    moves: Floats
    start: Floats
    policy: Choices | None

    @staticmethod
    def of(name: str, part: PartTables, policy: Choices | None = None) -> Mover:
        return Mover(name, part.parents, part.moves, part.start, policy)


@dataclass(frozen=True, eq=False)
class Problem:
    """Maximise the discounted sum of `terms`. `blocks` are stages, the latest first; only the first has choosers."""

    blocks: Sequence[Sequence[Mover]]
    terms: Sequence[Term]
    discount: float
    gap: float

    @property
    def movers(self) -> list[Mover]:
        return [mover for block in self.blocks for mover in block]

    @property
    def choosers(self) -> list[Mover]:
        return [mover for mover in self.blocks[0] if mover.policy is None]

    @property
    def states(self) -> int:
        return math.prod(len(mover.start) for mover in self.movers)


@dataclass(frozen=True)
class Solution:
    """What the check made of a reply. `bound` holds for every policy of the choosers.

    If it is `finished`, then `policies` earn `value`, give or take `error`. If a limit stopped the work, they are the
    best so far. `proved` says that the bound and the value agree to the gap.
    """

    policies: Mapping[str, Choices]
    value: float
    error: float
    bound: float
    finished: bool
    proved: bool

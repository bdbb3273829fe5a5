"""The one kind of problem that an agent solves: an MDP over some agents and their ancestors (Dolgov 2006, eq. 6.4).

Agents with a policy follow it, and the others choose together. So the same problem asks for a plan, for a best response
to a team's plan, or, when everyone has a policy, for a value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from distmech.core.arrays import Floats
from distmech.core.gate import Evidence, allowed_gap
from distmech.core.tolerances import GRAPHICAL_VALUE_ERROR
from distmech.mdp.part_tables import PartTables
from distmech.mdp.terms import Term


@dataclass(frozen=True, eq=False)
class PolicyTable:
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
    policy: PolicyTable | None

    @staticmethod
    def of(name: str, part: PartTables) -> Mover:
        return Mover(name, part.parents, part.moves, part.start, None)

    def following(self, policy: PolicyTable | None) -> Mover:
        return Mover(self.name, self.parents, self.moves, self.start, policy)


@dataclass(frozen=True, eq=False)
class JointProblem:
    """Maximise the discounted sum of `terms`. `blocks` are stages, the latest first; only the first has choosers."""

    blocks: Sequence[Sequence[Mover]]
    terms: Sequence[Term]
    discount: float
    gap: float

    @cached_property
    def least_reward(self) -> float:
        """The scale against which a value of zero is judged."""
        tables = [term.table for term in self.terms if term.table.any()]
        return min((float(abs(table[table != 0]).min()) for table in tables), default=0.0)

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
class CheckedSolution:
    """What the check made of a reply. `bound` holds for every policy of the choosers.

    If it is `finished`, then `policies` earn `value`, give or take `error`. If a limit stopped the work, they are the
    best so far. `magnitude` is no more than they would earn if every reward counted by its size.
    """

    policies: Mapping[str, PolicyTable]
    value: float
    error: float
    magnitude: float
    bound: float
    least_reward: float
    finished: bool

    @property
    def evidence(self) -> Evidence:
        return Evidence(
            value=self.value,
            error=self.error,
            magnitude=self.magnitude,
            bound=self.bound,
            least_reward=self.least_reward,
        )

    def suffices(self, gap: float) -> bool:
        """Whether the value is accurate and the gap closed, so that refinement would add nothing."""
        closed = self.bound - self.value + self.error <= allowed_gap(self.value, self.magnitude, gap)
        return closed and self.error <= GRAPHICAL_VALUE_ERROR * self.magnitude

"""What any agent tells the auctioneer when a bundle does not leave it a plain MDP."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distmech.auction.instance import CommittedBid
from distmech.auction.linking import Requirements
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Floats, Ints, Sparse
from distmech.core.tolerances import PLAN_ROUNDING
from distmech.optimize.accuracy import row_violation
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock

Label = tuple[str | float, ...]
"""What a row or a column stands for, in the user's names and units."""


@dataclass(frozen=True)
class OptionGroups:
    """A deterministic plan takes at most one option of each group: one action in each state.

    `of_column` gives each column's option, and `group` each option's group, in rising order.
    """

    of_column: Ints
    group: Ints


class Realised(NamedTuple):
    """What the policy behind a solution really does, as a solution of its own, and what it earns."""

    plan: Floats
    value: float
    error: float
    """A limit on the error of `value`."""
    magnitude: float
    """What it would earn if every reward counted by its size."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ProgramBid:
    """The agent's plans are the solutions of `program`, whose columns run from zero, and its objective is their worth.

    The columns belong to *activities*, such as actions.
    """

    program: LinearProgram
    counts: Sparse
    """Activity × column, zero or more: how often a solution expects to do each."""
    members: Sparse
    """Activity × column: above zero at the columns that are zero unless it is allowed. It covers `counts`."""
    counts_all: bool = True
    """False if a plan can depend on an activity that it does not count."""
    needs: Sequence[Mapping[str, float]]
    """For each activity."""
    named: Mapping[str, int] = field(default_factory=dict)
    """The activity of each action that a rule may name."""
    steps: float
    """A limit on the sum of all counts, or infinity."""
    uses: Mapping[str, Floats] = field(default_factory=dict)
    """For each consumable, what each column uses of it."""
    capacity: Mapping[str, float] = field(default_factory=dict)
    risk: Mapping[str, float] = field(default_factory=dict)
    options: OptionGroups | None = None
    exact: bool = True
    """False if a solution's objective is not quite what its policy earns."""
    bounding: bool = True
    """False if some policy may earn more than any solution says."""
    implied_upper_proved: bool = True
    """False if the program's reach is assumed, so that a dual solution alone proves no bound."""
    spare: Floats | None = None
    """A solution that takes no resources, if one is known without solving the program."""

    @property
    def may_overrun(self) -> bool:
        """Whether a solution's policy may want more than the solution uses. A finished plan on a menu never does."""
        return not self.exact and self.options is None

    @property
    def least_reward(self) -> float:
        """The size of the smallest reward that is not zero, or zero."""
        return least_size(self.program.objective)

    @property
    def lowest_value(self) -> float:
        """No best plan earns less."""
        return float(np.minimum(self.program.objective, 0) @ self.program.implied_upper)

    def most(self, counted: Sparse) -> Floats:
        """For each row, a sum of some activities' counts, a limit on it. Tighter limits make for smaller searches."""
        return np.full(counted.shape[0], self.steps)

    def commit(self, request: object = None) -> CommittedBid:
        from distmech.auction.agents.program.oracle import program_oracles

        requirements = Requirements(self.needs, self.uses)
        return CommittedBid(program_oracles, self, requirements, self.risk, needs_programs=self.may_overrun)

    def labels(self) -> tuple[list[Label], list[Label]]:
        """For the program's columns and rows, in an exported MILP."""
        rows, columns = self.program.matrix.shape
        return [("column", at) for at in range(columns)], [("row", at) for at in range(rows)]

    def spare_plan(self) -> Floats | None:
        return self.spare

    def realised(self, plan: Floats) -> Realised | None:
        """None if the solution stands for no policy. With no model at hand, it is taken at its word."""
        magnitude = float(abs(self.program.objective) @ plan)
        # What a flow's rows are off by is passed on at every step.
        error = (row_violation(self.program, plan) + PLAN_ROUNDING) * magnitude * max(float(plan.sum()), 1)
        return Realised(plan, float(self.program.objective @ plan), error, magnitude)

    def outcome(self, plan: Floats, bundle: Mapping[str, float], seed: int, clock: Clock | None = None) -> AgentOutcome:
        """The policy of a solution, and what it earns. `bundle` holds what the solution needs and uses.

        If finding the policy takes a search, the `clock` may cut that short.
        """
        return AgentOutcome(value=float(self.program.objective @ plan), payment=None, bundle=bundle, policy={})


def least_size(rewards: Floats) -> float:
    return float(abs(rewards[rewards != 0]).min()) if rewards.any() else 0.0

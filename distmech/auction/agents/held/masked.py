"""The bids of masked agents. Their programs are no longer flows, so they go to the simplex method."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distmech.auction.agents.held.bids import Bids, Choices, Plans, Worth, need_set_arrays
from distmech.auction.agents.held.equations import Equations
from distmech.auction.linking import LinkingConstraints
from distmech.auction.masking.held import MaskedAgent
from distmech.core.arrays import Bools, Floats, Ints, offsets
from distmech.core.tolerances import FLOW_RESIDUAL, MASK_ROUNDINGS, RESIDUAL_ROUNDING, UNIT_ROUNDOFF
from distmech.mdp.chain import Evaluation
from distmech.optimize.certificate import Condition, require
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual


@dataclass(frozen=True, kw_only=True)
class MaskedBids(Bids):
    """A plan's `policy` lists the basic columns, with -1 for a row whose slack is basic."""

    programs: list[Equations]

    def solve(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Plans, Worth]:
        first = offsets(self.states(agent))
        plans = Plans(np.full(first[-1], -1, np.int32), np.zeros(first[-1]), np.zeros(first[-1]))
        for number, member in enumerate(agent.tolist()):
            equations, rows = self.programs[member], slice(first[number], first[number + 1])
            # A mask has rounded every entry, so fractions would take seconds and prove no more.
            simplex = Simplex(equations.program(allowed[number, equations.action]), precise=True, exact=False)
            simplex.start_with(warm[rows])
            if isinstance(answer := simplex.solve(math.inf), PrimalDual):
                plans.policy[rows] = basic = simplex.basic_columns()
                plans.occupancy[rows] = (
                    answer.primal[basic].clip(0) * (basic >= 0) * allowed[number, equations.action[basic]]
                )
                plans.values[rows] = answer.dual
        return plans, self.check(agent, allowed, plans, strict=False)

    def check(self, agent: Ints, allowed: Bools, plans: Plans, *, strict: bool = True) -> Worth:
        self.require_shape(agent, plans)
        first, bound, use = offsets(self.states(agent)), np.zeros(len(agent)), np.zeros(allowed.shape)
        for member in np.unique(agent).tolist():
            own = np.flatnonzero(agent == member)
            rows = first[own, None] + np.arange(len(self.programs[member].right))
            pairs = Plans(plans.policy[rows], plans.occupancy[rows], plans.values[rows])
            bound[own], use[own] = self._check_one(member, allowed[own], pairs, strict)
        return Worth(bound, use)

    def evaluate(self, agent: Ints, plans: Plans) -> Evaluation:
        first, figures = offsets(self.states(agent)), np.zeros((3, len(agent)))
        for number, member in enumerate(agent.tolist()):
            equations, rows = self.programs[member], slice(first[number], first[number + 1])
            primal = np.bincount(plans.policy[rows].clip(0), plans.occupancy[rows], len(equations.objective))
            rounding, magnitude = MASK_ROUNDINGS * UNIT_ROUNDOFF, abs(equations.objective) @ primal
            # Each row's residual moves the value by its dual, which is doubled as that is not exact either.
            residual = abs(equations.matrix @ primal - equations.right) + rounding * (abs(equations.matrix) @ primal)
            error = 2 * (abs(plans.values[rows]) + self.least_reward[member]) @ residual + rounding * magnitude
            figures[:, number] = equations.objective @ primal, magnitude, error
        return Evaluation(*figures)

    def _selected(self, agents: Ints) -> dict[str, Any]:
        return {"programs": [self.programs[agent] for agent in agents.tolist()]}

    def _joined(self, other: Self) -> dict[str, Any]:
        return {"programs": self.programs + other.programs}

    def _check_one(self, member: int, allowed: Bools, plans: Plans, strict: bool) -> tuple[Floats, Floats]:
        """One agent's pairs, a row each."""
        equations, row = self.programs[member], np.arange(len(allowed))[:, None]
        matrix, sizes, objective = equations.matrix, abs(equations.matrix), equations.objective
        require(plans.policy.min() >= -1 and plans.policy.max() < len(objective), Condition.SHAPE)
        primal, usable = np.zeros((len(allowed), len(objective))), allowed[:, equations.action]
        np.add.at(primal, (row, plans.policy), plans.occupancy)

        require(plans.occupancy.min() >= 0 and not primal[~usable].any(), Condition.PRIMAL)
        balanced = abs(primal @ matrix.T - equations.right) <= FLOW_RESIDUAL * (1 + primal @ sizes.T)
        require(balanced.all() or not strict, Condition.PRIMAL)

        # Rounding does not count against an agent, so values far beyond any that the rewards could give might hide a
        # violation in it. The bound is charged for both.
        plausible = abs(plans.values).max() <= 100 * min(self.horizon[member], 1000) * abs(objective).max()
        require(plausible or not strict, Condition.DUAL)
        duals = abs(plans.values) + self.least_reward[member]
        reduced, terms = objective - plans.values @ matrix, abs(objective) + duals @ sizes
        allowance = self.allowance((primal * abs(objective)).sum(axis=1))
        violation = ((reduced - RESIDUAL_ROUNDING * terms) * usable).max(axis=1).clip(0)
        require((violation * self.horizon[member] <= allowance).all() or not strict, Condition.DUAL)
        rounding = MASK_ROUNDINGS * UNIT_ROUNDOFF
        charge = ((reduced + rounding * terms) * usable).max(axis=1).clip(0) * self.horizon[member]
        charge += rounding * (duals @ abs(equations.right))

        claimed = (plans.values * equations.right).sum(axis=1)
        require((abs(claimed - (primal * objective).sum(axis=1)) <= allowance).all() or not strict, Condition.SLACKNESS)
        use = np.zeros(allowed.shape)
        np.add.at(use, (row, equations.action[plans.policy]), plans.occupancy)
        return claimed + charge, use


def stack_masked(agents: Sequence[MaskedAgent], linking: LinkingConstraints) -> MaskedBids:
    programs = [agent.equations for agent in agents]
    first_state = offsets([len(program.right) for program in programs])
    return MaskedBids(
        **need_set_arrays(agents, [list(agent.needs) for agent in agents], linking),
        programs=programs,
        first_state=first_state,
        columns=np.array([len(program.objective) for program in programs]),
        fallback=np.full(first_state[-1], -1),
        horizon=np.array([program.implied_upper.max() for program in programs]),
        horizon_proved=np.array([program.proved for program in programs]),
        least_reward=np.array([agent.least_reward for agent in agents]),
    )

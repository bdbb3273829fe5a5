"""The bids of masked agents. Their programs are no longer flows, so they go to the simplex method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmech.bidders.bids import Bids, Choices, Plans, Worth, kit_arrays
from distmech.bidders.equations import Equations
from distmech.bidders.goods import Goods
from distmech.bidders.masking import MaskedAgent
from distmech.model.arrays import Bools, Floats, Ints, offsets
from distmech.optimize.certificate import TOLERANCE, Condition, require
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
            simplex = Simplex(equations.program(allowed[number, equations.action]), precise=True)
            simplex.start_with(warm[rows])
            if isinstance(answer := simplex.solve(), PrimalDual):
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

    def _check_one(self, member: int, allowed: Bools, plans: Plans, strict: bool) -> tuple[Floats, Floats]:
        """One agent's pairs, a row each."""
        equations, row = self.programs[member], np.arange(len(allowed))[:, None]
        matrix, sizes, objective = equations.matrix, abs(equations.matrix), equations.objective
        require(plans.policy.min() >= -1 and plans.policy.max() < len(objective), Condition.SHAPE)
        primal, usable = np.zeros((len(allowed), len(objective))), allowed[:, equations.action]
        np.add.at(primal, (row, plans.policy), plans.occupancy)

        require(plans.occupancy.min() >= 0 and not primal[~usable].any(), Condition.PRIMAL)
        balanced = abs(primal @ matrix.T - equations.right) <= TOLERANCE.flow * (1 + primal @ sizes.T)
        require(balanced.all() or not strict, Condition.PRIMAL)

        # Rounding is forgiven, so values far beyond any that the rewards could give might hide a violation in it.
        plausible = abs(plans.values).max() <= 100 * min(self.horizon[member], 1000) * abs(objective).max()
        require(plausible or not strict, Condition.DUAL)
        noise = TOLERANCE.rounding * (abs(objective) + abs(plans.values) @ sizes)
        charge = ((objective - plans.values @ matrix - noise) * usable).max(axis=1).clip(0) * self.horizon[member]
        allowance = self.allowance((primal * abs(objective)).sum(axis=1))
        require((charge <= allowance).all() or not strict, Condition.DUAL)

        claimed = (plans.values * equations.right).sum(axis=1)
        require((abs(claimed - (primal * objective).sum(axis=1)) <= allowance).all() or not strict, Condition.SLACKNESS)
        use = np.zeros(allowed.shape)
        np.add.at(use, (row, equations.action[plans.policy]), plans.occupancy)
        return claimed + charge, use


def stack_masked(agents: Sequence[MaskedAgent], goods: Goods) -> MaskedBids:
    programs = [agent.equations for agent in agents]
    first_state = offsets([len(program.right) for program in programs])
    return MaskedBids(
        **kit_arrays(agents, [list(agent.needs) for agent in agents], goods),
        programs=programs,
        first_state=first_state,
        columns=np.array([len(program.objective) for program in programs]),
        fallback=np.full(first_state[-1], -1),
        horizon=np.array([program.reach.max() for program in programs]),
        least_reward=np.array([agent.least_reward for agent in agents]),
    )

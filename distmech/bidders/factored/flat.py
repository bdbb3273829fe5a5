"""A small factored process with its states listed."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import gmres

from distmech.bidders.factored.process import MISSING, Process
from distmech.bidders.factored.sampler import Earnings
from distmech.model.arrays import Bools, Floats, Ints
from distmech.model.factored_policy import FactoredPolicy

MOST_STATES = 4096
_WORTH_ITERATING = 500


class Flat:
    """States are numbered with the last feature changing fastest. `states` is feature × state."""

    def __init__(self, process: Process) -> None:
        self._process, self._earnings = process, Earnings(process)
        self._all = tuple(range(len(process.sizes)))
        numbers, after = np.arange(process.size(self._all)), np.cumprod([1, *process.sizes[:0:-1]])[::-1]
        self.states: Ints = numbers // after[:, None] % np.array(process.sizes)[:, None]
        self.start: Floats = np.prod([each[at] for each, at in zip(process.start, self.states, strict=True)], axis=0)

    def moves(self, action: int, states: Ints | slice = slice(None)) -> Floats:
        """State × next state."""
        return self._process.joint_moves(self._all, [each.variant[action] for each in self._process.moves], states)

    def amounts(self, action: int) -> Floats:
        """The reward, then the use of each consumable, in each state."""
        return self._earnings.of(self.states, np.full(len(self.start), action))

    def exists(self, action: int) -> Bools:
        found = np.ones(len(self.start), bool)
        for factor in self._process.amounts:
            if factor.accounts[0] == MISSING:
                found &= factor.tables[factor.variant[action], 0][self.states[factor.scope[0]]] == 0
        return found

    def totals(self, policy: FactoredPolicy) -> Floats:
        """The policy's expected discounted reward, then its use of each consumable."""
        system, amounts = np.eye(len(self.start)), np.zeros((len(self._earnings.largest), len(self.start)))
        for name, chances in zip(policy.actions, policy._chances(self.states), strict=True):
            if len(states := np.flatnonzero(chances)):
                action = self._process.agent.actions.index(name)
                system[states] -= self._process.discount * chances[states, None] * self.moves(action, states)
                amounts += chances * self.amounts(action)
        return np.asarray(amounts @ _solved(system.T, self.start))


def _solved(system: Floats, start: Floats) -> Floats:
    if len(start) > _WORTH_ITERATING:
        visits, failed = gmres(system, start, rtol=1e-13, restart=100, maxiter=2)
        if not failed:
            return np.asarray(visits)
    return np.asarray(np.linalg.solve(system, start), float)

"""A small factored process with its states listed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import gmres

from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import MISSING, Process
from distmech.auction.agents.factored.sampler import StepAmounts
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import LISTED_RESIDUAL, LISTED_TOTAL_ERROR, SLOW_STEPS, UNIT_ROUNDOFF
from distmech.mdp.elimination import Elimination, TooMuchFill, too_slow

MOST_STATES = 4096
"""The dense matrix of moves then takes 128 MiB."""
_WORTH_ITERATING, _ITERATIONS = 500, 150
"""With more states, this many iterations are tried before a direct solve."""


class FlatProcess:
    """States are numbered with the last feature changing fastest. `states` is feature × state."""

    def __init__(self, process: Process) -> None:
        self._process, self._earnings = process, StepAmounts(process)
        self._all = tuple(range(len(process.sizes)))
        numbers = np.arange(process.size(self._all))
        strides = np.cumprod([1, *process.sizes[:0:-1]])[::-1]
        self.states: Ints = numbers // strides[:, None] % np.array(process.sizes)[:, None]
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

    def transitions(self) -> int:
        """How many moves have a chance, over all states and actions."""
        process = self._process
        successors = np.array([self.exists(action) for action in range(process.actions)], np.intp)
        for factor in process.moves:
            counts = (factor.tables > 0).sum(axis=1).reshape(len(factor.tables), -1)
            successors *= counts[factor.variant][:, process.entries(factor.scope, self._all)]
        return int(successors.sum())

    def totals(self, policy: FactoredPolicy, tick: Callable[[], None] = lambda: None, *, sizes: bool = False) -> Floats:
        """The policy's expected discounted reward, then its use of each consumable. With `sizes`, signs are dropped."""
        count = len(self.start)
        moves, amounts = np.zeros((count, count)), np.zeros((self._earnings.accounts, count))
        for name, chances in zip(policy.actions, policy._chances(self.states), strict=True):
            if len(states := np.flatnonzero(chances)):
                tick()
                action = self._process.agent.actions.index(name)
                moves[states] += self._process.discount * chances[states, None] * self.moves(action, states)
                amounts += chances * (abs(self.amounts(action)) if sizes else self.amounts(action))
        return np.asarray(amounts @ self._visits(moves, amounts, tick))

    def _visits(self, moves: Floats, amounts: Floats, tick: Callable[[], None]) -> Floats:
        """Accurate enough for these amounts, however rarely a large one is met. It overwrites `moves`."""
        leak, count = self._process.leak, len(self.start)
        np.fill_diagonal(moves, 0)
        if leak * SLOW_STEPS < 1:
            with contextlib.suppress(TooMuchFill):
                return Elimination(sp.csr_array(moves), np.full(count, leak)).visits(self.start)
            if leak * LISTED_TOTAL_ERROR < UNIT_ROUNDOFF:
                raise too_slow(LISTED_TOTAL_ERROR / UNIT_ROUNDOFF, count)
        # The diagonal is a sum of what leaves, as 1 less the chance of staying would lose a rare move's digits.
        np.fill_diagonal(moves, -leak - moves.sum(axis=1))
        system = np.negative(moves, out=moves).T
        if count > _WORTH_ITERATING:
            visits = gmres(
                system,
                self.start,
                rtol=LISTED_RESIDUAL,
                restart=_ITERATIONS,
                maxiter=1,
                callback=lambda _: tick(),
                callback_type="pr_norm",
            )[0]
            off = abs(self.start - system @ visits).sum() / leak
            if (off * abs(amounts).max(axis=1) <= LISTED_TOTAL_ERROR * (abs(amounts) @ abs(visits))).all():
                return np.asarray(visits)
        # The columns are diagonally dominant, so no rows are swapped, and even tiny visits keep their digits.
        return np.asarray(np.linalg.solve(system, self.start), float)

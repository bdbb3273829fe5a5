"""Policy iteration on a factored process whose states can be listed, without its matrix of moves.

The features move independently, so a row of that matrix is the outer product of one row for each half of the features.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from distmech.auction.agents.factored.flat import FlatProcess
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.sampler import StepAmounts
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import LP_DATA_ROUNDINGS, RANKING_GAIN, RANKING_RESIDUAL, UNIT_ROUNDOFF
from distmech.mdp.lookups import Scope

_WORTH_ITERATING, _ITERATIONS, _RESTARTS = 300, 100, 3
"""With more states, a policy is evaluated iteratively, in a few runs of this many steps."""
_ROUNDS = 20
"""Of policy iteration, which needs about four unless rounding keeps it going."""


class ListedPlan(NamedTuple):
    """A deterministic policy that is best at some prices."""

    choice: Ints
    visits: Floats
    """By state, discounted."""
    totals: Floats
    """The reward, then the use of each consumable."""
    advantages: Floats
    """Action × state: what one step of it would gain at those prices, or minus infinity where it does not exist."""


class _Half(NamedTuple):
    """`chances[rows[action, state]]` are those of the next settings of these features."""

    chances: Floats
    rows: Ints


class PolicyIteration:
    """Its plans guide a search, and prove nothing. It raises LinAlgError if a policy cannot be evaluated."""

    def __init__(self, process: Process, tick: Callable[[], None]) -> None:
        self.flat, self._discount, self._tick = FlatProcess(process), process.discount, tick
        self._process = process
        actions, features = range(process.actions), tuple(range(len(process.sizes)))
        self.amounts: Floats = np.stack([self.flat.amounts(action) for action in actions], axis=1)
        """Account × action × state."""
        self._exists = np.array([self.flat.exists(action) for action in actions])
        middle = int(abs(np.log(np.cumprod([1, *process.sizes])) - math.log(process.agent.states) / 2).argmin())
        self._halves = _half(process, features[:middle]), _half(process, features[middle:])
        self._states = np.arange(process.agent.states)

    def best(self, allowed: Bools, prices: Floats, near: ListedPlan | None) -> ListedPlan:
        """`allowed` is action × state. It starts from what looks best by the plan that is `near`."""
        rewards = self.amounts[0] - np.tensordot(prices, self.amounts[1:], 1)
        rewards = np.where(self._exists, rewards, -np.inf)
        choice = np.where(allowed, rewards if near is None else near.advantages, -np.inf).argmax(axis=0)
        values = np.zeros(len(choice))
        for left in reversed(range(_ROUNDS)):
            values = self._solved(choice, rewards[choice, self._states], values, transposed=False)
            backups = rewards + self._discount * self._expected(values)
            better, kept = np.where(allowed, backups, -np.inf).argmax(axis=0), backups[choice, self._states]
            gains = backups[better, self._states] - kept > RANKING_GAIN * (1 - self._discount) * abs(kept)
            if not (left and gains.any()):
                break
            choice = np.where(gains, better, choice)
        visits = self._solved(choice, self.flat.start, 0 * values, transposed=True).clip(0)
        return ListedPlan(choice, visits, self.amounts[:, choice, self._states] @ visits, backups - kept)

    def bound(self, allowed: Bools) -> float:
        """Proved, on what any policy of these actions earns: the best one's values, raised by their largest Bellman
        error at every step."""
        process, no_prices = self._process, np.zeros(len(self.amounts) - 1)
        choice = self.best(allowed[:, None], no_prices, None).choice
        values = self._solved(choice, self.amounts[0, choice, self._states], np.zeros(len(choice)), transposed=False)
        earnings, largest = StepAmounts(process), float(abs(values).max())
        sizes = np.array([earnings.largest([action])[0] for action in range(process.actions)]) + 2 * largest
        terms = len(choice) + len(process.amounts) + LP_DATA_ROUNDINGS * (len(process.sizes) + 1)
        rounding = 2 * terms * UNIT_ROUNDOFF
        errors = self.amounts[0] + self._discount * self._expected(values) - values + rounding * sizes[:, None]
        worst = float(errors[allowed[:, None] & self._exists].max())
        return float(self.flat.start @ values) + rounding * largest + (worst + rounding * abs(worst)) / process.leak

    def _expected(self, values: Floats) -> Floats:
        """Action × state: the value of the next state."""
        first, second = self._halves
        partial = first.chances @ values.reshape(first.chances.shape[1], -1)
        rows = zip(first.rows, second.rows, strict=True)
        return np.array([np.einsum("sy,sy->s", partial[one], second.chances[other]) for one, other in rows])

    def _solved(self, choice: Ints, right: Floats, guess: Floats, *, transposed: bool) -> Floats:
        """The policy's values for these rewards, or if `transposed`, its visits from this start."""
        self._tick()
        first, second = (half.chances[half.rows[choice, self._states]] for half in self._halves)
        first, count = self._discount * first, len(choice)
        if count <= _WORTH_ITERATING:
            system = np.eye(count) - (first[:, :, None] * second[:, None]).reshape(count, count)
            return np.asarray(np.linalg.solve(system.T if transposed else system, right))

        def product(vector: Floats) -> Floats:
            self._tick()
            if transposed:
                return np.asarray(vector - ((first.T * vector) @ second).ravel())
            return np.asarray(vector - np.einsum("sy,sy->s", first @ vector.reshape(first.shape[1], -1), second))

        operator = LinearOperator((count, count), product, dtype=float)
        answer, failed = gmres(operator, right, guess, rtol=RANKING_RESIDUAL, restart=_ITERATIONS, maxiter=_RESTARTS)
        if failed:
            raise np.linalg.LinAlgError("the iteration did not converge")
        return np.asarray(answer)


def _half(process: Process, scope: Scope) -> _Half:
    own = np.array([process.moves[feature].variant for feature in scope], np.intp).reshape(len(scope), process.actions)
    kinds: dict[tuple[int, ...], int] = {}
    kind = np.array([kinds.setdefault(tuple(each), len(kinds)) for each in own.T.tolist()])
    causes = process.causes(scope)
    settings = process.entries(causes, tuple(range(len(process.sizes))))
    chances = np.vstack([process.joint_moves(scope, each) for each in kinds])
    return _Half(chances, kind[:, None] * process.size(causes) + settings)

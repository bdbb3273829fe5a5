"""The proof for a problem whose values differ too much in size, or last too long, for one residual to serve all states.

Values U with U >= r + discount × PU for every action bound the optimum, and values L with L <= r + discount × PL for a
policy bound its value from below. Both are found by policy iteration with iterative refinement, on rewards that are
moved by each state's own rounding. A reward then weighs on the proof only as often as it is earned. Residuals are taken
in the platform's widest floating-point type, as each is paid at every one of 1 / (1 − discount) steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, spans
from distmech.core.tolerances import (
    DATA_ROUNDINGS,
    FINE_CORRECTION,
    LEAST_GAP,
    REFINED_SHARE,
    REFINED_ZERO,
    TIE_SHARE_OF_GAP,
    UNIT_ROUNDOFF,
)
from distmech.mdp.elimination import factorised
from distmech.mdp.terms import spread
from distmech.planning.graphical.bellman import Bellman, rewards_of
from distmech.planning.graphical.dynamics import JointTransition
from distmech.planning.graphical.problem import CheckedSolution, JointProblem, Mover

_WIDE: Any = np.longdouble
MOST_FACTORED = 1_500
"""A chain with more joint states is solved by the Krylov method, which needs no matrix and heeds a stop."""
_MOST_ROUNDS = 60
"""Of refinement for one policy. Each should gain digits, so after this many it is not converging."""
_MOST_POLICIES = 2_000
"""Of policy iteration, which starts from a nearly best policy and so seldom needs more than a few."""


class _Unresolved(Exception):
    """The refinement does not converge."""


def refined(problem: JointProblem, values: Floats, tick: Callable[[], None]) -> CheckedSolution | None:
    """The solution, from the policy that is greedy for `values`. None if the arithmetic cannot find it."""
    bellman = Bellman(problem, tick)
    try:
        return _Refinement(bellman, bellman.greedy(bellman.sweep(values)), tick).solution()
    except _Unresolved:
        return None


class _Refinement:
    """Tables have a row for each joint action, and a column for each joint state."""

    def __init__(self, bellman: Bellman, choice: Ints, tick: Callable[[], None]) -> None:
        self._bellman, self._tick = bellman, tick
        problem, self._states = bellman.problem, np.arange(bellman.size)
        self._dynamics = JointTransition(
            replace(problem, blocks=[list(map(_widened, block)) for block in problem.blocks]), tick
        )
        self._discount = 1 - _WIDE(bellman.leak) if problem.discount > 0.5 else _WIDE(problem.discount)
        self._reward, self._sizes = self._table(lambda table: table), self._table(abs)
        summed = sum(int(np.count_nonzero(mover.moves, axis=-1).max()) for mover in problem.movers)
        self._rounding = (summed + len(problem.terms) / 2 + 1) * np.finfo(_WIDE).eps
        self._zero = REFINED_ZERO * (problem.least_reward or 1.0)
        self._follow(choice)

    def solution(self) -> CheckedSolution:
        bellman, problem = self._bellman, self._bellman.problem
        upper = self._optimum()
        middle = self._settled(self._reward, upper, 0)[0]
        lower = self._settled(self._reward, middle, -1)[0]
        sizes = self._settled(abs(self._reward), 0 * upper, 0)[0]
        bound, value, least, magnitude = map(bellman.at_start, (upper, middle, lower, sizes))
        if magnitude <= self._zero:
            value = magnitude = 0.0
        # The data's own rounding counts at each step, but for no more than twice the states (O'Cinneide 1993).
        steps = min(1 / bellman.leak, 2 * bellman.size) + 1
        data = DATA_ROUNDINGS * UNIT_ROUNDOFF * len(problem.movers) * steps * magnitude
        error = max(bound - value, value - least) + data
        policies = bellman.policies(self._choice)
        return CheckedSolution(policies, value, error, magnitude, bound + data, problem.least_reward, finished=True)

    def _optimum(self) -> Floats:
        """Values that bound every policy. The policy becomes the first that is tied with them."""
        values: Floats = np.zeros(self._bellman.size, _WIDE)
        for _ in range(_MOST_POLICIES):
            values, excess, margin = self._settled(self._reward, values, +1)
            better = excess > margin
            if not better.any():
                tie = TIE_SHARE_OF_GAP * LEAST_GAP * self._bellman.leak * abs(self._bellman.at_start(values))
                self._follow((excess >= -tie - 2 * margin[self._choice, self._states]).argmax(0))
                return values
            self._follow(np.where(better.any(0), np.where(better, excess, -np.inf).argmax(0), self._choice))
        raise _Unresolved

    def _settled(self, reward: Floats, values: Floats, side: int) -> tuple[Floats, Floats, Floats]:
        """The policy's values when each reward is moved by two margins to one `side`, with each action's residual and
        its margin. A margin covers the residual's rounding, so a residual within it proves the inequality."""
        for _ in range(_MOST_ROUNDS):
            self._tick()
            worth = max(abs(self._bellman.at_start(values)), self._zero)
            margin = self._rounding * (self._sizes + self._ahead(abs(values)) + abs(values))
            margin += REFINED_SHARE * self._bellman.leak * worth
            excess = reward + (self._ahead(values) - values) + 2 * side * margin
            residual, allowed = excess[self._choice, self._states], margin[self._choice, self._states] / 2
            if (abs(residual) <= allowed).all():
                return values, excess, margin
            # A state that is down to its own rounding must not drown those with smaller values.
            values = values + self._correction(np.where(abs(residual) > allowed / 2, residual, 0).astype(float))
        raise _Unresolved

    def _ahead(self, values: Floats) -> Floats:
        ahead: Floats = self._dynamics.expect(self._discount * values)
        return ahead.reshape(-1, self._bellman.size)

    def _table(self, change: Callable[[Floats], Floats]) -> Floats:
        problem = self._bellman.problem
        terms = [replace(term, table=change(term.table.astype(_WIDE))) for term in problem.terms]
        shape = [len(mover.moves) for mover in problem.choosers] + [len(mover.start) for mover in problem.movers]
        return np.broadcast_to(rewards_of(replace(problem, terms=terms)), shape).reshape(-1, self._bellman.size)

    def _follow(self, choice: Ints) -> None:
        bellman, self._choice = self._bellman, choice
        self._factors = None
        if bellman.size <= MOST_FACTORED:
            self._factors = factorised(_chain(bellman, choice), np.full(bellman.size, bellman.leak))

    def _correction(self, residual: Floats) -> Floats:
        """Nearly the policy's values under the rewards `residual`."""
        if self._factors is not None:
            return self._factors.values(residual)
        step, level = self._bellman.corrected(self._choice, residual, FINE_CORRECTION, self._tick)
        if not np.isfinite(step).all():
            raise _Unresolved
        return np.asarray(step.astype(_WIDE) + level)


def _widened(mover: Mover) -> Mover:
    """Each row must sum to 1 in the wider type too, or the difference would leak at every step."""
    moves = mover.moves.astype(_WIDE)
    return replace(mover, moves=moves / moves.sum(axis=-1, keepdims=True))


def _chain(bellman: Bellman, choice: Ints) -> sp.csr_array:
    """The policy's discounted joint transition, written out."""
    movers, chosen = bellman.problem.movers, bellman.policies(choice)
    names, shape = [mover.name for mover in movers], [len(mover.start) for mover in movers]
    states = dict(zip(names, np.unravel_index(np.arange(bellman.size), shape), strict=True))
    tail, head, weight = (
        np.arange(bellman.size),
        np.zeros(bellman.size, np.intp),
        np.full(bellman.size, bellman.discount),
    )
    for mover in movers:
        policy = mover.policy or chosen[mover.name]
        action = np.broadcast_to(spread(policy.table, policy.agents, names), shape).ravel()
        rows = mover.moves[action, *(states[name] for name in (mover.name, *mover.parents))]
        (source, following), forks = rows.nonzero(), np.count_nonzero(rows, axis=1)
        entries = spans((forks.cumsum() - forks)[tail], forks[tail])
        head = head.repeat(forks[tail]) * len(mover.start) + following[entries]
        weight = weight.repeat(forks[tail]) * rows[source, following][entries]
        tail = source[entries]
    return sp.csr_array((weight, (tail, head)), (bellman.size,) * 2)

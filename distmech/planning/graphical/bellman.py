"""Bellman's equation for a problem, and what any vector of values proves about it.

For any V, let Q = r + discount × PV. A policy's value at the start is E[V] plus a weighted mean of its residual Q − V,
divided by 1 − discount. So the least and greatest residuals enclose its value, and the greatest residual of the best
actions bounds every policy (MacQueen 1966). Adding a constant to V changes neither, so V is kept near zero, where
rounding is least.

The largest value's rounding is charged at every step, even if its state is never reached. Where that is too much,
`refinement` takes over.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import (
    DATA_ROUNDINGS,
    DEFAULT_GAP,
    GRAPHICAL_VALUE_ERROR,
    LEAST_GAP,
    SWEEP_ROUNDING,
    TIE_SHARE_OF_GAP,
    UNIT_ROUNDOFF,
)
from distmech.mdp.flow import discount_leak
from distmech.mdp.terms import spread
from distmech.planning.graphical.dynamics import JointTransition
from distmech.planning.graphical.problem import CheckedSolution, JointProblem, PolicyTable

_KRYLOV_ENTRIES = 10_000_000
"""The memory for the Krylov basis, which sets its width between the two limits below."""
_MOST_HOPS = 30
"""How far to look back from the rewards, to show that the start leads to none."""
_NOISE_FACTOR = 1000
"""Residuals within this many roundings of each other may be as close as they can get."""
_NARROWEST, _WIDEST = 6, 100
_KRYLOV_CYCLES = 5
"""A correction need not converge, as the next sweep measures what is left."""
_FEW_ACTIONS = 8
"""Up to this many, a pass for each action is faster than `argmax` across the rows."""


@dataclass(frozen=True)
class Sweep:
    """One backup of `values`. `estimate` is the value at the start, if the residual were `drift` everywhere."""

    values: Floats
    action_values: Floats
    best: Floats
    residual: Floats
    drift: float
    estimate: float
    span: float
    noise: float
    tie: float
    """Actions that are this close to the best count as tied with it."""
    target: float
    """A span this small puts the error of every action's value below `tie`, and makes the value accurate."""

    @property
    def near_noise(self) -> bool:
        return self.span <= _NOISE_FACTOR * self.noise


class Bellman:
    def __init__(self, problem: JointProblem, tick: Callable[[], None] = lambda: None) -> None:
        self.problem, self.discount = problem, problem.discount
        self.leak = discount_leak(problem.discount)
        self._dynamics = JointTransition(problem, tick)
        self._actions = [len(mover.moves) for mover in problem.choosers]
        self._states = [len(mover.start) for mover in problem.movers]
        self._names = tuple(mover.name for mover in problem.movers)
        self._reward = rewards_of(problem)
        start = functools.reduce(
            lambda fast, mover: np.outer(mover.start, fast).ravel(), problem.movers[::-1], np.ones(1)
        )
        self._start_at = np.flatnonzero(start)
        self._start = start[self._start_at]
        self.size = len(start)

    def at_start(self, values: Floats) -> float:
        return float((self._start * values[self._start_at]).sum())

    def ahead(self, values: Floats) -> Floats:
        """The discounted next values, with a row for each joint action of the choosers."""
        return self._dynamics.expect(self.discount * values).reshape(-1, self.size)

    def sweep(self, values: Floats) -> Sweep:
        action_values = np.add(self._dynamics.expect(self.discount * values), self._reward, order="C")
        action_values = action_values.reshape(-1, self.size)
        best = action_values.max(0)
        residual = best - values
        drift, rest = self.at_start(residual), self.leak
        estimate = self.at_start(values) + drift / rest
        tie = TIE_SHARE_OF_GAP * min(max(self.problem.gap, LEAST_GAP), DEFAULT_GAP) * abs(estimate) * rest
        noise = SWEEP_ROUNDING * (max(float(best.max()), -float(best.min())) + abs(drift))
        span = float(residual.max() - residual.min())
        target = rest * min(tie, GRAPHICAL_VALUE_ERROR * abs(estimate))
        return Sweep(values, action_values, best, residual, drift, estimate, span, noise, tie, target)

    def greedy(self, sweep: Sweep) -> Ints:
        """In each state, the first joint action that is tied with the best."""
        tied = sweep.action_values >= sweep.best - (sweep.tie + 8 * SWEEP_ROUNDING * abs(sweep.best))
        if len(tied) > _FEW_ACTIONS:
            return np.asarray(tied.argmax(0))
        first, passed = np.zeros(self.size, np.intp), np.ones(self.size, bool)
        for row in tied[:-1]:
            passed &= ~row
            first += passed
        return first

    def solution(self, sweep: Sweep, finished: bool) -> CheckedSolution:
        """The greedy policies, with their value and the bound that the residuals prove."""
        choice, rest = self.greedy(sweep), self.leak
        residual = sweep.action_values.take(choice * self.size + np.arange(self.size)) - sweep.values
        base, drift = self.at_start(sweep.values), float(np.clip(sweep.drift, residual.min(), residual.max()))
        value = base + drift / rest
        rounding = self._rounding(sweep)
        error = (max(float(residual.max()) - drift, drift - float(residual.min())) + rounding) / rest
        bound = base + (float(sweep.residual.max()) + rounding) / rest
        # A value of zero has no relative accuracy, unless the start can be shown to lead to no reward at all.
        if abs(value) <= error:
            reward = np.broadcast_to(self._reward, [*self._actions, *self._states]).reshape(-1, self.size)
            chosen = choice * self.size + np.arange(self.size)
            if self._avoids(reward != 0, lambda flags: flags.take(chosen)):
                value = error = 0.0
                bound = 0.0 if self._avoids(reward > 0, lambda flags: np.asarray(flags.any(0))) else bound
        magnitude = max(abs(value) - error, 0.0)
        return CheckedSolution(
            self.policies(choice), value, error, magnitude, bound, self.problem.least_reward, finished
        )

    def corrected(
        self, choice: Ints, residual: Floats, accuracy: float, tick: Callable[[], None]
    ) -> tuple[Floats, float]:
        """Nearly a policy's values under the rewards `residual`, as a vector and a constant to add to it.

        GCROT (Hicken and Zingg 2010) needs only products with the transition.
        """
        from scipy.sparse.linalg import LinearOperator, gcrotmk

        size = self.size
        chosen = choice * size + np.arange(size)

        def product(step: Floats) -> Floats:
            tick()
            ahead: Floats = self.ahead(step).take(chosen)
            # Taking out the start's mean moves the eigenvalue 1 − discount of the constants to 1.
            return step - ahead + self.at_start(ahead)

        scale = float(abs(residual).max()) or 1.0
        width = min(max(_KRYLOV_ENTRIES // size, _NARROWEST), _WIDEST)
        system = LinearOperator((size, size), product, dtype=float)
        step: Floats = gcrotmk(system, residual / scale, rtol=accuracy, maxiter=_KRYLOV_CYCLES, m=width, k=width // 5)[
            0
        ]
        step = scale * step
        return step, self.at_start(self.ahead(step).take(chosen)) / self.leak

    def _rounding(self, sweep: Sweep) -> float:
        """The most that the residual of an action near the best is off. Terms of opposite signs may have cancelled."""
        roundings = sum(self._states) + DATA_ROUNDINGS * len(self._states) + len(self.problem.terms)
        size = float(abs(sweep.values).max() + abs(sweep.best).max())
        if len(self.problem.terms) > 1:
            gains = sum(max(float(term.table.max()), 0.0) for term in self.problem.terms)
            losses = sum(max(-float(term.table.min()), 0.0) for term in self.problem.terms)
            size += min(gains, losses)
        return 2 * roundings * UNIT_ROUNDOFF * size

    def _avoids(self, marked: Bools, by_state: Callable[[Bools], Bools]) -> bool:
        """Whether the start is shown to lead to no marked action and state, by the actions that `by_state` looks at."""
        leads = by_state(marked)
        for _ in range(_MOST_HOPS):
            if leads[self._start_at].any():
                return False
            wider = leads | by_state(self.ahead(leads.astype(float)) > 0) if leads.any() else leads
            if (wider == leads).all():
                return True
            leads = wider
        return False

    def policies(self, choice: Ints) -> dict[str, PolicyTable]:
        policies = {}
        for number, mover in enumerate(self.problem.choosers):
            own = (
                choice
                if len(self._actions) == 1
                else choice // math.prod(self._actions[number + 1 :]) % len(mover.moves)
            )
            table = own.astype(np.min_scalar_type(len(mover.moves) - 1)).reshape(self._states)
            policies[mover.name] = PolicyTable(self._names, table)
        return policies


def rewards_of(problem: JointProblem) -> Floats:
    """The reward of each joint action and state, with length 1 along the actions that do not change it."""
    axes = [("act", mover.name) for mover in problem.choosers] + [("now", mover.name) for mover in problem.movers]
    policies = {mover.name: mover.policy for mover in problem.movers}
    total = np.zeros([1] * len(axes))
    for term in problem.terms:
        parts = [("now", name) for name in term.parts]
        if len(term.table) == 1:
            total = total + spread(term.table[0], parts, axes)
        elif policy := policies[term.owner]:
            chosen = spread(policy.table, [("now", name) for name in policy.agents], axes)
            total = total + np.take_along_axis(spread(term.table, [None, *parts], [None, *axes]), chosen[None], 0)[0]
        else:
            total = total + spread(term.table, [("act", term.owner), *parts], axes)
    states = [len(mover.start) for mover in problem.movers]
    return np.ascontiguousarray(np.broadcast_to(total, [*total.shape[: len(problem.choosers)], *states]))

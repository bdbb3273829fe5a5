"""Bellman's equation for a problem, and what any vector of values proves about it.

For any V, let Q = r + discount × PV. A policy's value at the start is E[V] plus a weighted mean of its residual Q − V,
divided by 1 − discount. So the least and greatest residuals enclose its value, and the greatest residual of the best
actions bounds every policy (MacQueen 1966). Adding a constant to V changes neither, so V is kept near zero, where
rounding is least.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from distmech.model.arrays import Floats, Ints
from distmech.model.options import DEFAULT_GAP
from distmech.model.terms import spread
from distmech.planning.graphical.dynamics import Dynamics
from distmech.planning.graphical.problem import Choices, Problem, Solution

ROUNDING = 4 * float(np.finfo(float).eps)
"""The error of one entry of Q, as a share of its size."""
LEAST_GAP = 1e-9
_TIE_SHARE = 0.01
"""The share of the gap that may be lost by taking an action that is nearly the best."""
_NOISE_FACTOR = 1000
"""Residuals within this many roundings of each other may be as close as they can get."""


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
    """A span this small puts the error of every action's value below `tie`."""

    @property
    def near_noise(self) -> bool:
        return self.span <= _NOISE_FACTOR * self.noise


class Bellman:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.discount = problem, problem.discount
        self._dynamics = Dynamics(problem)
        self._actions = [len(mover.moves) for mover in problem.choosers]
        self._states = [len(mover.start) for mover in problem.movers]
        self._names = tuple(mover.name for mover in problem.movers)
        self._reward = self._rewards()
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
        drift, rest = self.at_start(residual), 1 - self.discount
        estimate = self.at_start(values) + drift / rest
        tie = _TIE_SHARE * min(max(self.problem.gap, LEAST_GAP), DEFAULT_GAP) * abs(estimate) * rest
        noise = ROUNDING * (max(float(best.max()), -float(best.min())) + abs(drift))
        span = float(residual.max() - residual.min())
        return Sweep(values, action_values, best, residual, drift, estimate, span, noise, tie, tie * rest)

    def greedy(self, sweep: Sweep) -> Ints:
        """In each state, the first joint action that is tied with the best."""
        tied = sweep.action_values >= sweep.best - (sweep.tie + 8 * ROUNDING * abs(sweep.best))
        if len(tied) > 8:
            return np.asarray(tied.argmax(0))
        first, passed = np.zeros(self.size, np.intp), np.ones(self.size, bool)
        for row in tied[:-1]:
            passed &= ~row
            first += passed
        return first

    def solution(self, sweep: Sweep, finished: bool) -> Solution:
        """The greedy policies, with their value and the bound that the residuals prove."""
        choice, rest = self.greedy(sweep), 1 - self.discount
        residual = sweep.action_values.take(choice * self.size + np.arange(self.size)) - sweep.values
        base, drift = self.at_start(sweep.values), float(np.clip(sweep.drift, residual.min(), residual.max()))
        value = base + drift / rest
        error = (max(float(residual.max()) - drift, drift - float(residual.min())) + sweep.noise) / rest
        bound = base + (float(sweep.residual.max()) + sweep.noise) / rest
        allowed = max(self.problem.gap, LEAST_GAP) * abs(value) + LEAST_GAP * self._least_reward() / rest
        return Solution(self._policies(choice), value, error, bound, finished, bound - (value - error) <= allowed)

    def _policies(self, choice: Ints) -> dict[str, Choices]:
        policies = {}
        for number, mover in enumerate(self.problem.choosers):
            own = (
                choice
                if len(self._actions) == 1
                else choice // math.prod(self._actions[number + 1 :]) % len(mover.moves)
            )
            table = own.astype(np.min_scalar_type(len(mover.moves) - 1)).reshape(self._states)
            policies[mover.name] = Choices(self._names, table)
        return policies

    def _least_reward(self) -> float:
        """The scale against which a value of about zero is judged."""
        tables = [term.table for term in self.problem.terms if term.table.any()]
        return min((float(abs(table[table != 0]).min()) for table in tables), default=0.0)

    def _rewards(self) -> Floats:
        """The reward of each joint action and state, with length 1 along the actions that do not change it."""
        axes = [("act", mover.name) for mover in self.problem.choosers] + [("now", name) for name in self._names]
        policies = {mover.name: mover.policy for mover in self.problem.movers}
        total = np.zeros([1] * len(axes))
        for term in self.problem.terms:
            parts = [("now", name) for name in term.parts]
            if len(term.table) == 1:
                total = total + spread(term.table[0], parts, axes)
            elif policy := policies[term.owner]:
                chosen = spread(policy.table, [("now", name) for name in policy.agents], axes)
                total = (
                    total + np.take_along_axis(spread(term.table, [None, *parts], [None, *axes]), chosen[None], 0)[0]
                )
            else:
                total = total + spread(term.table, [("act", term.owner), *parts], axes)
        return np.ascontiguousarray(np.broadcast_to(total, [*total.shape[: len(self._actions)], *self._states]))

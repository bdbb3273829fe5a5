"""Judging candidate answers to a linear program by what they earn, and keeping the best."""

from __future__ import annotations

import math

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import LP_ACCURACY, LP_ZERO_ACCURACY, RESIDUAL_ROUNDING
from distmech.optimize.certificate import dual_bound, proves_infeasible, usable_multipliers
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual


def row_violation(program: LinearProgram, primal: Floats) -> float:
    """The most that a row is broken by, as a share of its own terms. A rare event's row counts like any other."""
    activity = program.matrix @ primal
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    broken = excess > 0
    if not broken.any():
        return 0.0
    return float((excess[broken] / (excess + program.sizes[0] @ abs(primal))[broken]).max())


class Candidates:
    """The best solution and the best multipliers so far, which need not come from the same solve."""

    def __init__(self, program: LinearProgram) -> None:
        self.program = program
        self.bound = math.inf
        self._dual: Floats | None = None
        self._ray: Floats | None = None
        self._primals: list[tuple[float, Floats]] = []

    def offer(self, answer: PrimalDual | Infeasible | None, *, rows_hold: bool = False) -> bool:
        """Take note of an answer, and say whether the program is now settled. `rows_hold` spares their test."""
        program = self.program
        if isinstance(answer, Infeasible):
            if proves_infeasible(program, program.lower, program.upper, answer.ray):
                self._ray = answer.ray
        elif answer is not None and np.isfinite(answer.primal).all() and np.isfinite(answer.dual).all():
            self._offer_primal(answer.primal.clip(program.lower, program.upper), rows_hold)
            bound = dual_bound(program, program.lower, program.upper, answer.dual)
            if self._dual is None or bound < self.bound:
                self.bound, self._dual = bound, usable_multipliers(program, answer.dual)
        return self.settled

    @property
    def settled(self) -> bool:
        """Whether there is a ray that proves infeasibility, or an accurate pair."""
        return self._ray is not None or any(self._flaws(*each) == (0, 0) for each in self._primals)

    @property
    def best(self) -> PrimalDual | Infeasible | None:
        if self._ray is not None:
            return Infeasible(self._ray)
        if self._dual is None:
            return None
        return PrimalDual(min(reversed(self._primals), key=lambda each: self._flaws(*each))[1], self._dual)

    def _offer_primal(self, primal: Floats, rows_hold: bool) -> None:
        violation = 0.0 if rows_hold else row_violation(self.program, primal)
        self._primals.append((violation, primal))
        if violation > LP_ACCURACY:
            # Often all that breaks a row is rounding where there should be a zero.
            noise = abs(primal) < RESIDUAL_ROUNDING * abs(primal).max(initial=0)
            cleaned = np.where(noise, 0, primal).clip(self.program.lower, self.program.upper)
            if row_violation(self.program, cleaned) <= LP_ACCURACY:
                self._primals.append((0.0, cleaned))

    def _flaws(self, violation: float, primal: Floats) -> tuple[float, float]:
        """The violation and the duality gap, each as zero if it is small enough."""
        objective = self.program.objective
        gap = abs(self.bound - objective @ primal)
        allowed = LP_ACCURACY * (abs(objective) @ abs(primal)) + LP_ZERO_ACCURACY * self.program.least_reward
        return violation if violation > LP_ACCURACY else 0.0, float(gap) if gap > allowed else 0.0

"""Iterative refinement of a linear program's answer (Gleixner, Steffy and Wolter 2016).

Each round moves the origin to the last answer and magnifies what is still wrong, so that HiGHS's absolute tolerances
apply to the error alone. Each row gets a column for its activity, whose reward is the row's multiplier.
"""

from __future__ import annotations

import highspy
import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats
from distmech.core.tolerances import LP_CANCELLED, RESIDUAL_ROUNDING, UNIT_ROUNDOFF
from distmech.optimize.accuracy import Candidates
from distmech.optimize.certificate import reduced_costs, usable_multipliers
from distmech.optimize.loading import LARGEST_COST, answer_of, basis_of, load, power_of_two, set_basis, tighten
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.running import Deadline, run

_ROUNDS = 6
"""A round gains about nine digits, and rewards and probabilities together span about thirty."""
_MOST_MAGNIFIED = 2.0**50
"""Beyond this, ordinary limits would pass 1e20, which HiGHS takes for infinity."""


def refine(candidates: Candidates, start: PrimalDual | None, basis: bytes, deadline: Deadline) -> bytes:
    """Offer better answers to `candidates` until one settles the program, for a few rounds. Gives the last basis."""
    program = candidates.program
    answer = start or PrimalDual(program.lower, np.zeros(len(program.row_lower)))
    corrector = _Corrector(program, basis, deadline)
    for _ in range(_ROUNDS):
        deadline.tick()
        corrected = corrector.corrected(answer)
        if candidates.offer(corrected) or not isinstance(corrected, PrimalDual):
            break
        answer = corrected
    return corrector.basis()


def _row_scales(program: LinearProgram) -> Floats:
    """Factors that centre each row's entries on 1, so that HiGHS drops no rare event."""
    sizes = program.sizes[0].copy()
    sizes.eliminate_zeros()
    filled = np.diff(sizes.indptr) > 0
    scales, first = np.ones(len(filled)), sizes.indptr[:-1][filled]
    if filled.any():
        largest = np.maximum.reduceat(sizes.data, first)
        smallest = np.maximum(np.minimum.reduceat(sizes.data, first), UNIT_ROUNDOFF * largest)
        scales[filled] = np.exp2(-np.round((np.log2(largest) + np.log2(smallest)) / 2))
    return scales


class _Corrector:
    """The program whose solution corrects an answer. Its variables are the columns, then the scaled activities."""

    def __init__(self, program: LinearProgram, basis: bytes, deadline: Deadline) -> None:
        self._program, self._deadline, self._scales = program, deadline, _row_scales(program)
        self._lower = np.append(program.lower, program.row_lower * self._scales)
        self._upper = np.append(program.upper, program.row_upper * self._scales)
        rows, zeros = len(self._scales), np.zeros(len(self._lower))
        equations = LinearProgram(
            objective=zeros,
            matrix=sp.hstack([sp.diags_array(self._scales) @ program.matrix, -sp.eye_array(rows)], "csr"),
            row_lower=np.zeros(rows),
            row_upper=np.zeros(rows),
            lower=self._lower,
            upper=self._upper,
            implied_upper=zeros,
            integer=zeros > 0,
        )
        self._highs, self._every = load(equations, zeros), np.arange(len(zeros))
        self._highs.setOptionValue("presolve", "off")
        tighten(self._highs)
        set_basis(self._highs, basis + bytes(rows))
        self._nudging = True

    def basis(self) -> bytes:
        """The last basis, in the original program's terms."""
        statuses, basic = np.frombuffer(basis_of(self._highs), np.uint8).copy(), int(highspy.HighsBasisStatus.kBasic)
        own, logical = np.split(statuses, [len(self._every)])
        own[len(self._program.lower) + np.flatnonzero(logical == basic)] = basic
        return own.tobytes()

    def corrected(self, answer: PrimalDual) -> PrimalDual | Infeasible | None:
        program, highs = self._program, self._highs
        point = self._point(answer.primal.clip(program.lower, program.upper))
        dual = usable_multipliers(program, answer.dual)
        below, above = self._lower - point, self._upper - point
        costs = self._costs(dual)
        # Magnify the worst violation of a limit, and the worst reduced cost of the wrong sign, each to about 1.
        violation = max(below.max(), -above.min())
        primal_scale = min(1 / power_of_two(violation), _MOST_MAGNIFIED) if violation > 0 else 1.0
        wrong = abs(costs[np.where(costs > 0, above > 0, below < 0)]).max(initial=0)
        dual_unit = power_of_two(wrong or abs(costs[costs != 0]).min(initial=1))

        count = len(self._every)
        highs.changeColsBounds(count, self._every, below * primal_scale, above * primal_scale)
        highs.changeColsCost(count, self._every, (costs / dual_unit).clip(-LARGEST_COST, LARGEST_COST))
        run(highs, self._deadline)
        step = answer_of(highs)
        if isinstance(step, Infeasible):
            return Infeasible(step.ray * self._scales)
        if step is None:
            # A loop that neither gains nor loses is unbounded once nudged.
            retry, self._nudging = self._nudging, False
            highs.clearSolver()
            return self.corrected(answer) if retry else None

        change = step.primal / primal_scale
        moved = _landed(_landed(point + change, change, self._lower), change, self._upper)
        dual_change = step.dual * self._scales * dual_unit
        return PrimalDual(moved[: len(program.lower)], _landed(dual + dual_change, dual_change, 0 * dual))

    def _point(self, primal: Floats) -> Floats:
        """The solution and its activities. An activity within rounding of a limit is taken to be on it."""
        program = self._program
        activity, noise = program.matrix @ primal, RESIDUAL_ROUNDING * (program.sizes[0] @ abs(primal))
        for side in program.row_lower, program.row_upper:
            activity = np.where(abs(activity - side) <= noise, side, activity)
        return np.append(primal, activity * self._scales)

    def _costs(self, dual: Floats) -> Floats:
        """The reduced costs, nudged up so that the corrected ones stay negative once rounding is charged to them."""
        reduced, rounding = reduced_costs(self._program, dual)
        reduced += 2 * rounding * self._nudging
        reduced[abs(reduced) < rounding / 2] = 0
        costs = np.append(reduced, dual / self._scales)
        return np.where(self._lower < self._upper, costs, 0)


def _landed(values: Floats, change: Floats, limit: Floats) -> Floats:
    """The values, but exactly on the limit where the change has brought them there."""
    return np.where(abs(values - limit) <= LP_CANCELLED * abs(change), limit, values)

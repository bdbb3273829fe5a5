"""The simplex method in exact fractions, for the small programs whose numbers defeat floating point."""

from __future__ import annotations

import contextlib
import math
from fractions import Fraction

import highspy
import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import RAY_MARGIN
from distmech.optimize.accuracy import Candidates
from distmech.optimize.certificate import reduced_costs
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.running import Deadline

_MOST_ENTRIES = 4_000
"""In the matrix. A larger program would use up the work allowed before its first basis was set up."""
_MOST_WORK = 1_000_000
"""Operations on fractions, each counted by the length of its numbers. It is about a second's worth."""
_BITS_OF_A_STEP = 128
"""An operation counts once more for each so many bits of its denominator."""
_NUDGES = 3
"""The times that an exact answer is solved again, nudged, if it fails the check once it is rounded to floats."""
_AT_LOWER, _BASIC, _AT_UPPER = (int(getattr(highspy.HighsBasisStatus, name)) for name in ("kLower", "kBasic", "kUpper"))

Row = dict[int, Fraction]
Limit = Fraction | float
"""A float only if infinite."""


class _TooLong(Exception):
    """The work allowed is used up."""


def pivot_exactly(candidates: Candidates, basis: bytes, deadline: Deadline) -> bytes:
    """Offer exact answers, rounded to floats, until one settles the program. Gives the best basis known."""
    program = candidates.program
    if program.matrix.nnz > _MOST_ENTRIES:
        return basis
    with contextlib.suppress(_TooLong, OverflowError):
        tableau = _Tableau(program, basis, deadline)
        answer = tableau.solve(program.objective)
        if isinstance(answer, PrimalDual):
            basis = tableau.basis()
        if candidates.offer(answer) or answer is None:
            return basis
        # Easing the rows a little makes large multipliers dear, so the smallest of the optimal ones are chosen. It
        # also gives a solution to a program that is infeasible by rounding alone.
        share = program.rounding.max(initial=0) if isinstance(answer, PrimalDual) else 2 * RAY_MARGIN
        tableau.ease_rows(share * (program.sizes[0] @ abs(tableau.primal())))
        answer = tableau.solve(program.objective)
        for _ in range(_NUDGES):
            if candidates.offer(answer):
                break
            if isinstance(answer, PrimalDual):
                # Raised rewards leave the true reduced costs negative once rounding is charged to them.
                answer = tableau.solve(program.objective, 2 * reduced_costs(program, answer.dual)[1])
            elif answer is not None:
                answer = tableau.nudged_ray(2 * reduced_costs(program, answer.ray, weight=0)[1])
        else:
            candidates.offer(answer)
    return basis


def _limits(numbers: Floats) -> list[Limit]:
    return [Fraction(each) if math.isfinite(each) else each for each in numbers.tolist()]


class _Tableau:
    """Each basic variable in terms of the others. The variables are the columns, then the rows' activities."""

    def __init__(self, program: LinearProgram, basis: bytes, deadline: Deadline) -> None:
        self._deadline, self._work, self._columns = deadline, 0, len(program.lower)
        self._lower = _limits(np.append(program.lower, program.row_lower))
        self._upper = _limits(np.append(program.upper, program.row_upper))
        self._rows: dict[int, Row] = {self._columns + row: {} for row in range(len(program.row_lower))}
        entries = program.matrix.tocoo()
        for row, column, entry in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            if entry:
                self._add(self._rows[self._columns + row], {column: Fraction(entry)}, Fraction(1))
        self._aim: Row = {}
        """What is being maximised, in terms of the variables that are not basic."""
        self._broken: Row = {}
        """For an infeasible program, the direction in which each variable beyond its limits must move."""
        statuses = basis if len(basis) == len(self._lower) else bytes(len(self._lower))
        for entering in range(self._columns):
            if statuses[entering] == _BASIC:
                free = (each for each, row in self._rows.items() if statuses[each] != _BASIC and entering in row)
                if (leaving := next(free, None)) is not None:
                    self._pivot(leaving, entering)
        self._values = [Fraction(0)] * len(statuses)
        self._place([status == _AT_UPPER for status in statuses])

    def primal(self) -> Floats:
        return np.array(self._values[: self._columns], float)

    def basis(self) -> bytes:
        resting = [_AT_UPPER if high else _AT_LOWER for high in self._at_upper()]
        return bytes(_BASIC if variable in self._rows else status for variable, status in enumerate(resting))

    def ease_rows(self, amounts: Floats) -> None:
        high = self._at_upper()
        for variable, amount in enumerate(amounts.tolist(), self._columns):
            self._lower[variable] -= Fraction(amount)
            self._upper[variable] += Fraction(amount)
        self._place(high)

    def solve(self, *objectives: Floats) -> PrimalDual | Infeasible | None:
        """Maximise the sum of the objectives. None if that is unbounded."""
        while broken := self._beyond_limits():
            self._broken, self._aim = broken, self._expressed(broken)
            if not self._step():
                return Infeasible(self._multipliers(broken))
        self._aim = {}
        for objective in objectives:
            self._add(self._aim, self._expressed(dict(enumerate(map(Fraction, objective.tolist())))), Fraction(1))
        while moved := self._step():
            pass
        return None if moved is None else PrimalDual(self.primal(), self._multipliers({}))

    def nudged_ray(self, nudges: Floats) -> Infeasible:
        """The last ray, with the reduced costs of the basic columns lowered by these amounts."""
        basic = {column: Fraction(nudges[column]) for column in self._rows if column < self._columns}
        self._add(basic, self._broken, Fraction(1))
        self._aim = self._expressed(basic)
        return Infeasible(self._multipliers(self._broken))

    def _at_upper(self) -> list[bool]:
        return [value == upper for value, upper in zip(self._values, self._upper, strict=True)]

    def _place(self, high: list[bool]) -> None:
        """Put each variable that is not basic on a limit, the upper one if `high`, and work out the others."""
        for variable, ends in enumerate(zip(self._lower, self._upper, strict=True)):
            finite = [end for end in ends if isinstance(end, Fraction)] or [Fraction(0)]
            self._values[variable] = finite[-1 if high[variable] else 0]
        for variable, row in self._rows.items():
            terms = (rate * self._values[other] for other, rate in row.items() if self._values[other])
            self._values[variable] = sum(terms, Fraction(0))

    def _beyond_limits(self) -> Row:
        values = self._values
        signs = {each: (values[each] < self._lower[each]) - (values[each] > self._upper[each]) for each in self._rows}
        return {variable: Fraction(sign) for variable, sign in signs.items() if sign}

    def _expressed(self, weights: Row) -> Row:
        """A weighted sum of variables, in terms of those that are not basic."""
        total: Row = {}
        for variable, weight in weights.items():
            if weight:
                self._add(total, self._rows.get(variable, {variable: Fraction(1)}), weight)
        return total

    def _multipliers(self, weights: Row) -> Floats:
        """A row's multiplier is the reduced cost of its activity, less the weight that the aim puts on that."""
        rows = range(self._columns, len(self._values))
        return np.array([self._aim.get(row, 0) - weights.get(row, 0) for row in rows], float)

    def _step(self) -> bool | None:
        """One step by Bland's rule, which cannot cycle. False if none gains, and None if one gains without end."""
        values, lower, upper = self._values, self._lower, self._upper
        gaining = (each for each, gain in self._aim.items() if values[each] != (upper if gain > 0 else lower)[each])
        if (entering := min(gaining, default=None)) is None:
            return False
        sign = 1 if self._aim[entering] > 0 else -1
        rates = {each: sign * row[entering] for each, row in self._rows.items() if entering in row}
        rates[entering] = Fraction(sign)
        stops = []
        for variable, rate in rates.items():
            near, far = (lower[variable], upper[variable])[:: 1 if rate > 0 else -1]
            # A variable beyond its limits stops on reaching them, and does not stop a move further away.
            end = near if (values[variable] < near if rate > 0 else values[variable] > near) else far
            if isinstance(end, Fraction) and (distance := (end - values[variable]) / rate) >= 0:
                stops.append((distance, variable))
        if not stops:
            return None
        distance, leaving = min(stops)
        for variable, rate in rates.items():
            values[variable] += rate * distance
        if leaving != entering:
            self._pivot(leaving, entering)
        return True

    def _pivot(self, leaving: int, entering: int) -> None:
        self._deadline.tick()
        old = self._rows.pop(leaving)
        lead = old.pop(entering)
        new = {variable: -rate / lead for variable, rate in old.items()} | {leaving: 1 / lead}
        for row in (*self._rows.values(), self._aim):
            if entering in row:
                self._add(row, new, row.pop(entering))
        self._rows[entering] = new

    def _add(self, total: Row, row: Row, factor: Fraction) -> None:
        self._work += len(row) * (1 + factor.denominator.bit_length() // _BITS_OF_A_STEP)
        if self._work > _MOST_WORK:
            raise _TooLong
        for variable, rate in row.items():
            if entry := total.get(variable, 0) + factor * rate:
                total[variable] = entry
            else:
                total.pop(variable, None)

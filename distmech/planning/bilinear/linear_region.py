"""One side of a plain bilinear program, as a region whose best points come from the simplex method."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats
from distmech.core.tolerances import LP_ACCURACY, LP_CANCELLED, RESIDUAL_ROUNDING, rounding_share
from distmech.optimize.accuracy import row_violation
from distmech.optimize.certificate import dual_bound, proves_infeasible, usable_multipliers
from distmech.optimize.highs import Simplex
from distmech.optimize.program import Infeasible, LinearProgram, PrimalDual
from distmech.optimize.running import Clock
from distmech.planning.bilinear.players import EnumeratedPoints, NoBound, RegionPlan
from distmech.planning.bilinear.polyhedron import Polyhedron

_MOST_CORRECTED_CELLS = 250_000
"""A larger least-squares step could not be stopped in time."""
_SIMPLEST_DENOMINATOR = 10**6
"""A ray whose columns must cancel exactly is tried as ratios of whole numbers up to this."""

MOST_VARIABLES = 12
"""A polyhedron with more is likely to have too many vertices for exact arithmetic."""
_MOST_VERTICES = 300
"""A cut compares every triple of vertices at worst, which takes about a second for this many."""


class LinearRegion:
    """The simplex method goes from each optimum to the next, and its duals give the bound.

    A point has the variables in the polyhedron's `units`, and an answer has them as the user does.
    """

    rounding = 0.0

    def __init__(self, polyhedron: Polyhedron, some_answer: Floats | None = None) -> None:
        self._polyhedron, self._some_answer, self.units = polyhedron, some_answer, polyhedron.units
        (matrix, lower, upper), zeros = polyhedron.scaled(), np.zeros(len(self.units))
        self.size, self.reachable, self.endless = len(zeros), polyhedron.implied_upper > 0, zeros > 0
        self.program = LinearProgram(
            objective=zeros,
            matrix=sp.csr_array(matrix),
            row_lower=lower,
            row_upper=upper,
            lower=zeros,
            upper=np.where(self.reachable, np.inf, 0.0),
            implied_upper=polyhedron.implied_upper / self.units,
            integer=zeros > 0,
        )
        # Rough seconds for one objective: a call of HiGHS, and a few pivots.
        self.cost = 2e-4 + 1e-7 * len(self.program.matrix.data)
        self.enumeration_size = float(matrix.size) if self.size <= MOST_VARIABLES else math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return LinearRegion, (self._polyhedron, self._some_answer)

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(self.program.earning(np.ones(self.size)), precise=True)

    def is_empty(self, clock: Clock | None) -> bool:
        """Ask this first. True rests on a checked proof, and False on a checked point; otherwise it raises NoBound."""
        program = self.program
        if np.isinf(program.implied_upper).any():
            found = Simplex(program, precise=True, refined=False).solve(monitor=clock)
            if isinstance(found, Infeasible) and self._refutes_without_limits(found.ray):
                return True
            raise NoBound
        self._simplex.reprice_columns(np.arange(self.size), program.objective)
        found = self._simplex.solve(monitor=clock)
        if isinstance(found, Infeasible) and proves_infeasible(program, program.lower, program.upper, found.ray):
            return True
        self._some_answer = self._checked(found.primal) if isinstance(found, PrimalDual) else None
        if self._some_answer is None:
            raise NoBound
        return False

    def upper_bounds(self, objectives: Floats, clock: Clock | None) -> Floats:
        return self.best(objectives, clock)[0]

    def best(self, objectives: Floats, clock: Clock | None) -> tuple[Floats, Floats]:
        program, columns = self.program, np.arange(self.size)
        upper_bounds, points = np.empty(objectives.shape[1]), np.empty(objectives.shape)
        for at, objective in enumerate(objectives.T):
            # A power of two rounds nothing. From there the simplex method finds the scale of what the answer earns.
            unit = 2.0 ** math.frexp(abs(objective).max())[1]
            self._simplex.reprice_columns(columns, objective / unit)
            if not isinstance(found := self._simplex.solve(monitor=clock), PrimalDual):
                raise NoBound
            upper_bounds[at] = dual_bound(program.earning(objective), program.lower, program.upper, found.dual * unit)
            points[:, at] = found.primal.clip(0)
        return upper_bounds, points

    def plan(self, objective: Floats, clock: Clock) -> RegionPlan:
        if (answer := self._checked(self.best(objective[:, None], clock)[1][:, 0])) is None:
            raise NoBound
        return self.evaluated(answer)

    def any_plan(self, objective: Floats) -> RegionPlan:
        assert self._some_answer is not None
        return self.evaluated(self._some_answer)

    def every_point(self, clock: Clock) -> EnumeratedPoints | None:
        if not (found := vertices(self._polyhedron, clock)):
            return None
        answers = np.array(found, float)
        return EnumeratedPoints(answers, answers / self.units, rounding_share(0))

    def evaluated(self, answer: Floats) -> RegionPlan:
        return RegionPlan(answer, answer / self.units, np.zeros(self.size))

    def _checked(self, primal: Floats) -> Floats | None:
        """The answer, if it meets each row to a share of that row's own terms."""
        point = primal.clip(0)
        if row_violation(self.program, point) > RESIDUAL_ROUNDING:
            # A zero may have come out as noise.
            points = [point, np.where(point > LP_CANCELLED * point.max(), point, 0.0)]
            point = min([*points, *map(self._corrected, points)], key=partial(row_violation, self.program))
        return point * self.units if row_violation(self.program, point) <= LP_ACCURACY else None

    def _corrected(self, point: Floats) -> Floats:
        """The point after one step of refinement onto the rows that it all but lies on."""
        program, used = self.program, point.nonzero()[0]
        activity, sizes = program.matrix @ point, program.sizes[0] @ point
        upper_is_nearer = abs(program.row_upper - activity) < abs(program.row_lower - activity)
        residual = np.where(upper_is_nearer, program.row_upper, program.row_lower) - activity
        rows = np.flatnonzero(abs(residual) < 2 * LP_ACCURACY * sizes)
        if not 0 < len(rows) * len(used) <= _MOST_CORRECTED_CELLS:
            return point
        system = program.matrix[rows][:, used].toarray() * point[used] / sizes[rows, None]
        corrected = point.copy()
        corrected[used] += point[used] * np.linalg.lstsq(system, residual[rows] / sizes[rows])[0]
        return corrected.clip(0)

    def _refutes_without_limits(self, ray: Floats) -> bool:
        """No rounding can be charged to a variable that has no limit, so rows that cancel there must do so exactly."""
        polyhedron, program = self._polyhedron, self.program
        with np.errstate(invalid="ignore"):
            if proves_infeasible(program, program.lower, program.upper, ray):
                return True
        ray = usable_multipliers(program, ray) / polyhedron.row_units
        rows = ray.nonzero()[0]
        shares = (ray[rows] / abs(ray[rows]).max(initial=0)).tolist()
        weights = np.array([Fraction(each).limit_denominator(_SIMPLEST_DENOMINATOR) for each in shares])
        sides = as_fractions(np.where(ray > 0, polyhedron.upper, polyhedron.lower)[rows])
        return bool(weights @ sides < 0 and (weights @ as_fractions(polyhedron.matrix[rows]) >= 0).all())


def as_fractions(numbers: Floats) -> Any:
    """Each number as the decimal that it prints as, which is what the user wrote."""
    return np.vectorize(lambda number: Fraction(repr(float(number))), [object])(numbers)


def vertices(polyhedron: Polyhedron, clock: Clock) -> list[Any] | None:
    """Cut a simplex around the polyhedron by one row after another. None if the vertices become too many.

    This is the double description method (Motzkin et al. 1953), in exact fractions.
    """
    count = len(polyhedron.implied_upper)
    corners = np.diag(as_fractions(2 * count * np.maximum(polyhedron.implied_upper, polyhedron.units)))
    # Each vertex has a bit for every row that it lies on. The first bits are the simplex's: x >= 0, and its far side.
    every = (2 << count) - 1
    found = [(corner, every ^ (1 << at)) for at, corner in enumerate([*corners, 0 * corners[0]])]
    rows, limits = map(as_fractions, polyhedron.inequalities())
    for at, (row, limit) in enumerate(zip(rows, limits, strict=True), count + 1):
        found = _cut(found, [row @ point - limit for point, _ in found], 1 << at, clock)
        if len(found) > _MOST_VERTICES:
            return None
    return [point for point, _ in found]


def _cut(found: list[tuple[Any, int]], excess: list[Fraction], bit: int, clock: Clock) -> list[tuple[Any, int]]:
    """The vertices with no excess, and a new one on each edge that crosses the row."""
    judged = list(zip(found, excess, strict=True))
    kept = [(point, tight | (0 if over else bit)) for (point, tight), over in judged if over <= 0]
    inside, outside = [each for each in judged if each[1] < 0], [each for each in judged if each[1] > 0]
    for ((near, near_tight), under), ((far, far_tight), over) in itertools.product(inside, outside):
        shared = near_tight & far_tight
        # Two vertices share an edge if no third lies on all the rows that both do.
        if shared.bit_count() >= len(near) - 1 and sum(tight & shared == shared for _, tight in found) == 2:
            kept.append((near + (far - near) * (under / (under - over)), shared | bit))
            clock.tick()
    return kept

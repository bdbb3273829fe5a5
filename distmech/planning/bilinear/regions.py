"""A feasible set, known by its best points for many linear objectives at once."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from distmech.model.arrays import Floats
from distmech.model.errors import DistmechError
from distmech.optimize.certificate import dual_bound
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual


class Region(Protocol):
    """Objectives and points are columns. A ceiling is a proved upper bound on an objective, and is all but attained."""

    @property
    def size(self) -> int: ...

    @property
    def cost(self) -> float:
        """Roughly the seconds that one more objective takes."""

    @property
    def program(self) -> LinearProgram:
        """The set as constraints. Columns beyond `size` are auxiliary."""

    def ceilings(self, objectives: Floats) -> Floats: ...

    def best(self, objectives: Floats) -> tuple[Floats, Floats]:
        """The ceilings, and the points."""

    def plan(self, objective: Floats) -> tuple[Any, Floats]:
        """A best answer as it is handed out, and its point, worked out apart from the search."""


class LinearRegion:
    """Any bounded polyhedron. The simplex method goes from each optimum to the next, and its duals give the ceiling."""

    def __init__(self, program: LinearProgram) -> None:
        self.program, self.size = program, len(program.objective)
        self.cost = 2e-4 + 1e-7 * len(program.matrix.data)

    def __reduce__(self) -> tuple[Any, ...]:
        return LinearRegion, (self.program,)

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(self.program.earning(np.ones(self.size)), precise=True)

    def ceilings(self, objectives: Floats) -> Floats:
        return self.best(objectives)[0]

    def best(self, objectives: Floats) -> tuple[Floats, Floats]:
        program, columns = self.program, np.arange(self.size)
        ceilings, points = np.empty(objectives.shape[1]), np.empty(objectives.shape)
        for at, objective in enumerate(objectives.T):
            unit = abs(objective).max() or 1.0
            self._simplex.reprice_columns(columns, objective / unit)
            if not isinstance(answer := self._simplex.solve(), PrimalDual):
                raise DistmechError("the simplex method failed on one side's constraints; try scaling them")
            ceilings[at] = dual_bound(program.earning(objective), program.lower, program.upper, answer.dual * unit)
            points[:, at] = answer.primal.clip(0)
        return ceilings, points

    def plan(self, objective: Floats) -> tuple[Floats, Floats]:
        point = self.best(objective[:, None])[1][:, 0]
        return point, point

"""Linear constraints on variables that are zero or more, and proved limits on those variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import rounding_share

_PASSES = 4
"""Over the rows. Each takes a limit one row further, and a linear program finds those that are still missing."""
_UNIT_BITS = 10
"""Units are powers of 1,024, so that variables of an ordinary size stay as they are."""
_INFEASIBLE = 2
"""SciPy's status."""


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """`lower <= matrix @ x <= upper`. No variable can pass its `implied_upper`, which may be infinite."""

    matrix: Floats
    lower: Floats
    upper: Floats
    implied_upper: Floats

    @cached_property
    def units(self) -> Floats:
        """A power of two for each variable, near its upper limit."""
        known = np.where(np.isfinite(self.implied_upper) & (self.implied_upper > 0), self.implied_upper, 1.0)
        return np.asarray(2.0 ** (_UNIT_BITS * np.round(np.log2(known) / _UNIT_BITS)))

    @cached_property
    def row_units(self) -> Floats:
        """A power of two for each row, near its largest entry with the variables in their units."""
        return np.asarray(2.0 ** np.frexp((abs(self.matrix) * self.units * (self.implied_upper > 0)).max(axis=1))[1])

    def scaled(self) -> tuple[Floats, Floats, Floats]:
        """The matrix and its limits in those units, which rounds nothing. Variables held at zero are in no row."""
        rows = self.row_units
        return (
            self.matrix * (self.units * (self.implied_upper > 0)) / rows[:, None],
            self.lower / rows,
            self.upper / rows,
        )

    def inequalities(self) -> tuple[Floats, Floats]:
        """The same constraints as `rows @ x <= limits`."""
        return _inequalities(self.matrix, self.lower, self.upper)

    def limited(self) -> Polyhedron:
        """With the upper limits that single rows prove, or failing that a sum of rows."""
        limited = replace(self, implied_upper=_tightened(*self.inequalities(), self.implied_upper))
        if np.isfinite(limited.implied_upper).all():
            return limited
        rows, limits = _inequalities(*limited.scaled())
        missing = np.isinf(limited.implied_upper)
        # The cheapest sum of rows in which each variable that has no limit yet has a coefficient of 1 or more.
        found = _minimise(abs(limits), rows.T[missing], 1, np.inf, np.inf) if len(rows) else None
        if found is None or not found.success:
            return limited
        weights, share = found.x.clip(0), rounding_share(len(rows))
        row, limit = weights @ (rows - share * abs(rows)), weights @ (limits + share * abs(limits))
        implied_upper = _tightened(row[None], np.array([limit]), limited.implied_upper / limited.units) * limited.units
        return replace(self, implied_upper=_tightened(*self.inequalities(), implied_upper))

    def seems_empty(self) -> bool:
        """SciPy's opinion, which proves nothing."""
        return bool(_minimise(np.zeros(len(self.implied_upper)), *self.scaled(), np.inf).status == _INFEASIBLE)

    def endless_variable(self) -> int | None:
        """One that can grow without limit, if SciPy finds any."""
        matrix, *limits = self.scaled()
        lower, upper = (np.where(np.isfinite(each), 0, each) for each in limits)
        ray = _minimise(-np.ones(len(self.implied_upper)), matrix, lower, upper, 1.0 * np.isinf(self.implied_upper)).x
        return None if ray is None or ray.max() < 0.5 else int(ray.argmax())


def _inequalities(matrix: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    above, below = np.isfinite(upper), np.isfinite(lower)
    return np.vstack([matrix[above], -matrix[below]]), np.append(upper[above], -lower[below])


def _tightened(rows: Floats, limits: Floats, implied_upper: Floats) -> Floats:
    """In a row, a positive term is at most the limit plus the most that the negative terms can take away."""
    helps, share = (-rows).clip(0), rounding_share(2 * len(implied_upper))
    for _ in range(_PASSES):
        known = np.isfinite(implied_upper)
        help_ = helps @ np.where(known, implied_upper, 0.0)
        room = np.where(helps[:, ~known].any(axis=1), np.inf, limits + help_ + share * (abs(limits) + help_))
        ratios = np.divide(room.clip(0)[:, None], rows, out=np.full(rows.shape, np.inf), where=rows > 0)
        implied_upper, before = np.minimum(implied_upper, ratios.min(axis=0, initial=np.inf)), implied_upper
        if (implied_upper == before).all():
            break
    return implied_upper


def _minimise(costs: Floats, matrix: Floats, lower: Any, upper: Any, most: Any) -> Any:
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = [LinearConstraint(matrix, lower, upper)] if len(matrix) else []
    return milp(costs, constraints=rows, bounds=Bounds(0, most))

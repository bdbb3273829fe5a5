"""The one type of linear program, with or without integer variables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from distmech.model.arrays import Bools, Floats, Sparse
from distmech.model.options import PrimalDual as PrimalDual


@dataclass(frozen=True, kw_only=True)
class LinearProgram:
    """Maximise `objective @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    objective: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    """Zero or more."""
    upper: Floats
    reach: Floats
    """A finite limit that no variable needs to pass. It is no constraint: it prices a dual solution's residual."""
    integer: Bools

    def within(self, lower: Floats, upper: Floats) -> LinearProgram:
        return replace(self, lower=lower, upper=upper)

    @cached_property
    def transposed(self) -> Sparse:
        return self.matrix.T.tocsr()

    @cached_property
    def sizes(self) -> tuple[Sparse, Sparse]:
        """The entries' absolute values, as the matrix and transposed."""
        return abs(self.matrix), abs(self.transposed)


@dataclass(frozen=True)
class Infeasible:
    """A claim that no solution exists, with row multipliers that add up to a contradiction (Farkas's lemma)."""

    ray: Floats

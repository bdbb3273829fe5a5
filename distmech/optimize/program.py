"""The one type of linear program, with or without integer variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Sparse
from distmech.core.options import PrimalDual as PrimalDual
from distmech.core.tolerances import LP_DATA_ROUNDINGS, UNIT_ROUNDOFF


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
    implied_upper: Floats
    """A finite limit that no variable needs to pass. It is no constraint: it prices a dual solution's residual."""
    integer: Bools
    interior: bool = False
    """Whether a solve with no basis to start from is faster by an interior-point method."""

    def within(self, lower: Floats, upper: Floats) -> LinearProgram:
        return self.changed(lower=lower, upper=upper)

    def earning(self, objective: Floats) -> LinearProgram:
        """The same constraints under another objective."""
        return self.changed(objective=objective)

    def changed(self, **vectors: Any) -> LinearProgram:
        """The same matrix with other vectors, sharing what is worked out about it."""
        other = replace(self, **vectors)
        vars(other)["_facts"] = self._facts
        return other

    @cached_property
    def _facts(self) -> _MatrixFacts:
        return _MatrixFacts(self.matrix)

    @property
    def transposed(self) -> Sparse:
        return self._facts.transposed

    @property
    def sizes(self) -> tuple[Sparse, Sparse]:
        """The entries' absolute values, as the matrix and transposed."""
        return self._facts.sizes

    @property
    def rounding(self) -> Floats:
        """For each column, the most that rounding moves its reduced cost, as a share of the sizes of its terms."""
        return self._facts.rounding

    @property
    def extremes(self) -> tuple[float, float]:
        """The size of the smallest entry or row limit that is not zero, and of the largest entry, with 1 among them."""
        sides = abs(np.concatenate([self.row_lower, self.row_upper]))
        smallest, largest = self._facts.extremes
        return float(sides[sides > 0].min(initial=smallest)), largest

    @cached_property
    def least_reward(self) -> float:
        """The size of the smallest reward that is not zero, but at most 1, so that no large reward can raise it."""
        return float(abs(self.objective[self.objective != 0]).min(initial=1))


class _MatrixFacts:
    """What is worked out about a matrix, each when it is first needed."""

    def __init__(self, matrix: Sparse) -> None:
        self._matrix = matrix

    @cached_property
    def transposed(self) -> Sparse:
        return self._matrix.T.tocsr()

    @cached_property
    def sizes(self) -> tuple[Sparse, Sparse]:
        return abs(self._matrix), abs(self.transposed)

    @cached_property
    def rounding(self) -> Floats:
        return np.asarray((np.diff(self.transposed.indptr) + 2 + LP_DATA_ROUNDINGS) * UNIT_ROUNDOFF)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        sizes = abs(self._matrix.data)
        return float(sizes[sizes > 0].min(initial=1)), float(sizes.max(initial=1))


@dataclass(frozen=True)
class Infeasible:
    """A claim that no solution exists, with row multipliers that add up to a contradiction (Farkas's lemma)."""

    ray: Floats


def empty_program(row_lower: Floats, row_upper: Floats) -> LinearProgram:
    """Rows, for columns to be added to."""
    none = np.zeros(0)
    return LinearProgram(
        objective=none,
        matrix=sp.csr_array((len(row_upper), 0)),
        row_lower=row_lower,
        row_upper=row_upper,
        lower=none,
        upper=none,
        implied_upper=none,
        integer=np.zeros(0, bool),
    )


def side_by_side(programs: Sequence[LinearProgram]) -> LinearProgram:
    """Programs that share no row, as one."""
    vectors = ("objective", "row_lower", "row_upper", "lower", "upper", "implied_upper", "integer")
    joined: dict[str, Any] = {name: np.concatenate([getattr(each, name) for each in programs]) for name in vectors}
    return LinearProgram(matrix=sp.block_diag([each.matrix for each in programs], "csr"), **joined)


def extended(program: LinearProgram, rows: Sparse, most: Floats, *, binaries: int = 0) -> LinearProgram:
    """The program with further rows that may come to `most`, over its own columns and some new binaries."""
    own, ones = program.matrix, np.ones(binaries)
    widened = sp.csr_array((own.data, own.indices, own.indptr), (own.shape[0], own.shape[1] + binaries))
    return LinearProgram(
        objective=np.append(program.objective, 0 * ones),
        matrix=sp.vstack([widened, rows], "csr"),
        row_lower=np.append(program.row_lower, np.full(len(most), -np.inf)),
        row_upper=np.append(program.row_upper, most),
        lower=np.append(program.lower, 0 * ones),
        upper=np.append(program.upper, ones),
        implied_upper=np.append(program.implied_upper, ones),
        integer=np.append(program.integer, ones > 0),
    )

"""What the dual and the composite ALP have in common, and the primal ALP that goes with either."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.factored.basis import Basis
from distmech.auction.agents.factored.process import FIRST_USE, MISSING, REWARD, Factor, Process
from distmech.core.arrays import Bools, Floats, Ints, Sparse
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual
from distmech.optimize.running import Clock

_WORTH_INTERIOR = 3000
"""With more entries than this, the interior-point method is the quicker start."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ALP:
    """Columns are shares of the discounted time, so they are at most 1, and totals are sums over 1 − discount.

    `matrix` has a row for each account, then rows that must come to zero to keep the columns consistent.
    """

    process: Process
    basis: Basis
    factors: list[Factor]
    matrix: Sparse
    action: Ints
    """The action that each column belongs to, or -1 if it is shared."""
    counted: Bools
    """The columns that add up to their action's share."""

    @property
    def steps(self) -> float:
        return 1 / self.process.leak

    @cached_property
    def totals(self) -> Floats:
        """Account × column, for the accounts before the flows."""
        return np.asarray(self.matrix[: self.process.first_flow].toarray() * self.steps)

    @cached_property
    def program(self) -> LinearProgram:
        """The dual form, (7.9) or (7.16). The flow of each basis function must be what the start puts in."""
        entering, columns = self._entering(self.process.start), len(self.action)
        return LinearProgram(
            objective=self.totals[REWARD],
            matrix=self.matrix[self.process.first_flow :],
            row_lower=entering,
            row_upper=entering,
            lower=np.zeros(columns),
            upper=np.where(self.totals[MISSING] > 0, 0, np.inf),
            implied_upper=np.ones(columns),
            integer=np.zeros(columns, bool),
            interior=self.matrix.nnz > _WORTH_INTERIOR,
        )

    def open(self, allowed: Bools) -> Bools:
        """The columns that are left with these actions."""
        return np.asarray(np.append(allowed, True)[self.action] & (self.program.upper > 0))

    def primal(self, allowed: Bools, limits: Floats, relevance: Sequence[Floats]) -> LinearProgram:
        """The primal form, (7.4) or (7.17), as the maximum of its negative.

        Its variables are a price for each consumable, the weights of the basis functions, and the rest. On a junction
        tree, the rest are the tables of variable elimination: each is at least the most that the Bellman error can add
        up to on one side of an edge. `relevance` gives the features' chances under which the value is minimised.
        """
        columns, prices = self.open(allowed), len(limits)
        matrix = sp.csr_array(self.matrix[FIRST_USE:][:, columns].T)
        free = np.full(matrix.shape[1], np.inf)
        return LinearProgram(
            objective=-np.append(limits, self._entering(relevance) * self.steps),
            matrix=matrix,
            row_lower=self.totals[REWARD, columns] / self.steps,
            row_upper=np.full(matrix.shape[0], np.inf),
            lower=np.append(np.zeros(prices), -free[prices:]),
            upper=free,
            implied_upper=free,
            integer=free < 0,
            interior=self.program.interior,
        )

    def weights(
        self, allowed: Bools, limits: Floats, relevance: Sequence[Floats], unit: float = 1.0, clock: Clock | None = None
    ) -> Floats | None:
        """What a unit in each account after the reward costs, by the primal form. None if that is unbounded.

        The rewards are this form's right sides, and are counted in `unit`s: about what a step earns.
        """
        program = self.primal(allowed, limits, relevance)
        answer = Simplex(replace(program, row_lower=program.row_lower / unit), refined=False).solve(monitor=clock)
        return answer.primal[: len(limits) + self.basis.count] * unit if isinstance(answer, PrimalDual) else None

    def _entering(self, chances: Sequence[Floats]) -> Floats:
        rows = np.zeros(self.matrix.shape[0] - self.process.first_flow)
        rows[: self.basis.count] = self.basis.expected(chances) / self.steps
        return rows


class Triplets:
    """A sparse matrix, piece by piece. Entries in one place add up."""

    def __init__(self) -> None:
        self._pieces: list[list[Floats]] = []

    def add(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        """The arguments broadcast against each other."""
        self._pieces.append([each.ravel() for each in np.broadcast_arrays(rows, columns, values)])

    def matrix(self, shape: tuple[int, int]) -> Sparse:
        rows, columns, values = map(np.concatenate, zip(*self._pieces, strict=True))
        kept = values != 0
        matrix = sp.csr_array((values[kept], (rows[kept], columns[kept])), shape)
        matrix.eliminate_zeros()
        return matrix

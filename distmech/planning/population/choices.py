"""Choices of one piece among several in order, and how a search splits them: at an edge, with no binary variable."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, owners
from distmech.core.tolerances import PIECE_ROUNDING
from distmech.optimize.milp import Box, Decision
from distmech.optimize.program import LinearProgram, extended


@dataclass(frozen=True)
class Choices:
    """Each choice has a run of ends. An end is a `column` of weight, at a `point` of the count, and of one `piece`.

    `state` is the flow row of a choice that stands for one variable which nothing else counts, and otherwise -1.
    The `spare` columns are the variables that neither feel a count nor are in one.
    A piece has two quantities to split on: the weight on the later pieces of its choice, and the rest of the weight.
    """

    step: Ints
    state: Ints
    first_end: Ints
    column: Ints
    piece: Ints
    point: Floats
    spare: Ints
    spare_state: Ints

    @cached_property
    def end_choice(self) -> Ints:
        return owners(self.first_end)

    @cached_property
    def first_piece(self) -> Ints:
        return np.append(self.piece[self.first_end[:-1]], self.piece[-1] + 1)

    @cached_property
    def piece_choice(self) -> Ints:
        return owners(self.first_piece)

    @cached_property
    def piece_ends(self) -> tuple[Ints, Ints]:
        """Each piece's first end and its last."""
        first = self.piece.searchsorted(np.arange(self.piece[-1] + 2))
        return first[:-1], first[1:] - 1

    @cached_property
    def family(self) -> Ints:
        return np.tile(self.step[self.piece_choice], 2)

    def weights(self, primal: Floats) -> Floats:
        return np.bincount(self.piece, primal[self.column]).astype(float)

    def counts(self, primal: Floats) -> Floats:
        return np.add.reduceat(primal[self.column] * self.point, self.first_end[:-1])

    def best(self, score: Floats) -> Ints:
        """The piece of each choice that has the highest score."""
        return np.lexsort((-score, self.piece_choice))[self.first_piece[:-1]]

    def containing(self, primal: Floats) -> Ints:
        """The piece in which each count lies, and on an edge the one with more weight."""
        (first, last), count = self.piece_ends, self.counts(primal)[self.piece_choice]
        outside = np.maximum(np.maximum(self.point[first] - count, count - self.point[last]), 0)
        return self.best(PIECE_ROUNDING * self.weights(primal) - outside)

    def _later(self, primal: Floats) -> Floats:
        so_far = self.weights(primal).cumsum()
        return np.asarray(so_far[self.first_piece[1:] - 1][self.piece_choice] - so_far)

    def quantities(self, primal: Floats) -> Floats:
        """Zero but for the two edges around each count, and for the side that it is on, which a search tries first."""
        later, within = self._later(primal), self.containing(primal)
        below, values = within[within > self.first_piece[:-1]] - 1, np.zeros((2, len(later)))
        values[0, below], values[1, within] = later[below], 1 - later[within]
        return values.ravel()

    def restrict(self, box: Box, decision: Decision) -> None:
        rest, piece = divmod(decision.quantity, len(self.piece_choice))
        ends = slice(*self.first_end[self.piece_choice[piece] :][:2])
        box.upper[self.column[ends][(self.piece[ends] > piece) != (decision.up != bool(rest))]] = 0

    def settle(self, box: Box, primal: Floats) -> Decision | float:
        """Split where the weight is most divided. If none is, no split would move the solution."""
        allowed, later = self._later(box.upper), self._later(primal)
        in_all = np.add.reduceat(box.upper[self.column], self.first_end[:-1])[self.piece_choice]
        divided = np.where((allowed > 0) & (allowed < in_all), np.minimum(later, 1 - later).clip(0), -1)
        piece = int(divided.argmax())
        unsolved = not primal.any() and divided[piece] >= 0
        return Decision(piece, 0, bool(later[piece] > 0.5)) if unsolved or divided[piece] > PIECE_ROUNDING else math.inf

    def with_binaries(self, program: LinearProgram) -> LinearProgram:
        """For a general solver: one more column for each piece, which is whole and equal to the piece's weight."""
        pieces = len(self.piece_choice)
        sums = sp.csr_array((np.ones(len(self.piece)), (self.piece, self.column)), (pieces, len(program.objective)))
        wider = extended(program, sp.hstack([sums, -sp.eye_array(pieces)]), np.zeros(pieces), binaries=pieces)
        return replace(wider, row_lower=np.append(program.row_lower, np.zeros(pieces)))

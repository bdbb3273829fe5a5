"""Choices of one piece among several in order, and how a search splits them: at an edge, with no binary variable."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.model.arrays import Floats, Ints, owners
from distmech.optimize.milp import Box, Decision
from distmech.optimize.program import LinearProgram


@dataclass(frozen=True)
class Choices:
    """Each choice has a run of ends. An end is a `column` of weight, at a `point` of the count, and of one `piece`.

    `state` is the flow row of a choice that stands for one variable which nothing else counts, and otherwise -1.
    The quantity of a piece is the weight on the later pieces of its choice.
    """

    step: Ints
    state: Ints
    first_end: Ints
    column: Ints
    piece: Ints
    point: Floats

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
        return self.step[self.piece_choice]

    def weights(self, primal: Floats) -> Floats:
        return np.bincount(self.piece, primal[self.column]).astype(float)

    def counts(self, primal: Floats) -> Floats:
        return np.add.reduceat(primal[self.column] * self.point, self.first_end[:-1])

    def best(self, score: Floats) -> Ints:
        """The piece of each choice that has the highest score."""
        return np.lexsort((-score, self.piece_choice))[self.first_piece[:-1]]

    def quantities(self, primal: Floats) -> Floats:
        so_far = self.weights(primal).cumsum()
        return np.asarray(so_far[self.first_piece[1:] - 1][self.piece_choice] - so_far)

    def restrict(self, box: Box, decision: Decision) -> None:
        choice = self.piece_choice[decision.quantity]
        ends = slice(self.first_end[choice], self.first_end[choice + 1])
        box.upper[self.column[ends][(self.piece[ends] > decision.quantity) != decision.up]] = 0

    def settle(self, box: Box, primal: Floats) -> Decision | float:
        """Split where the weight is most divided. If none is, no split would move the solution."""
        allowed = self.quantities(box.upper)
        in_all = np.add.reduceat(box.upper[self.column], self.first_end[:-1])[self.piece_choice]
        later = self.quantities(primal)
        divided = np.where((allowed > 0) & (allowed < in_all), np.minimum(later, 1 - later), -1)
        piece = int(divided.argmax())
        unsolved = not primal.any() and divided[piece] >= 0
        return Decision(piece, 0, bool(later[piece] > 0.5)) if unsolved or divided[piece] > 1e-13 else math.inf

    def with_binaries(self, program: LinearProgram) -> LinearProgram:
        """For a general solver: one more column for each piece, which is whole and equal to the piece's weight."""
        pieces = len(self.piece_choice)
        sums = sp.csr_array((np.ones(len(self.piece)), (self.piece, self.column)), (pieces, len(program.objective)))
        zeros, upper = np.zeros(pieces), np.append(program.upper, np.ones(pieces))
        return replace(
            program,
            objective=np.append(program.objective, zeros),
            matrix=sp.block_array([[program.matrix, None], [sums, -sp.eye_array(pieces)]], format="csr"),
            row_lower=np.append(program.row_lower, zeros),
            row_upper=np.append(program.row_upper, zeros),
            lower=np.append(program.lower, zeros),
            upper=upper,
            reach=upper,
            integer=np.append(program.integer, np.ones(pieces, bool)),
        )

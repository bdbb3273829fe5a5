"""Choices of one piece among several in order, how a search splits them, and a dive that settles them.

A split is at an edge, with no binary variable. The dive settles one step after another. Any flow can be carried on, so
while the later steps are free it never meets an infeasible program.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, owners
from distmech.core.tolerances import PIECE_ROUNDING, WHOLE_PIECE
from distmech.optimize.highs import Simplex
from distmech.optimize.milp import Box, BranchDecision
from distmech.optimize.program import LinearProgram, PrimalDual, extended
from distmech.runtime.monitor import Monitor

_BEAM = 200
"""The sets of ends that are kept while a state's agents are shared out. The work is linear in it."""
_MANY_ROWS = 1000
"""With more, an interior-point method finds the first basis sooner than the simplex method."""


@dataclass(frozen=True)
class PieceChoices:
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

    def restrict(self, box: Box, decision: BranchDecision) -> None:
        rest, piece = divmod(decision.quantity, len(self.piece_choice))
        ends = slice(*self.first_end[self.piece_choice[piece] :][:2])
        box.upper[self.column[ends][(self.piece[ends] > piece) != (decision.up != bool(rest))]] = 0

    def settle(self, box: Box, primal: Floats) -> BranchDecision | float:
        """Split where the weight is most divided. If none is, no split would move the solution."""
        allowed, later = self._later(box.upper), self._later(primal)
        in_all = np.add.reduceat(box.upper[self.column], self.first_end[:-1])[self.piece_choice]
        divided = np.where((allowed > 0) & (allowed < in_all), np.minimum(later, 1 - later).clip(0), -1)
        piece = int(divided.argmax())
        unsolved = not primal.any() and divided[piece] >= 0
        return (
            BranchDecision(piece, 0, bool(later[piece] > 0.5))
            if unsolved or divided[piece] > PIECE_ROUNDING
            else math.inf
        )

    def with_binaries(self, program: LinearProgram) -> LinearProgram:
        """For a general solver: one more column for each piece, which is whole and equal to the piece's weight."""
        pieces = len(self.piece_choice)
        sums = sp.csr_array((np.ones(len(self.piece)), (self.piece, self.column)), (pieces, len(program.objective)))
        wider = extended(program, sp.hstack([sums, -sp.eye_array(pieces)]), np.zeros(pieces), binaries=pieces)
        return replace(wider, row_lower=np.append(program.row_lower, np.zeros(pieces)))


class Diver:
    """Holds the relaxation in this process, with its last basis."""

    def __init__(self, program: LinearProgram, choices: PieceChoices, monitor: Monitor) -> None:
        self._program, self._choices, self._monitor = program, choices, monitor
        first = replace(program, interior=program.matrix.shape[0] > _MANY_ROWS)
        self.simplex, self._open = Simplex(first, precise=True), np.ones(len(choices.piece), bool)

    def relax(self, chosen: Ints | None = None, seconds: float | None = None) -> PrimalDual | None:
        """The relaxation, with each choice held to its `chosen` piece unless that is -1."""
        choices = self._choices
        held = np.full(len(choices.piece), -1) if chosen is None else chosen[choices.end_choice]
        allowed = (held < 0) | (held == choices.piece)
        changed, self._open = np.flatnonzero(allowed != self._open), allowed
        self.simplex.bound_columns(choices.column[changed], np.zeros(len(changed)), allowed[changed].astype(float))
        answer = self.simplex.solve(seconds, monitor=self._monitor)
        self._monitor.tick()
        return answer if isinstance(answer, PrimalDual) else None

    def dive(self, primal: Floats, dual: Floats | None = None) -> Floats | None:
        """A solution with one piece for each choice, or None if the numbers defeat the solver."""
        choices = self._choices
        chosen = np.full(len(choices.step), -1)
        while (chosen < 0).any():
            weights = choices.weights(primal)
            heaviest = choices.best(weights)
            divided = (weights[heaviest] < 1 - WHOLE_PIECE) & (chosen < 0)
            step = choices.step[divided].min() if divided.any() else choices.step.max() + 1
            earlier = (choices.step < step) & (chosen < 0)
            chosen[earlier] = heaviest[earlier]
            if divided.any() and dual is not None:
                now, counts = choices.step == step, choices.counts(primal)
                chosen[now] = np.where(divided, choices.containing(primal), heaviest)[now]
                reduced = self._program.objective - self._program.transposed @ dual
                of_ends = reduced[choices.column]
                for state in np.unique(choices.state[now & divided & (choices.state >= 0)]).tolist():
                    self._monitor.tick()
                    own = np.flatnonzero(choices.state == state)
                    spare = choices.spare[choices.spare_state == state]
                    agents, cost = counts[own].sum() + primal[spare].sum(), reduced[spare].max(initial=-np.inf)
                    if (shared := _share_out(choices, own, agents, of_ends, cost)) is not None:
                        chosen[own] = shared
            if (answer := self.relax(chosen)) is None:
                return None
            primal, dual = answer.primal, answer.dual
        return primal


def _share_out(choices: PieceChoices, own: Ints, agents: float, reduced: Floats, spare: float) -> Ints | None:
    """Pieces for one state's actions that hold its agents and lose least at the relaxation's prices.

    In the best way all actions but one are at the end of a piece. So a beam search finds good sets of ends, and in each
    of them every piece in turn is tried as the one that takes up the difference. So is the best `spare` action.
    """
    worth, picks = np.zeros(1), np.zeros((1, 0), np.intp)
    for choice in own.tolist():
        ends = np.arange(choices.first_end[choice], choices.first_end[choice + 1])
        worth = (worth[:, None] + reduced[ends]).ravel()
        kept = worth.argpartition(-_BEAM)[-_BEAM:] if len(worth) > _BEAM else np.arange(len(worth))
        worth, picks = worth[kept], np.column_stack([picks[kept // len(ends)], ends[kept % len(ends)]])
    pieces = np.concatenate([np.arange(choices.first_piece[each], choices.first_piece[each + 1]) for each in own])
    place, (first, last) = own.searchsorted(choices.piece_choice[pieces]), (ends[pieces] for ends in choices.piece_ends)
    low, high, points = choices.point[first], choices.point[last], choices.point[picks]
    rest = agents - points.sum(axis=1, keepdims=True) + points[:, place]
    slope = (reduced[last] - reduced[first]) / np.where(high > low, high - low, 1)
    total = worth[:, None] - reduced[picks][:, place] + reduced[first] + slope * (rest - low)
    total[(rest < low - PIECE_ROUNDING) | (rest > high + PIECE_ROUNDING)] = -np.inf
    left = agents - points.sum(axis=1)
    total = np.column_stack([total, np.where(left > 0, worth + spare * np.where(left > 0, left, 1), -np.inf)])
    pick, taker = np.unravel_index(total.argmax(), total.shape)
    if total[pick, taker] == -np.inf:
        return None
    shared = choices.piece[picks[pick]]
    if taker < len(pieces):
        shared[place[taker]] = pieces[taker]
    return np.asarray(shared)

"""Fewer products for the same program, or nearly (Petrik and Zilberstein 2009, section 4 and Appendix B).

The singular value decomposition, after the constraints are projected out (Corollary 20), only proposes new factors.
Best responses then measure the range of each, so the error of Theorem 18 is in the program's real norms: a product of
factors with ranges a and b is within ab/4 of its tangent plane at the centre, which joins the players' own rewards.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from distmech.core.arrays import Floats
from distmech.core.tolerances import CONSTANT_DIRECTION, EXACT_REDUCTION, PROJECTION_RIDGE, rounding_share
from distmech.optimize.running import Clock
from distmech.planning.bilinear.players import BilinearProgram, Player, respond
from distmech.runtime.dispatcher import Dispatcher

_CLEARLY_FULL_RANK = 1e-3
"""With no singular value below this share of the largest, a rotation would leave nothing to drop."""
_MANY_SAMPLES = 200
"""With more, the samples are first compressed by a QR factorisation."""
_PROJECTIONS = 3
"""Each removes what the ridge left of the last."""


@dataclass(frozen=True)
class ReducedProgram:
    """A program within `error` of the original everywhere. Rows of `low` and `high` are the players' factors' ranges.

    `alone` is the most that each player's own reward can be, and `samples` are some points of each.
    """

    program: BilinearProgram
    low: Floats
    high: Floats
    alone: Floats
    samples: tuple[Floats, Floats]
    error: float = 0.0

    @property
    def spreads(self) -> Floats:
        """For each product, the ranges of its two factors multiplied."""
        return np.asarray((self.high - self.low).clip(0).prod(axis=0))

    @property
    def scale(self) -> float:
        """The size of the numbers that a search works with."""
        return float(abs(self.alone).sum() + np.maximum(abs(self.low), abs(self.high)).prod(axis=0).sum())

    @property
    def upper_bound(self) -> float:
        """A first bound: every term at its most."""
        return float(self.program.constant + self.alone.sum() + corners(self.low, self.high).max(axis=0).sum())

    @cached_property
    def least(self) -> float:
        """What the best pair of samples is worth."""
        return float(self.program.constant + pairings(*self.samples).max())

    @property
    def least_own_reward(self) -> float:
        """The least own reward that a best response of the second player can have."""
        largest = np.maximum(abs(self.low[0]), abs(self.high[0]))
        return float(self.samples[1][0, 0] - largest @ (self.high[1] - self.low[1]))

    @property
    def grid_error(self) -> float:
        """Theorem 21 in real norms: best responses on a grid of k points a dimension come within this over k."""
        return float(self.spreads.sum() / 2)


def corners(low: Floats, high: Floats) -> Floats:
    """Each product at the four corners of its factors' ranges."""
    return np.array([one[0] * other[1] for one in (low, high) for other in (low, high)])


def pairings(first: Floats, second: Floats) -> Floats:
    """What each of the first player's points is worth with each of the second's, without the constant."""
    return np.asarray(first[:, :1] + second[:, 0] + first[:, 1:] @ second[:, 1:].T)


def reduce(dispatcher: Dispatcher, program: BilinearProgram, share: float, clock: Clock) -> ReducedProgram:
    """The program with the fewest products found whose error is at most this share of the optimum."""
    plain = _measured(dispatcher, program, clock)
    if not program.dimension:
        return plain
    budget = share * max(plain.least, -plain.upper_bound, 0) + EXACT_REDUCTION * plain.scale
    choices = [plain]
    if not _clearly_full_rank(plain, clock) and (rotated := _rotated(dispatcher, plain, clock)).error <= budget:
        choices.append(rotated)
    # A product is within a quarter of its spread of its tangent plane.
    weak = [np.sort(each.spreads).cumsum().searchsorted(4 * (budget - each.error), "right") for each in choices]
    best = int(np.argmin([each.program.dimension - count for each, count in zip(choices, weak, strict=True)]))
    return _without_weakest(dispatcher, choices[best], int(weak[best]), clock)


def _measured(dispatcher: Dispatcher, program: BilinearProgram, clock: Clock) -> ReducedProgram:
    count, unit = program.dimension, np.eye(program.dimension + 1)
    first, second = (respond(dispatcher, player, np.vstack([unit, -unit[1:]]), clock) for player in program.players)
    most = np.array([first.upper_bounds, second.upper_bounds])
    return ReducedProgram(
        program, -most[:, count + 1 :], most[:, 1 : count + 1], most[:, 0], (first.points, second.points)
    )


def _clearly_full_rank(measured: ReducedProgram, clock: Clock) -> bool:
    """Whether the samples alone show that every direction matters."""
    moves = []
    for points in measured.samples:
        own = points[1:, 1:] - points[0, 1:]
        # The triangular factor has half the rows, and gives the same singular values in far less time.
        moves.append(np.asarray(np.linalg.qr(own, "r")) if len(own) > _MANY_SAMPLES else own)
        clock.tick()
    strengths = np.linalg.svdvals(moves[0] @ moves[1].T)[: measured.program.dimension]
    return bool(strengths[-1] > _CLEARLY_FULL_RANK * strengths[0])


def _rotated(dispatcher: Dispatcher, plain: ReducedProgram, clock: Clock) -> ReducedProgram:
    """The same sum of products, in the singular directions and then in those that the constraints hold constant."""
    program = plain.program
    norms = [np.linalg.norm(player.terms[1:], axis=1) for player in program.players]
    norms = [np.where(each > 0, each, 1.0) for each in norms]
    core = norms[0] * norms[1]
    (free, lengths, fixed), (other_free, other_lengths, other_fixed) = (
        _directions(player, player.terms[1:] / norm[:, None], clock)
        for player, norm in zip(program.players, norms, strict=True)
    )
    block = lengths[:, None] * ((free.T * core) @ other_free) * other_lengths
    clock.tick()
    left, strengths, right = np.linalg.svd(block, full_matrices=False)
    first = [(free / lengths) @ (left * strengths), fixed, free @ ((free.T * core) @ other_fixed)]
    second = [(other_free / other_lengths) @ right.T, core[:, None] * fixed, other_fixed]
    mixes = [np.hstack(mix) / norm[:, None] for mix, norm in zip((first, second), norms, strict=True)]
    one, other = (
        replace(
            player,
            terms=np.vstack([player.terms[:1], mix.T @ player.terms[1:]]),
            sizes=np.vstack([player.sizes[:1], abs(mix.T) @ player.sizes[1:]]),
            additions=player.additions + len(mix),
        )
        for player, mix in zip(program.players, mixes, strict=True)
    )
    # The two mixes should undo each other. What they leave is charged at the largest that the old factors can be.
    left_over = abs(mixes[0] @ mixes[1].T - np.eye(len(core)))
    left_over += rounding_share(mixes[0].shape[1]) * abs(mixes[0]) @ abs(mixes[1].T)
    largest = np.maximum(abs(plain.low), abs(plain.high))
    rotated = _measured(dispatcher, BilinearProgram((one, other), program.constant), clock)
    return replace(rotated, error=float(largest[0] @ left_over @ largest[1]))


def _directions(player: Player, factors: Floats, clock: Clock) -> tuple[Floats, Floats, Floats]:
    """Orthogonal mixes of the factors: those that the equations leave free, their lengths then, and the others."""
    gram = np.zeros((len(factors), len(factors)))
    for region, part in player.parts():
        clock.tick()
        program = region.program
        used = program.upper > 0
        equations = program.matrix[np.flatnonzero(program.row_lower == program.row_upper)][:, np.flatnonzero(used)]
        rest = np.pad(factors[:, part].T, ((0, len(used) - region.size), (0, 0)))[used]
        if equations.count_nonzero():
            normal = equations @ equations.T
            ridge = sp.diags_array(PROJECTION_RIDGE * (normal.diagonal() + (normal.diagonal() == 0)))
            solve = splu(sp.csc_array(normal + ridge), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
            for _ in range(_PROJECTIONS):
                rest = rest - equations.T @ solve(equations @ rest)
        gram += rest.T @ rest
    clock.tick()
    squares, mixes = np.linalg.eigh(gram)
    free = squares > CONSTANT_DIRECTION
    return mixes[:, free], np.sqrt(squares[free]), mixes[:, ~free]


def _without_weakest(dispatcher: Dispatcher, measured: ReducedProgram, count: int, clock: Clock) -> ReducedProgram:
    if not count:
        return measured
    order = measured.spreads.argsort()
    dropped, kept = order[:count], np.sort(order[count:])
    centre = (measured.low + measured.high)[:, dropped] / 2

    def folded(rows: Floats, slope: Floats) -> Floats:
        return np.vstack([rows[0] + slope @ rows[1 + dropped], rows[1 + kept]])

    one, other = (
        replace(
            player,
            terms=folded(player.terms, slope),
            sizes=folded(player.sizes, abs(slope)),
            additions=player.additions + count,
        )
        for player, slope in zip(measured.program.players, centre[::-1], strict=True)
    )
    program = BilinearProgram((one, other), measured.program.constant - float(centre[0] @ centre[1]))
    error = measured.spreads[dropped].sum() / 4 + rounding_share(count) * abs(centre[0]) @ abs(centre[1])
    return replace(_measured(dispatcher, program, clock), error=measured.error + float(error))

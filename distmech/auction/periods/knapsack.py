"""The multiple-choice knapsack of one step, over several resources, for many runs at once.

Each agent takes one of its ranks, for the greatest total score within the limits. The linear relaxation is solved and
rounded. Agents then give way until every limit holds, what is left over is handed out, and a few agents at the margin
exchange. No run's answer depends on the other runs.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from distmech.auction.periods.coupled import AgentColumns
from distmech.auction.periods.knapsack_lp import KnapsackRelaxation
from distmech.auction.periods.moves import KnapsackMoves, smallest, weighted
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import KNAPSACK_GAIN

_BRANCH_GAP = 0.01
"""A run is solved again, with one agent held to another action, if it is this share of the supply's worth below its
relaxation. That happens where one agent takes as much as several others, and so never with thousands."""
_FILL_ROUNDS = 6
_EXCHANGE_ROUNDS = 4
_PAIRED, _TRIPLED = 18, 12
"""An exchange is any two of the first so many moves at the margin, or any three of fewer. That makes about 400."""


class _Margin(NamedTuple):
    """The moves that lose least at the prices, as run × move. Each is that of one agent."""

    column: Ints
    rank: Ints
    gain: Floats
    extra: Floats
    """With a first axis of limits."""


class _Split(NamedTuple):
    """By run: the relaxation's value, and its bulkiest move that one agent makes in part. With none, the value is
    -inf."""

    bound: Floats
    column: Ints
    rank: Ints
    ranks: Ints
    numbers: Ints
    """Run × column, like `ranks`: the relaxation's whole solution, before the basic moves."""


class StepKnapsack:
    """`moves` starts from ranks that are best at its prices, and ends with the answer. `unit` is each limit's scale."""

    def __init__(self, moves: KnapsackMoves, columns: AgentColumns, unit: Floats) -> None:
        self.moves, self._columns, self._unit = moves, columns, unit

    def solve(self, fallback: Ints, *, may_branch: bool = True) -> None:
        """`fallback` has a rank for each column, and these must fit together."""
        moves, relaxation = self.moves, KnapsackRelaxation(self.moves, self._unit)
        amounts = relaxation.solve()
        split = self._bulkiest_split(relaxation, amounts) if may_branch else None
        self._round(relaxation, amounts)
        self._give_way()
        if (failed := np.flatnonzero((moves.slack < 0).any(axis=1))).size:
            every = np.tile(np.arange(moves.rank.shape[1]), (len(failed), 1))
            self._move(failed, every, fallback[failed], moves.number[failed])
        self._fill()
        self._exchange()
        if split is not None:
            self._branch(split, fallback)

    def displacement(self, column: Ints, use: Floats) -> Floats:
        """Run × option: what the others would gain, at best, if one agent of a `column` had this `use` instead.

        `use` is limit × option. Where no exchange makes room, this is minus infinity.
        """
        moves, runs = self.moves, np.arange(len(self.moves.rank))
        margin = self._margin(runs)
        members = _exchanges(margin.column.shape[1])[0]
        own = np.vstack([margin.column.T, np.full(len(runs), -1)])[members]
        gain = np.where(_clashes(own), -np.inf, _totals(margin.gain, members))
        is_open = (own[:, :, :, None] != column).all(axis=0)
        present = moves.use[:, moves.rank[:, column], runs[:, None], column]
        for extra, slack, wanted, now in zip(margin.extra, moves.slack.T, use, present, strict=True):
            is_open &= _totals(extra, members)[:, :, None] <= slack[:, None] + now - wanted
        return np.asarray(np.where(is_open, gain[:, :, None], -np.inf).max(axis=0))

    def _bulkiest_split(self, relaxation: KnapsackRelaxation, amounts: Floats) -> _Split:
        moves, runs = self.moves, np.arange(len(amounts))
        column, rank = relaxation.column, relaxation.rank * (relaxation.column >= 0)
        is_split = (column >= 0) & (column < self._columns.singles) & (amounts > 0) & (amounts < 1)
        bulk = (abs(moves.extra[:, rank, runs[:, None], column]) * moves.prices.T[:, :, None]).sum(axis=0) * is_split
        member = bulk.argmax(axis=1)
        column, rank = column[runs, member] * is_split[runs, member], rank[runs, member]
        bound = moves.total() + (moves.prices * moves.slack).sum(axis=1)
        return _Split(
            np.where(is_split[runs, member], bound, -np.inf), column, rank, moves.rank.copy(), moves.number.copy()
        )

    def _branch(self, split: _Split, fallback: Ints) -> None:
        """Where rounding lost much, solve again with the split agent on the other side, and keep the better answer."""
        moves = self.moves
        total, worth = moves.total(), (moves.prices * moves.limits).sum(axis=1)
        if not (runs := np.flatnonzero(split.bound > total + _BRANCH_GAP * worth)).size:
            return
        row, column = np.arange(len(runs)), split.column[runs]
        score, rank = moves.score[:, runs], split.ranks[runs]
        # The side that takes more is either required or forbidden. Both sides are best at the prices.
        sides = np.stack([split.rank[runs], rank[row, column]])
        cost = (moves.use[:, sides, runs, column] * moves.prices[runs].T[:, None]).sum(axis=0)
        larger, smaller = sides[cost.argmax(axis=0), row], sides[1 - cost.argmax(axis=0), row]
        has_larger = moves.rank[runs, column] == larger
        rank[row, column] = np.where(has_larger, smaller, larger)
        is_closed = (np.arange(len(score))[:, None] == larger) == has_larger
        score[:, row, column] = np.where(is_closed, -np.inf, score[:, row, column])
        use, limits = moves.use[:, :, runs], moves.limits[runs]
        other = KnapsackMoves(score, use, limits, rank=rank, number=split.numbers[runs], prices=moves.prices[runs])
        StepKnapsack(other, self._columns, self._unit).solve(fallback[runs], may_branch=False)
        if (better := (other.total() > total[runs]) & (other.slack >= 0).all(axis=1)).any():
            moves.rank[runs[better]], moves.number[runs[better]] = other.rank[better], other.number[better]
            moves.measure()

    def _round(self, relaxation: KnapsackRelaxation, amounts: Floats) -> None:
        """Counted agents go back to the columns of their ranks, and the basic moves are made by whole agents."""
        moves, columns = self.moves, self._columns
        singles, runs = columns.singles, np.arange(len(moves.rank))
        if len(columns.counted):
            shift = np.zeros_like(moves.rank)
            shift[:, singles:] = moves.rank[:, singles:] - columns.fixed_rank
            number = np.zeros_like(moves.number)
            np.add.at(number, (runs[:, None], np.arange(len(columns)) + shift), moves.number)
            relaxation.column += np.take_along_axis(shift, relaxation.column.clip(min=0), axis=1)
            moves.number, moves.rank = number, moves.rank - shift
            moves.measure()
        for column, rank, amount in zip(relaxation.column.T, relaxation.rank.T, amounts.T, strict=True):
            whole = np.clip(np.rint(amount), 0, moves.number[runs, column]).astype(np.intp)
            self._move(runs, column[:, None], rank[:, None], whole[:, None])

    def _move(self, runs: Ints, column: Ints, rank: Ints, number: Ints) -> None:
        """So many agents of each column take another rank. The arrays are run × move."""
        moves, (row, place) = self.moves, number.nonzero()
        run, column, rank, number = runs[row], column[row, place], rank[row, place], number[row, place]
        if (counted := column >= self._columns.singles).any():
            at = run[counted], column[counted]
            moves.charge(*at, rank[counted], number[counted])
            moves.number[at] -= number[counted]
            np.add.at(moves.number, (at[0], at[1] + rank[counted] - moves.rank[at]), number[counted])
        moves.make(run[~counted], column[~counted], rank[~counted])

    def _give_way(self) -> None:
        """Agents step down, first those who lose least for each unit, until all limits hold or none can step down."""
        moves, runs = self.moves, np.arange(len(self.moves.rank))
        while (runs := runs[(moves.slack[runs] < 0).any(axis=1)]).size:
            some, row = moves.some(runs), np.arange(len(runs))
            worst = (moves.slack[runs] / self._unit).argmin(axis=1)
            extra, excess = moves.extra[:, :, some], -moves.slack[runs, worst][:, None]
            relief = -extra[worst, :, row].transpose(1, 0, 2)
            helps = (relief > 0) & (extra <= 0).all(axis=0)
            with np.errstate(all="ignore"):
                cost = np.where(helps, moves.loss(some, extra).clip(min=0) / np.minimum(relief, excess), np.inf)
                column, rank, _, number = moves.cheapest(runs, cost)
                relief = np.where(number > 0, relief[rank, row[:, None], column], 1)
                moved = np.clip(np.ceil((excess - _before(relief * number)) / relief), 0, number).astype(np.intp)
            self._move(runs, column, rank, moved)
            runs = runs[moved.any(axis=1)]

    def _fill(self) -> None:
        """Hand out what is left over, first to those who lose least at the prices."""
        moves, runs = self.moves, np.arange(len(self.moves.rank))
        for _ in range(_FILL_ROUNDS):
            some, slack = moves.some(runs), moves.slack[runs].clip(min=0)
            extra, gain = moves.extra[:, :, some], moves.gain[:, some]
            worth = weighted(moves.prices[runs], extra)
            is_open = (extra <= slack.T[:, None, :, None]).all(axis=0) & (gain > KNAPSACK_GAIN * abs(worth))
            is_open &= moves.number[some] > 0
            if not (wanted := is_open.any(axis=(0, 2))).any():
                return
            runs, slack = runs[wanted], slack[wanted]
            column, rank, _, number = moves.cheapest(runs, np.where(is_open, worth - gain, np.inf)[:, wanted])
            extra = moves.extra[:, rank, runs[:, None], column].clip(min=0)
            room = slack.T[:, :, None] - _before(extra * number)
            with np.errstate(all="ignore"):
                fitting = np.where(extra > 0, np.floor(room / extra), np.inf).min(axis=0)
            self._move(runs, column, rank, np.clip(fitting, 0, number).astype(np.intp))

    def _exchange(self) -> None:
        """Make the best exchange at the margin, for as long as one gains."""
        runs = np.arange(len(self.moves.rank))
        for _ in range(_EXCHANGE_ROUNDS):
            margin = self._margin(runs)
            made = _best_exchange(margin, self.moves.slack[runs].clip(min=0))
            self._move(runs, margin.column, margin.rank, made)
            if not (runs := runs[made.any(axis=1)]).size:
                return

    def _margin(self, runs: Ints) -> _Margin:
        moves, (width, _, columns) = self.moves, self.moves.score.shape
        some, row = moves.some(runs), np.arange(len(runs))[:, None]
        is_move = (np.arange(width)[:, None, None] != moves.rank[some]) & (moves.number[some] > 0)
        loss = np.where(is_move, moves.loss(some, moves.extra[:, :, some]), np.inf)
        loss = loss.transpose(1, 0, 2).reshape(len(runs), -1)
        chosen = smallest(loss, min(_PAIRED, (width - 1) * columns))
        rank, column = np.divmod(chosen, columns)
        gain = np.where(loss[row, chosen] < np.inf, moves.gain[rank, runs[:, None], column], -np.inf)
        return _Margin(column, rank, gain, moves.extra[:, rank, runs[:, None], column])


def _best_exchange(margin: _Margin, slack: Floats) -> Ints:
    """Run × move: 1 for the moves of the best set that fits and gains."""
    members, incidence = _exchanges(margin.column.shape[1])
    total = _totals(margin.gain - KNAPSACK_GAIN * abs(margin.gain), members)
    fits: Bools = np.asarray(total > 0)
    for extra, room in zip(margin.extra, slack.T, strict=True):
        fits &= _totals(extra, members) <= room
    found, run = fits.nonzero()
    clash = _clashes(np.hstack([margin.column, np.full((len(slack), 1), -1)])[run, members[:, found]])
    fits[found[clash], run[clash]] = False
    # The first set is empty.
    return np.asarray(incidence[np.where(fits, total, 0).argmax(axis=0)])


@functools.cache
def _exchanges(moves: int) -> tuple[Ints, Ints]:
    """The sets of moves to try: their three members, padded with `moves`, and set × move."""
    sets = [(one, moves, moves) for one in (moves, *range(moves))]
    sets += [(*two, moves) for two in itertools.combinations(range(moves), 2)]
    sets += itertools.combinations(range(min(moves, _TRIPLED)), 3)
    members = np.array(sets).T
    return members, (members[:, :, None] == np.arange(moves)).sum(axis=0)


def _totals(amounts: Floats, members: Ints) -> Floats:
    """Set × run, from run × move."""
    padded = np.vstack([amounts.T, np.zeros(len(amounts))])
    return np.asarray(padded[members[0]] + padded[members[1]] + padded[members[2]])


def _clashes(columns: Ints) -> Bools:
    """Whether two of a set's three members move the same column. A missing member has the column -1."""
    first, second, third = columns
    return np.asarray((first == second) & (second >= 0) | ((first == third) | (second == third)) & (third >= 0))


def _before(amounts: Floats) -> Floats:
    """The sum of the earlier entries along the last axis."""
    total = np.zeros(amounts.shape)
    amounts[..., :-1].cumsum(axis=-1, out=total[..., 1:])
    return total

"""The multiple-choice knapsack of one step, over several resources, for many runs at once.

Each agent takes one of its ranks, for the greatest total score within the limits. Prices first bring demand near to
supply. Agents then give way until every limit holds, what is left over is handed out, and a few agents at the margin
exchange. No run's answer depends on the other runs.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import KNAPSACK_GAIN, KNAPSACK_ROOM

_PRICE_ROUNDS = 2
"""Line searches on the prices, for each limit up to `_MOST_PRICE_ROUNDS`. The exchanges mend what these leave."""
_MOST_PRICE_ROUNDS = 6
_RIDGE = 0.05
"""Added to the second moments of use, as a share of them, so that resources that go together can be told apart."""
_FILL_ROUNDS = 6
_EXCHANGE_ROUNDS = 4
_PAIRED, _TRIPLED = 18, 10
"""An exchange is any two of the first so many moves at the margin, or any three of fewer. That makes about 300."""
_SORTED_SHARE, _LEAST_SORTED = 8, 48
"""One round moves at most one column in so many, if there are more than the least, so that only those are sorted."""

Runs = Ints | slice


class StepKnapsack:
    """`score` is rank × run × column, with minus infinity for a closed pair, and `use` has a first axis of limits.

    The first `singles` columns are one agent each. The others count the agents of one state that take one rank, with
    the ranks of a state side by side. `rank`, `number` and `prices` say where the search starts, and it changes them.
    `unit` is a typical use of each limit.
    """

    def __init__(
        self,
        score: Floats,
        use: Floats,
        limits: Floats,
        *,
        rank: Ints,
        number: Ints,
        prices: Floats,
        singles: int,
        unit: Floats,
    ) -> None:
        self.rank, self.number, self.prices = rank, number, prices
        self._score, self._use, self._singles, self._unit = score, use, singles, unit
        self._limits = limits * KNAPSACK_ROOM
        self._measure()

    def solve(self, fallback: Ints) -> None:
        """`fallback` has a rank for each column, and these must fit together."""
        for _ in range(min(_PRICE_ROUNDS * len(self._unit) - 1, _MOST_PRICE_ROUNDS)):
            self._adjust_prices()
        self._give_way()
        if (failed := np.flatnonzero((self._slack < 0).any(axis=1))).size:
            run, column = (each.ravel() for each in np.meshgrid(failed, np.arange(self.rank.shape[1]), indexing="ij"))
            self._move(run, column, fallback[run, column], self.number[run, column])
        self._fill()
        self._exchange()

    def _measure(self) -> None:
        """What each move from a column's present rank would gain and use besides, and the slack in each limit."""
        at = self.rank.ravel() * self.rank.size + np.arange(self.rank.size)
        score = self._score.take(at).reshape(self.rank.shape)
        use = self._use.reshape(len(self._use), -1).take(at, axis=1).reshape(-1, *self.rank.shape)
        self._gain = self._score - np.where(score > -np.inf, score, 0)
        self._extra = self._use - use[:, None]
        total = use * self.number
        self._slack = self._limits - total.sum(axis=2).T
        self._moments = total.transpose(1, 0, 2) @ use.transpose(1, 2, 0)

    def _move(self, run: Ints, column: Ints, rank: Ints, number: Ints) -> None:
        """So many agents of each column take another rank. No column of a run may come twice."""
        moving = number > 0
        run, column, rank, number = run[moving], column[moving], rank[moving], number[moving]
        for limit, extra in enumerate(self._extra[:, rank, run, column]):
            self._slack[:, limit] -= np.bincount(run, extra * number, len(self._slack))
        if (counted := column >= self._singles).any():
            others = (column + rank - self.rank[run, column])[counted]
            self.number[run[counted], column[counted]] -= number[counted]
            np.add.at(self.number, (run[counted], others), number[counted])
            run, column, rank = run[~counted], column[~counted], rank[~counted]
        self.rank[run, column] = rank
        self._gain[:, run, column] = self._score[:, run, column] - self._score[rank, run, column]
        self._extra[:, :, run, column] = self._use[:, :, run, column] - self._use[:, rank, run, column][:, None]

    def _some(self, runs: Ints) -> Runs:
        """A slice copies nothing."""
        return slice(None) if len(runs) == len(self.rank) else runs

    def _loss(self, runs: Runs, extra: Floats) -> Floats:
        """What each move loses at the prices."""
        return np.asarray(_weighted(self.prices[runs], extra) - self._gain[:, runs])

    def _best_moves(self, runs: Ints, cost: Floats) -> tuple[Ints, Ints, Floats, Ints]:
        """Each column's move of least cost, cheapest first, by run: the column, the rank, the cost and the agents."""
        least = np.where(self.number[runs] > 0, cost.min(axis=0), np.inf)
        column = _smallest(least, max(least.shape[1] // _SORTED_SHARE, _LEAST_SORTED))
        row = np.arange(len(runs))[:, None]
        least = least[row, column]
        return column, cost[:, row, column].argmin(axis=0), least, self.number[runs[:, None], column] * (least < np.inf)

    def _adjust_prices(self) -> None:
        """One exact line search on the dual, in the direction of Newton's method with the moments for a Hessian."""
        excess, eye = -self._slack, np.eye(len(self._unit))
        is_free = (excess > 0) | (self.prices > 0)
        metric = self._moments * is_free[:, None] * is_free[:, :, None] * (1 + _RIDGE * eye) + eye * self._unit**2
        direction = np.linalg.solve(metric, (excess * is_free)[:, :, None])[:, :, 0]
        direction[(direction < 0) & (self.prices <= 0)] = 0
        if (runs := np.flatnonzero((direction * excess).sum(axis=1) > 0)).size:
            self._shed(runs, direction[runs], only_down=False)

    def _give_way(self) -> None:
        """Agents step down, those who lose least first, until all limits hold or none can step down."""
        runs = np.arange(len(self.rank))
        while (runs := runs[(self._slack[runs] < 0).any(axis=1)]).size:
            worst = (self._slack[runs] / self._unit).argmin(axis=1)
            runs = runs[self._shed(runs, np.eye(len(self._unit))[worst], only_down=True)]

    def _shed(self, runs: Ints, direction: Floats, *, only_down: bool) -> Bools:
        """Raise the prices in a direction until the excess in that direction is gone. Says where any agent moved."""
        some, row = self._some(runs), np.arange(len(runs))[:, None]
        extra = self._extra[:, :, some]
        relief = _weighted(-direction, extra)
        helps = (relief > 0) & (extra <= 0).all(axis=0) if only_down else relief > 0
        with np.errstate(all="ignore"):
            rise = np.where(helps, self._loss(some, extra) / relief, np.inf)
            farthest = np.where(direction < 0, self.prices[runs] / -direction, np.inf).min(axis=1)
        column, rank, rise, number = self._best_moves(runs, rise)
        number = number * (rise <= farthest[:, None])
        relief = np.where(number > 0, relief[rank, row, column], 1)
        needed = -(direction * self._slack[runs]).sum(axis=1)[:, None] - _before(relief * number)
        with np.errstate(over="ignore"):
            moved = np.clip(np.ceil(needed / relief), 0, number).astype(np.intp)
        length = np.where(moved > 0, rise, 0).max(axis=1).clip(min=0)
        runs_out = (needed[:, -1] > relief[:, -1] * number[:, -1]) & (number[:, -1] == 0) & (farthest < np.inf)
        length = np.where(runs_out, farthest, length)
        self.prices[runs] = (self.prices[runs] + length[:, None] * direction).clip(min=0)
        self._move(runs.repeat(column.shape[1]), column.ravel(), rank.ravel(), moved.ravel())
        return np.asarray(moved.any(axis=1))

    def _fill(self) -> None:
        """Hand out what is left over, first to those who gain most for their share of it."""
        runs = np.arange(len(self.rank))
        for _ in range(_FILL_ROUNDS):
            some, slack = self._some(runs), self._slack[runs].clip(min=0)
            extra, gain = self._extra[:, :, some], self._gain[:, some]
            worth = _weighted(self.prices[runs], extra)
            is_open = (extra <= slack.T[:, None, :, None]).all(axis=0) & (gain > KNAPSACK_GAIN * abs(worth))
            is_open &= self.number[some] > 0
            if not (wanted := is_open.any(axis=(0, 2))).any():
                return
            runs, slack = runs[wanted], slack[wanted]
            cost = np.where(is_open, worth - gain, np.inf)[:, wanted]
            column, rank, _, number = self._best_moves(runs, cost)
            extra = self._extra[:, rank, runs[:, None], column].clip(min=0)
            room = slack.T[:, :, None] - _before(extra * number)
            with np.errstate(all="ignore"):
                fitting = np.where(extra > 0, np.floor(room / extra), np.inf).min(axis=0)
            moved = np.clip(fitting, 0, number).astype(np.intp)
            self._move(runs.repeat(column.shape[1]), column.ravel(), rank.ravel(), moved.ravel())

    def _exchange(self) -> None:
        """Make the best exchange among the moves that lose least at the prices, for as long as one gains."""
        runs, (width, _, columns) = np.arange(len(self.rank)), self._score.shape
        moves = min(_PAIRED, (width - 1) * columns)
        for _ in range(_EXCHANGE_ROUNDS if moves else 0):
            some, row = self._some(runs), np.arange(len(runs))[:, None]
            is_move = (np.arange(width)[:, None, None] != self.rank[some]) & (self.number[some] > 0)
            loss = np.where(is_move, self._loss(some, self._extra[:, :, some]), np.inf)
            loss = loss.transpose(1, 0, 2).reshape(len(runs), -1)
            chosen = _smallest(loss, moves)
            rank, column = np.divmod(chosen, columns)
            made = _best_exchange(
                np.where(loss[row, chosen] < np.inf, self._gain[rank, runs[:, None], column], -np.inf),
                self._extra[:, rank, runs[:, None], column],
                column,
                self._slack[runs].clip(min=0),
            )
            self._move(runs.repeat(moves), column.ravel(), rank.ravel(), made.ravel())
            if not (runs := runs[made.any(axis=1)]).size:
                return


def _best_exchange(gain: Floats, extra: Floats, column: Ints, slack: Floats) -> Ints:
    """Run × move: 1 for the moves of the best set that fits and gains. No two of them have the same column."""
    runs, moves = gain.shape
    members, incidence = _exchanges(moves)

    def totals(amounts: Floats) -> Floats:
        """Set × run. A missing member is a last move that does nothing."""
        padded = np.vstack([amounts.T, np.zeros(runs)])
        return np.asarray(padded[members[0]] + padded[members[1]] + padded[members[2]])

    total = totals(gain - KNAPSACK_GAIN * abs(gain))
    fits: Bools = np.asarray(total > 0)
    for amounts, room in zip(extra, slack.T, strict=True):
        fits &= totals(amounts) <= room
    found, run = fits.nonzero()
    own = np.hstack([column, np.full((runs, 1), -1)])
    first, second, third = own[run, members[:, found]]
    clash = (first == second) | (first == third) | ((second == third) & (second >= 0))
    fits[found[clash], run[clash]] = False
    return np.asarray(incidence[np.where(fits, total, 0).argmax(axis=0)] * fits.any(axis=0)[:, None])


@functools.cache
def _exchanges(moves: int) -> tuple[Ints, Ints]:
    """The sets of moves to try: their three members, padded with `moves`, and set × move."""
    sets = [(one, moves, moves) for one in range(moves)]
    sets += [(*two, moves) for two in itertools.combinations(range(moves), 2)]
    sets += itertools.combinations(range(min(moves, _TRIPLED)), 3)
    members = np.array(sets).T
    return members, (members[:, :, None] == np.arange(moves)).sum(axis=0)


def _weighted(weights: Floats, amounts: Floats) -> Floats:
    """Rank × run × column: the sum over limits, from weights by run × limit."""
    total: Floats = amounts[0] * weights[:, :1]
    for limit in range(1, len(amounts)):
        total += amounts[limit] * weights[:, limit, None]
    return total


def _before(amounts: Floats) -> Floats:
    """The sum of the earlier entries along the last axis."""
    total = np.zeros(amounts.shape)
    amounts[..., :-1].cumsum(axis=-1, out=total[..., 1:])
    return total


def _smallest(values: Floats, most: int) -> Ints:
    """Where each row's smallest values are, in rising order. Of equal values, the first comes first."""
    if values.shape[1] <= 2 * most:
        return np.asarray(values.argsort(axis=1, kind="stable")[:, :most])
    # NumPy's own choice among equals depends on the processor.
    last = np.partition(values, most - 1, axis=1)[:, most - 1 : most]
    below, level = values < last, values == last
    chosen = below | (level & (level.cumsum(axis=1, dtype=np.int32) <= most - below.sum(axis=1, keepdims=True)))
    at = chosen.nonzero()[1].reshape(len(values), most)
    return np.take_along_axis(at, np.take_along_axis(values, at, axis=1).argsort(axis=1, kind="stable"), axis=1)

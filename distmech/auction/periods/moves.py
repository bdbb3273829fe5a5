"""The agents' present actions in many runs, and what changing each would gain and use."""

from __future__ import annotations

import numpy as np

from distmech.core.arrays import Floats, Ints

_SORTED_SHARE, _LEAST_SORTED = 8, 48
"""One round moves at most one column in so many, if there are more than the least, so that only those are sorted."""

Runs = Ints | slice


class KnapsackMoves:
    """A *move* takes the agents of a column from their present rank to another.

    `score` is rank × run × column, with minus infinity for a closed pair, and `use` has a first axis of limits. `gain`
    and `extra` are the same for the moves. `rank` and `number` are run × column, and `prices` and `slack` run × limit.
    """

    def __init__(self, score: Floats, use: Floats, limits: Floats, *, rank: Ints, number: Ints, prices: Floats) -> None:
        self.score, self.use, self.limits = score, use, limits
        self.rank, self.number, self.prices = rank, number, prices
        self.measure()

    def measure(self) -> None:
        """After `rank` or `number` was changed from outside."""
        at = self.rank.ravel() * self.rank.size + np.arange(self.rank.size)
        score = self.score.take(at).reshape(self.rank.shape)
        use = self.use.reshape(len(self.use), -1).take(at, axis=1).reshape(-1, *self.rank.shape)
        self.gain: Floats = self.score - np.where(score > -np.inf, score, 0)
        self.extra: Floats = self.use - use[:, None]
        self.slack: Floats = self.limits - (use * self.number).sum(axis=2).T

    def total(self) -> Floats:
        """By run, the score of the present ranks."""
        score = np.take_along_axis(self.score, self.rank[None], axis=0)[0]
        return np.asarray((np.where(self.number > 0, score, 0) * self.number).sum(axis=1))

    def charge(self, run: Ints, column: Ints, rank: Ints, number: Ints) -> None:
        """Take from the slack what these moves of so many agents use."""
        for limit, extra in enumerate(self.extra[:, rank, run, column]):
            self.slack[:, limit] -= np.bincount(run, extra * number, len(self.slack))

    def make(self, run: Ints, column: Ints, rank: Ints) -> None:
        """All the agents of each column move. No column of a run may come twice."""
        self.charge(run, column, rank, self.number[run, column])
        self.rank[run, column] = rank
        score = self.score[rank, run, column]
        self.gain[:, run, column] = self.score[:, run, column] - np.where(score > -np.inf, score, 0)
        self.extra[:, :, run, column] = self.use[:, :, run, column] - self.use[:, rank, run, column][:, None]

    def some(self, runs: Ints) -> Runs:
        """A slice where these are all the runs, as that copies nothing."""
        return slice(None) if len(runs) == len(self.rank) else runs

    def loss(self, runs: Runs, extra: Floats) -> Floats:
        """What each move loses at the prices, given these runs' `extra`."""
        return np.asarray(weighted(self.prices[runs], extra) - self.gain[:, runs])

    def cheapest(self, runs: Ints, cost: Floats) -> tuple[Ints, Ints, Floats, Ints]:
        """Each column's move of least cost, cheapest first, by run: the column, the rank, the cost and the agents."""
        least = np.where(self.number[runs] > 0, cost.min(axis=0), np.inf)
        column = smallest(least, max(least.shape[1] // _SORTED_SHARE, _LEAST_SORTED))
        row = np.arange(len(runs))[:, None]
        least = least[row, column]
        return column, cost[:, row, column].argmin(axis=0), least, self.number[runs[:, None], column] * (least < np.inf)


def weighted(weights: Floats, amounts: Floats) -> Floats:
    """Rank × run × column: the sum over limits, from weights by run × limit."""
    total: Floats = amounts[0] * weights[:, :1]
    for limit in range(1, len(amounts)):
        total += amounts[limit] * weights[:, limit, None]
    return total


def smallest(values: Floats, most: int) -> Ints:
    """Where each row's smallest values are, in rising order. Of equal values, the first comes first."""
    if values.shape[1] <= 2 * most:
        return np.asarray(values.argsort(axis=1, kind="stable")[:, :most])
    # NumPy's own choice among equals depends on the processor.
    last = np.partition(values, most - 1, axis=1)[:, most - 1 : most]
    below, level = values < last, values == last
    chosen = below | (level & (level.cumsum(axis=1, dtype=np.int32) <= most - below.sum(axis=1, keepdims=True)))
    at = chosen.nonzero()[1].reshape(len(values), most)
    return np.take_along_axis(at, np.take_along_axis(values, at, axis=1).argsort(axis=1, kind="stable"), axis=1)

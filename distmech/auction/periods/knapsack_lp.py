"""The linear relaxation of a step's knapsack, by the dual simplex method with long steps, for many runs at once.

Every column is at a rank that is best at the prices. A run's basis has one member for each limit: either a move whose
two ranks are tied, or a limit's own slack. Each pivot shifts the prices along an edge of the dual, makes the moves
that become worth making on the way, and stops at the one that would be too many, which enters the basis.
"""

from __future__ import annotations

import numpy as np

from distmech.auction.periods.moves import KnapsackMoves, weighted
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import KNAPSACK_PIVOT, KNAPSACK_SHORTFALL

_PIVOTS_PER_LIMIT, _MOST_PIVOTS = 12, 60
"""A run that is not solved by then has cycled among ties. It goes on from where it is, as any ranks will do."""


class KnapsackRelaxation:
    """`column` and `rank` are run × member of the basis. A slack has the column -1, and its limit for a rank."""

    def __init__(self, moves: KnapsackMoves, unit: Floats) -> None:
        self._moves, self._unit = moves, unit
        self.column: Ints = np.full(moves.slack.shape, -1)
        self.rank: Ints = np.tile(np.arange(len(unit)), (len(moves.slack), 1))

    def solve(self) -> Floats:
        """Changes the ranks and the prices. Gives how many agents make each basic move, which may be a fraction."""
        every = runs = np.arange(len(self.column))
        for _ in range(min(_PIVOTS_PER_LIMIT * len(self._unit), _MOST_PIVOTS)):
            inverse, amounts = self._basic_solution(runs)
            is_move, row = self.column[runs] >= 0, np.arange(len(runs))
            has_price = np.take_along_axis(self._moves.prices[runs], self.rank[runs] * ~is_move, axis=1) > 0
            together = (self.column[runs, :, None] == self.column[runs, None]) @ amounts[:, :, None]
            over = together[:, :, 0] - self._moves.number[runs[:, None], self.column[runs]]
            # A slack must be zero where its limit has a price, and a column cannot move more agents than it has.
            too_much = np.where(is_move, over, amounts * has_price)
            member = np.maximum(-amounts, too_much).argmax(axis=1)
            wrong = np.maximum(-amounts, too_much)[row, member] > KNAPSACK_SHORTFALL
            overfull = wrong & (is_move & (too_much > -amounts))[row, member]
            runs, member, overfull = runs[wrong], member[wrong], overfull[wrong]
            if not len(runs):
                break
            if overfull.any():
                self._swap_ends(runs[overfull], member[overfull])
                inverse, amounts = self._basic_solution(runs)
            else:
                inverse, amounts = inverse[wrong], amounts[wrong]
            row = np.arange(len(runs))
            direction = -np.sign(amounts[row, member])[:, None] * inverse[row, member] / self._unit
            runs = runs[self._pivot(runs, member, direction, abs(amounts[row, member]))]
        return np.asarray(self._basic_solution(every)[1] * (self.column >= 0))

    def _basic_solution(self, runs: Ints) -> tuple[Floats, Floats]:
        """The inverse of the basis, and each member's amount. Limits are measured in their units."""
        column, rank = self.column[runs], self.rank[runs]
        is_move = column >= 0
        extra = self._moves.extra[:, rank * is_move, runs[:, None], column].transpose(1, 0, 2) / self._unit[:, None]
        basis = np.where(is_move[:, None], extra, rank[:, None] == np.arange(len(self._unit))[:, None])
        inverse = np.linalg.inv(basis).astype(float, copy=False)
        return inverse, (inverse @ (self._moves.slack[runs] / self._unit)[:, :, None])[:, :, 0]

    def _swap_ends(self, runs: Ints, member: Ints) -> None:
        """The whole column makes the member's move, and the way back takes its place in the basis."""
        column = self.column[runs, member]
        before = self._moves.rank[runs, column]
        self._moves.make(runs, column, self.rank[runs, member])
        self.rank[runs, member] = before

    def _pivot(self, runs: Ints, leaving: Ints, direction: Floats, needed: Floats) -> Bools:
        """Along the direction, the dual falls at the rate `needed` at first. Says where a member entered."""
        moves, row = self._moves, np.arange(len(runs))
        some = moves.some(runs)
        least = KNAPSACK_PIVOT * (abs(direction) @ self._unit)[:, None]
        direction = np.where(abs(direction) * self._unit > least, direction, 0)
        extra = moves.extra[:, :, some]
        relief, loss = weighted(-direction, extra), moves.loss(some, extra)
        with np.errstate(all="ignore"):
            distance = np.where(relief > least, loss / relief, np.inf)
            to_zero = np.where(direction < 0, moves.prices[runs] / -direction, np.inf)
        column, rank, distance, number = moves.cheapest(runs, distance)
        relief, loss = relief[:, row[:, None], column], loss[:, row[:, None], column]
        own_relief, own_loss = (np.take_along_axis(each, rank[None], axis=0)[0] for each in (relief, loss))

        # The step cannot pass a column's second move, nor a move of a column that stays in the basis.
        with np.errstate(all="ignore"):
            second = np.where(relief - own_relief > least, (loss - own_loss) / (relief - own_relief), np.inf).min(
                axis=0
            )
        staying = self.column[runs]
        staying[row, leaving] = -1
        stops = (own_relief * number).cumsum(axis=1) >= needed[:, None]
        stops |= (column[:, :, None] == staying[:, None]).any(axis=2)
        stops[:, :-1] |= ~(distance[:, 1:] < np.fmin.accumulate(second, axis=1)[:, :-1])
        stops[:, -1] = True
        last = stops.argmax(axis=1)
        length, farthest = distance[row, last], to_zero.min(axis=1)
        is_slack = farthest <= length
        length = np.minimum(length, farthest)
        entered = length < np.inf

        passed, place = ((np.arange(column.shape[1]) < last[:, None]) & (distance <= length[:, None])).nonzero()
        moves.make(runs[passed], column[passed, place], rank[passed, place])
        prices = (moves.prices[runs] + np.where(entered, length, 0).clip(min=0)[:, None] * direction).clip(min=0)
        prices[is_slack & entered, to_zero.argmin(axis=1)[is_slack & entered]] = 0
        moves.prices[runs] = prices
        at = runs[entered], leaving[entered]
        self.column[at] = np.where(is_slack, -1, column[row, last])[entered]
        self.rank[at] = np.where(is_slack, to_zero.argmin(axis=1), rank[row, last])[entered]
        return np.asarray(entered)

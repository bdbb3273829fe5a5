"""Complementary pivoting to an equilibrium of two payoff matrices (Lemke and Howson 1964).

The lexicographic rule keeps the path unique in degenerate games. It is followed in floats, or exactly in integers.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg.blas import dger

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import PIVOT_TIE

Tick = Callable[[], None]

_MANTISSA_BITS = 53


class _PlayerTableau:
    """One player's polytope. Columns are labels, the first player's actions first, and then the right-hand side."""

    tie: float = PIVOT_TIE

    def __init__(self, matrix: Any, slacks: range, tick: Tick) -> None:
        self._cells = np.ascontiguousarray(np.hstack([matrix, np.ones((len(matrix), 1), int)]))
        self._slacks, self._basis, self._tick = slacks, list(slacks), tick

    def enter(self, label: int) -> int | None:
        """The label that leaves, or None if rounding has lost the path."""
        column = self._cells[:, label].copy()
        rows = np.flatnonzero(column > self.tie)
        for key in (-1, *self._slacks):
            if len(rows) <= 1:
                break
            ratios = self._ratios(rows, key, column)
            rows = rows[ratios <= ratios.min() + self.tie]
        if not len(rows):
            return None
        row = int(rows[0])
        self._pivot(row, column)
        left, self._basis[row] = self._basis[row], label
        return left

    def strategy(self, labels: range) -> Floats:
        weights = np.zeros(self._cells.shape[1], self._cells.dtype)
        weights[self._basis] = self._cells[:, -1]
        own = np.maximum(weights[labels], 0)
        return np.asarray(own / (own.sum() or 1), float)

    def _ratios(self, rows: Ints, key: int, column: Any) -> Any:
        return self._cells[rows, key] / column[rows]

    def _pivot(self, row: int, column: Any) -> None:
        pivot = self._cells[row] / column[row]
        dger(-1.0, pivot, column, a=self._cells.T, overwrite_a=True)
        self._cells[row] = pivot


class _ExactTableau(_PlayerTableau):
    """Whole numbers over one denominator, the last pivot, which divides every new entry exactly (Edmonds 1967)."""

    tie, _denominator = 0, 1

    def _ratios(self, rows: Ints, key: int, column: Any) -> Any:
        return np.array(list(map(Fraction, self._cells[rows, key], column[rows])))

    def _pivot(self, row: int, column: Any) -> None:
        cells = self._cells
        for other, entry in enumerate(column):
            if other != row:
                cells[other] = (cells[other] * column[row] - cells[row] * entry) // self._denominator
                self._tick()
        self._denominator = column[row]


def lemke_howson(
    first: Floats, second: Floats, label: int, most_pivots: float, tick: Tick, *, exact: bool = False
) -> tuple[Floats, Floats] | None:
    """The strategies at the end of the path that drops `label`, or None if it is longer than `most_pivots`."""
    rows, columns = first.shape
    one, other = (_whole(each, tick) if exact else 1 + unit_range(each) for each in (first, second))
    labels, tableau = (range(rows), range(rows, rows + columns)), _ExactTableau if exact else _PlayerTableau
    tableaux = (
        tableau(np.hstack([other.T, np.eye(columns, dtype=int)]), labels[1], tick),
        tableau(np.hstack([np.eye(rows, dtype=int), one]), labels[0], tick),
    )
    side, pivots = int(label >= rows), 0
    entering = tableaux[side].enter(label)
    while entering != label:
        if entering is None or (pivots := pivots + 1) > most_pivots:
            return None
        tick()
        side = 1 - side
        entering = tableaux[side].enter(entering)
    return tableaux[0].strategy(labels[0]), tableaux[1].strategy(labels[1])


def unit_range(payoffs: Floats) -> Floats:
    """The same preferences, between 0 and 1."""
    return np.asarray((payoffs - payoffs.min()) / (np.ptp(payoffs) or 1.0))


def _whole(payoffs: Floats, tick: Tick) -> Any:
    """Exactly the same preferences, as whole numbers from 1 up."""
    mantissas, exponents = np.frexp(payoffs)
    digits, shifts = np.ldexp(mantissas, _MANTISSA_BITS).astype(np.int64), exponents - exponents.min()
    lowest = np.unravel_index(payoffs.argmin(), payoffs.shape)
    below, whole = (int(digits[lowest]) << int(shifts[lowest])) - 1, np.empty(payoffs.shape, object)
    for row in range(len(whole)):
        whole[row] = (digits[row].astype(object) << shifts[row].astype(object)) - below
        tick()
    return whole

"""Complementary pivoting to an equilibrium of two payoff matrices (Lemke and Howson 1964).

The lexicographic rule keeps the path unique in degenerate games. It is followed in floats, or exactly in fractions.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg.blas import dger

from distmech.model.arrays import Floats

_TIE = 1e-11


class _Tableau:
    """One player's polytope. Columns are labels, the first player's actions first, and then the right-hand side."""

    def __init__(self, matrix: Any, slacks: range, tie: float) -> None:
        self._cells = np.ascontiguousarray(np.hstack([matrix, np.ones((len(matrix), 1), int)]))
        self._slacks, self._basis, self._tie = slacks, list(slacks), tie

    def enter(self, label: int) -> int | None:
        """The label that leaves, or None if rounding has lost the path."""
        cells, column = self._cells, self._cells[:, label].copy()
        rows = np.flatnonzero(column > self._tie)
        for key in (-1, *self._slacks):
            if len(rows) <= 1:
                break
            ratios = cells[rows, key] / column[rows]
            rows = rows[ratios <= ratios.min() + self._tie]
        if not len(rows):
            return None
        row = int(rows[0])
        pivot = cells[row] / column[row]
        if self._tie:
            dger(-1.0, pivot, column, a=cells.T, overwrite_a=True)
        else:
            cells -= column[:, None] * pivot
        cells[row], left, self._basis[row] = pivot, self._basis[row], label
        return left

    def strategy(self, labels: range) -> Floats:
        weights = np.zeros(self._cells.shape[1], self._cells.dtype)
        weights[self._basis] = self._cells[:, -1]
        own = np.maximum(weights[labels], 0)
        return np.asarray(own / (own.sum() or 1), float)


def lemke_howson(
    first: Floats, second: Floats, label: int, most_pivots: float, tick: Callable[[], None], *, exact: bool = False
) -> tuple[Floats, Floats] | None:
    """The strategies at the end of the path that drops `label`, or None if it is longer than `most_pivots`."""
    rows, columns = first.shape
    one, other = (_positive(np.vectorize(Fraction, [object])(each) if exact else each) for each in (first, second))
    labels, tie = (range(rows), range(rows, rows + columns)), 0 if exact else _TIE
    unit = Fraction(1) if exact else 1.0
    tableaux = (
        _Tableau(np.hstack([other.T, np.eye(columns, dtype=int) * unit]), labels[1], tie),
        _Tableau(np.hstack([np.eye(rows, dtype=int) * unit, one]), labels[0], tie),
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


def _positive(payoffs: Any) -> Any:
    """The same preferences, between 1 and 2."""
    return 1 + (payoffs - payoffs.min()) / (payoffs.max() - payoffs.min() or 1)

"""Many draws at once from the rows of a matrix of probabilities."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.model.arrays import Floats, Ints, Sparse, owners


class Lottery:
    """Draws a column from each of the given rows of a matrix, dense or sparse, by bisection within the row.

    Weights are scaled to sum to 1 in each row. A row with no weight must not be drawn from.
    """

    def __init__(self, weights: Floats | Sparse) -> None:
        matrix = sp.csr_array(weights, dtype=float, copy=True)
        matrix.eliminate_zeros()
        first = matrix.indptr.astype(np.intp)
        row = owners(first)
        chances = matrix.data / np.bincount(row, matrix.data)[row]
        before = chances.cumsum() - chances
        self._before = before - before[first[row]]
        self._first, self._last = first[:-1], first[1:] - 1
        self._columns = matrix.indices.astype(np.intp)
        self._halvings = int((self._last - self._first).max(initial=0)).bit_length()

    @classmethod
    def grouped(cls, row: Ints, weights: Floats, rows: int) -> Lottery:
        """A lottery among entries that each belong to one `row`. It draws an entry's position."""
        return cls(sp.csr_array((weights, (row, np.arange(len(row)))), (rows, len(row))))

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        """One column for each of `rows`, which may have any shape."""
        at: Any = self._first.take(rows)
        if self._halvings:
            last, drawn = self._last.take(rows), random.random(at.shape)
            for power in reversed(range(self._halvings)):
                probe = np.minimum(at + (1 << power), last)
                at += (probe - at) * (self._before.take(probe) <= drawn)
        return np.asarray(self._columns.take(at))


def draw_from(chances: Floats, runs: int, random: np.random.Generator) -> Ints:
    """An index for each run, from one distribution."""
    return random.choice(len(chances), runs, p=chances / chances.sum())

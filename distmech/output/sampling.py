"""Many draws at once from the rows of a matrix of probabilities."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse, owners
from distmech.core.bisection import last_at_most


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
        self._longest = int(np.diff(first).max(initial=1))

    @classmethod
    def grouped(cls, row: Ints, weights: Floats, rows: int) -> Lottery:
        """A lottery among entries that each belong to one `row`. It draws an entry's position."""
        return cls(sp.csr_array((weights, (row, np.arange(len(row)))), (rows, len(row))))

    def draw(self, rows: Ints, random: np.random.Generator) -> Ints:
        """One column for each of `rows`, which may have any shape."""
        at = self._first.take(rows)
        if self._longest > 1:
            at = last_at_most(self._before, at, self._last.take(rows), random.random(at.shape), self._longest)
        return np.asarray(self._columns.take(at))


def draw_from(chances: Floats, runs: int, random: np.random.Generator) -> Ints:
    """An index for each run, from one distribution."""
    return random.choice(len(chances), runs, p=chances / chances.sum())

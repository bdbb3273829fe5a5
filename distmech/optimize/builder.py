"""Writing down a linear program a few columns and rows at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse
from distmech.optimize.program import LinearProgram


class LPBuilder:
    """Every column runs from zero to a limit."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self._columns: list[tuple[Floats, Floats]] = []
        self._rows: list[tuple[int, float, float]] = []
        self._entries: list[Any] = []

    def columns(self, objective: Floats, upper: Floats | float) -> Ints:
        self._columns.append((objective, np.full(len(objective), upper)))
        self.width += len(objective)
        return np.arange(self.width - len(objective), self.width)

    def rows(self, count: int, lower: float, upper: float) -> Ints:
        self._rows.append((count, lower, upper))
        self.height += count
        return np.arange(self.height - count, self.height)

    def put(self, rows: Any, columns: Ints, entries: Any) -> None:
        self._entries.append((np.full(len(columns), rows), columns, np.full(len(columns), entries, float)))

    def program(self) -> LinearProgram:
        objective, upper = map(np.concatenate, zip(*self._columns, strict=True))
        rows, columns, entries = map(np.concatenate, zip(*self._entries, strict=True))
        counts, lower_sides, upper_sides = zip(*self._rows, strict=True)
        return LinearProgram(
            objective=objective,
            matrix=sp.csr_array((entries, (rows, columns)), (self.height, self.width)),
            row_lower=np.repeat(lower_sides, counts).astype(float),
            row_upper=np.repeat(upper_sides, counts).astype(float),
            lower=np.zeros(self.width),
            upper=upper,
            implied_upper=upper,
            integer=np.zeros(self.width, bool),
        )


def substituted(program: LinearProgram, expand: Sparse, kept: Ints) -> LinearProgram:
    """The program in its `kept` columns alone, from which `expand` gives them all."""
    matrix, upper = (program.matrix @ expand).tocsr(), program.upper[kept]
    matrix.sort_indices()
    bounds: dict[str, Any] = {"lower": program.lower[kept], "upper": upper, "implied_upper": upper}
    return replace(
        program, objective=program.objective @ expand, matrix=matrix, integer=program.integer[kept], **bounds
    )

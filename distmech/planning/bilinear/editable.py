"""The players' constraints inside one linear program, whose coefficients change from solve to solve."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Sparse
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, side_by_side
from distmech.planning.bilinear.players import Player


class EditableSimplex(Simplex):
    """The caller scales the program: HiGHS's own scaling does not suit coefficients that change."""

    def __init__(self, program: LinearProgram) -> None:
        super().__init__(program, precise=True, refined=False)
        self._highs.setOptionValue("simplex_scale_strategy", 0)

    def set_entries(self, entries: Iterable[tuple[int, int, float]]) -> None:
        for row, column, entry in entries:
            self._highs.changeCoeff(row, column, entry)

    def snapshot(self) -> Any:
        return self._highs.getBasis()

    def resume(self, snapshot: Any) -> None:
        if snapshot is not None and snapshot.valid:
            self._highs.setBasis(snapshot)


def constraints_of(player: Player) -> tuple[LinearProgram, Floats]:
    """The player's regions as one program, and its terms over that program's columns."""
    terms = [
        np.pad(player.terms[:, part], ((0, 0), (0, len(region.program.objective) - region.size)))
        for region, part in player.parts()
    ]
    return side_by_side([region.program for region in player.regions]), np.hstack(terms)


def bordered(
    inner: LinearProgram,
    links: Floats | Sparse,
    corner: Floats | Sparse,
    objective: Floats,
    rows: tuple[Floats, Floats],
    columns: tuple[Floats, Floats],
) -> LinearProgram:
    """New rows and columns, with their limits, before those of `inner`. The first rows have `links` to its columns."""
    below = sp.csr_array((corner.shape[0] - links.shape[0], links.shape[1]))
    matrix = sp.block_array([[sp.csr_array(corner), sp.vstack([sp.csr_array(links), below])], [None, inner.matrix]])
    upper = np.append(columns[1], inner.upper)
    return LinearProgram(
        objective=objective,
        matrix=sp.csr_array(matrix),
        row_lower=np.append(rows[0], inner.row_lower),
        row_upper=np.append(rows[1], inner.row_upper),
        lower=np.append(columns[0], inner.lower),
        upper=upper,
        implied_upper=upper,
        integer=np.zeros(len(upper), bool),
    )

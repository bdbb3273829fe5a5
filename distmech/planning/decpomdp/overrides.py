"""Tables of a Dec-POMDP, filled by rows with wildcards, of which later ones override earlier ones."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Sparse
from distmech.core.errors import TooLargeError, unknown
from distmech.io.cassandra_tables import EVERY, Budget, Chances
from distmech.planning.decpomdp.model import MOST_CELLS

_MOST_WRITES = 40 * MOST_CELLS
"""A short file can overwrite a large table many times over. This keeps reading it to some seconds."""


class Axis:
    """The names along one side of a table. With `by_index`, a position may stand for its name."""

    def __init__(self, what: str, names: Sequence[str], *, by_index: bool = False) -> None:
        self.what, self.names = what, names
        self._places: dict[str, int | slice] = {str(at): at for at in range(len(names) * by_index)}
        self._places |= {name: at for at, name in enumerate(names)}
        self._places["*"] = slice(None)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def find(self, name: str) -> int | slice:
        if name not in self._places:
            raise unknown(self.what, name, self.names)
        return self._places[name]


class Overrides:
    """A dense table of zeros to begin with. An axis of `cells` has length 1 until some row tells its entries apart."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._shape = tuple(map(len, axes))
        self.cells = np.zeros([1] * len(axes))
        self._written = 0

    def set(self, where: Sequence[int | slice], amounts: float | Floats) -> None:
        """Fill the part that `where` picks on the first axes, with one number or an array over the other axes."""
        if self.cells.shape != self._shape:
            apart = [isinstance(at, int) for at in where]
            apart += [isinstance(amounts, np.ndarray)] * (len(self._shape) - len(where))
            shape = tuple(np.where(apart, self._shape, self.cells.shape).tolist())
            if (cells := math.prod(shape)) > MOST_CELLS:
                raise TooLargeError(f"the table would have {cells:,} entries, and the limit is {MOST_CELLS:,}")
            if shape != self.cells.shape:
                self.cells = np.broadcast_to(self.cells, shape).copy()
        self._written += self.cells[tuple(where)].size
        if self._written > _MOST_WRITES:
            raise TooLargeError(
                f"the rows so far set over {_MOST_WRITES:,} entries; leave out those that are overridden"
            )
        self.cells[tuple(where)] = amounts

    def whole(self) -> Floats:
        return np.broadcast_to(self.cells, self._shape)


def joint_indices(where: Sequence[int | slice], axes: Sequence[Axis]) -> list[int]:
    """What a choice on each of the two agents' axes stands for, with the second counting fastest."""
    first, second = where
    if isinstance(first, int) and isinstance(second, int):
        return [first * len(axes[1]) + second]
    if first == second:
        return [EVERY]
    joint: list[int] = np.arange(len(axes[0]) * len(axes[1])).reshape(len(axes[0]), -1)[first, second].tolist()
    return joint


def index_of(choice: int | slice) -> int:
    return choice if isinstance(choice, int) else EVERY


class Moves:
    """The transitions by [action, action, state, next], of which only those above zero are kept."""

    def __init__(self, actions: Sequence[Axis], states: Axis) -> None:
        self._actions, self._states = actions, len(states)
        self._joint = math.prod(map(len, actions))
        self._chances = Chances(self._joint, len(states), len(states), Budget(MOST_CELLS))
        self._order = 0

    def set(self, where: Sequence[int | slice], amounts: float | Floats | Sparse) -> None:
        """As `Overrides.set`. A matrix may be sparse."""
        self._order += 1
        state, successor, *_ = (*map(index_of, where[2:]), EVERY, EVERY)
        for action in joint_indices(where[:2], self._actions):
            if isinstance(amounts, float):
                self._chances.set_entry(self._order, action, state, successor, amounts)
            elif amounts.ndim == 1:
                self._chances.set_rows(self._order, action, state, amounts)
            else:
                matrix = sp.coo_array(amounts)
                row, column = matrix.row.astype(np.intp), matrix.col.astype(np.intp)
                self._chances.set_matrix(self._order, action, row, column, matrix.data)

    def whole(self) -> Sparse:
        """With a row for each joint action and state, as `DecPOMDP` takes them."""
        row, successor, chance, _ = self._chances.entries()
        state, action = np.divmod(row, self._joint)
        shape = self._joint * self._states, self._states
        return sp.csr_array((chance, (action * self._states + state, successor)), shape)

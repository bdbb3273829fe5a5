"""Dense tables filled by rows with wildcards, of which later ones override earlier ones."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from distmech.model.arrays import Floats
from distmech.model.decpomdp import MOST_CELLS
from distmech.model.errors import TooLargeError, unknown

_MOST_WRITES = 40 * MOST_CELLS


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
    """A table of zeros to begin with. An axis of `cells` has length 1 until some row tells its entries apart."""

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

"""A table that is in memory, as a data frame or as a list of mappings, as rows of text like those of a file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from distmech.core.names import canonical
from distmech.io.delimited import BATCH, Batch
from distmech.mdp.transitions import cells_of, with_index_as_columns


class Frame:
    """Two are equal if they wrap one object."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def __hash__(self) -> int:
        return id(self._data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and other._data is self._data

    def headings(self) -> list[str]:
        return [canonical(str(key).strip()) for key in self._keys()]

    def batches(self, after: int) -> Iterator[Batch]:
        """Rows are numbered from 1."""
        if hasattr(self._data, "columns"):
            frame = with_index_as_columns(self._data)
            columns = [cells_of(frame, key) for key in frame.columns]
        else:
            columns = [[row.get(key) for row in self._data] for key in self._keys()]
        for first in range(after, len(self._data), BATCH):
            texts = (map(_text, column[first : first + BATCH]) for column in columns)
            rows = list(map(list, zip(*texts, strict=True)))
            yield range(first + 1, first + 1 + len(rows)), rows

    def _keys(self) -> list[Any]:
        if hasattr(self._data, "columns"):
            return list(with_index_as_columns(self._data.head(0)).columns)
        return list(dict.fromkeys(key for row in self._data for key in row))


def _text(cell: object) -> str:
    """One missing value turns a column of whole numbers to floats, so those are written without a point."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(float(cell)).removesuffix(".0")
    return "" if cell is None else str(cell)

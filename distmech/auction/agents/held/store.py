"""Arrays that only grow, for what a pricing tree keeps of each node."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from distmech.auction.agents.held.bids import Choices
from distmech.core.arrays import Ints, spans


class GrowingArray:
    """Its room doubles as needed, so that adding rows takes time in proportion to their number."""

    def __init__(self) -> None:
        self.rows: NDArray[Any] = np.zeros(0)
        self._used = 0

    def add(self, rows: NDArray[Any]) -> int:
        """Keep rows, and say where they start."""
        start, self._used = self._used, self._used + len(rows)
        if self._used > len(self.rows) or not start:
            grown = np.empty((2 * self._used, *rows.shape[1:]), rows.dtype)
            if start:
                grown[:start] = self.rows[:start]
            self.rows = grown
        self.rows[start : self._used] = rows
        return start


class PolicyStore(GrowingArray):
    """Policies, end to end."""

    def get(self, starts: Ints, states: Ints) -> Choices:
        return self.rows[spans(starts, states)].astype(np.int32, copy=False)

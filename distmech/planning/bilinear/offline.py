"""The error bound that holds before any search (Petrik and Zilberstein 2009, Theorem 21)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from distmech.core.result import Progress
from distmech.planning.bilinear.players import BilinearProgram, NoBound
from distmech.planning.bilinear.search import reduce_all
from distmech.planning.checked_milp import new_dispatcher
from distmech.runtime import InProcessPool


class OfflineBound(NamedTuple):
    """Best responses at the centres of k cells a dimension come within `error / k` of the optimum.

    Independent parts each have their own grid, and `dimension` is the largest. Only exact reductions are made.
    """

    products: int
    dimension: int
    error: float


class _Unwatched:
    def interrupted(self) -> bool:
        return False

    def report(self, progress: Progress) -> None:
        """Nobody is told."""


def offline_bound(programs: Sequence[BilinearProgram]) -> OfflineBound | None:
    """None if some best response has no proved bound."""
    dispatcher = new_dispatcher(InProcessPool(), _Unwatched(), None)
    try:
        reduced = reduce_all(dispatcher, programs, 0, dispatcher.monitor)
    except NoBound:
        return None
    dimension = max(each.program.dimension for each in reduced)
    return OfflineBound(sum(each.dimension for each in programs), dimension, sum(each.grid_error for each in reduced))

"""Branch-and-bound for maximising, apart from what a node is and how it is bounded."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import RESIDUAL_ROUNDING, STEP_ROOM

_PLUNGE = 0.25
"""A child goes next while its bound is this share of the way from the cutoff to the best open bound."""


class Stopped(Exception):
    """The time ran out, or the user asked to stop."""


class Bounded(Protocol):
    bound: float


Node = TypeVar("Node", bound=Bounded)


@dataclass
class Incumbent:
    """The best value found, and how close a bound must come to prove it."""

    value: float
    gap: float
    slack: float = 0.0
    """An absolute difference that rounding can explain."""
    step: float = 0.0
    """If known, what any two solutions' values differ by a multiple of."""
    scale: float | None = None
    """What the gap is a share of, if not the value."""
    cap: float = math.inf
    """The most that the gap may come to, as a payment's error must be small beside one agent's worth."""
    solution: Any = field(default=None, compare=False, repr=False)
    """What earns the value, in the caller's own form."""
    magnitude: float = 0.0
    """What the solution would earn if every reward counted by its size."""
    bound: float = math.inf
    """The least upper bound that was given to `prove`."""

    def keep(self, value: float, solution: Any, magnitude: float = 0.0) -> None:
        """Take this solution, whatever the last one earned."""
        self.value, self.solution, self.magnitude = value, solution, magnitude

    def offer(self, value: float, solution: Any, magnitude: float = 0.0) -> bool:
        """Take this solution if it earns more, and say whether it does."""
        improves = value > self.value
        if improves:
            self.keep(value, solution, magnitude)
        return improves

    def prove(self, bound: float) -> None:
        """Record that no solution earns more than this."""
        self.bound = min(self.bound, bound)

    def tolerance(self, value: float, gap: float) -> float:
        return min(gap * abs(value if self.scale is None else self.scale), self.cap) + self.slack

    @property
    def cutoff(self) -> float:
        """A node whose bound is at most this is closed."""
        if self.value == -math.inf:
            return self.value
        return self.value + max(self.tolerance(self.value, self.gap), self._sure_step * (1 - 2 * STEP_ROOM))

    @property
    def _sure_step(self) -> float:
        """The step, or zero if the value is so large that its rounding blurs the steps."""
        return self.step if RESIDUAL_ROUNDING * abs(self.value) <= STEP_ROOM * self.step else 0.0

    def tightened(self, bound: float) -> float:
        """The bound, but at least the value, and rounded down to a value that a solution could have."""
        if self._sure_step and math.isfinite(bound):
            bound = self.value + self.step * math.floor((bound - self.value) / self.step + STEP_ROOM)
        return max(bound, self.value)


class Search:
    """Best bound first, with plunges. `bound` is valid at every moment, also after `Stopped`."""

    def __init__(self, cutoff: Callable[[], float]) -> None:
        self.nodes = 0
        self.cutoff = cutoff
        self._started = False
        self.closed = -math.inf
        self._open: list[tuple[float, int, Bounded]] = []
        self._current: Sequence[Bounded] = ()

    @property
    def bound(self) -> float:
        """No solution that was not offered to the caller earns more."""
        if not self._started:
            return math.inf
        waiting = -self._open[0][0] if self._open else -math.inf
        return max(self.closed, waiting, *(node.bound for node in self._current))

    @property
    def waiting(self) -> list[Bounded]:
        """The nodes that are not closed, the best first."""
        return sorted([*self._current, *(entry[2] for entry in self._open)], key=lambda node: -node.bound)

    def run(
        self,
        roots: list[Node],
        expand: Callable[[list[Node]], list[list[Node]]],
        *,
        width: int = 1,
        limit: float = math.inf,
    ) -> bool:
        """Search until every node is closed, which gives True, or `limit` nodes are expanded.

        `expand` takes up to `width` nodes, lowers their bounds in place, and returns each one's children, the most
        promising first. A node without children is closed at its bound.
        """
        order = itertools.count(0, -1)
        batch, heap = roots[:1], [(-root.bound, next(order), root) for root in roots[1:]]
        heapq.heapify(heap)
        self._open = heap  # type: ignore[assignment]
        self._started = True
        while batch:
            self._current = batch
            if self.nodes >= limit:
                return False
            self.nodes += len(batch)
            families, cutoff = expand(batch), self.cutoff()
            plunge_from = cutoff + _PLUNGE * max((-heap[0][0] if heap else cutoff) - cutoff, 0)
            following: list[Node] = []
            for parent, children in zip(batch, families, strict=True):
                if not children:
                    self.closed = max(self.closed, parent.bound)
                for rank, child in enumerate(children):
                    if rank == 0 and child.bound > plunge_from:
                        following.append(child)
                    else:
                        heapq.heappush(heap, (-child.bound, next(order), child))
            while heap and len(following) < width and -heap[0][0] > cutoff:
                following.append(heapq.heappop(heap)[2])
            batch = following
        self._current = ()
        return True


@dataclass(frozen=True)
class PseudoCosts:
    """How much the bound has fallen, per unit, when each quantity was rounded down or up (Bénichou et al. 1971)."""

    loss: Floats
    count: Floats

    @staticmethod
    def none(quantities: int) -> PseudoCosts:
        return PseudoCosts(np.zeros((2, quantities)), np.zeros((2, quantities)))

    def record(self, quantity: int, up: bool, distance: float, loss: float) -> None:
        self.loss[int(up), quantity] += max(loss, 0) / distance
        self.count[int(up), quantity] += 1

    def scores(self, quantities: Ints, values: Floats, family: Ints) -> Floats:
        """The product of the two expected losses: higher is a better branch. One not yet tried is like its family."""
        loss, count = np.bincount(family, self.loss.sum(axis=0)), np.bincount(family, self.count.sum(axis=0))
        mean = loss.sum() / max(count.sum(), 1) or 1.0
        usual, tried = ((loss + mean) / (count + 1))[family[quantities]], self.count[:, quantities]
        rate = np.where(tried > 0, self.loss[:, quantities] / np.maximum(tried, 1), usual) / mean + 1e-3
        fraction = values - np.floor(values)
        return np.asarray(rate[0] * fraction * rate[1] * (1 - fraction))

"""Every vertex of a small polyhedron, in exact fractions, by the double description method (Motzkin et al. 1953)."""

from __future__ import annotations

import itertools
from fractions import Fraction
from typing import Any

import numpy as np

from distmech.core.arrays import Floats
from distmech.optimize.running import Clock
from distmech.planning.bilinear.polyhedron import Polyhedron

MOST_VARIABLES = 12
"""A polyhedron with more is likely to have too many vertices for exact arithmetic."""
_MOST_VERTICES = 300
"""A cut compares every triple of vertices at worst, which takes about a second for this many."""


def as_fractions(numbers: Floats) -> Any:
    """Each number as the decimal that it prints as, which is what the user wrote."""
    return np.vectorize(lambda number: Fraction(repr(float(number))), [object])(numbers)


def vertices(polyhedron: Polyhedron, clock: Clock) -> list[Any] | None:
    """Cut a simplex around the polyhedron by one row after another. None if the vertices become too many."""
    count = len(polyhedron.implied_upper)
    corners = np.diag(as_fractions(2 * count * np.maximum(polyhedron.implied_upper, polyhedron.units)))
    # Each vertex has a bit for every row that it lies on. The first bits are the simplex's: x >= 0, and its far side.
    every = (2 << count) - 1
    found = [(corner, every ^ (1 << at)) for at, corner in enumerate([*corners, 0 * corners[0]])]
    rows, limits = map(as_fractions, polyhedron.inequalities())
    for at, (row, limit) in enumerate(zip(rows, limits, strict=True), count + 1):
        found = _cut(found, [row @ point - limit for point, _ in found], 1 << at, clock)
        if len(found) > _MOST_VERTICES:
            return None
    return [point for point, _ in found]


def _cut(found: list[tuple[Any, int]], excess: list[Fraction], bit: int, clock: Clock) -> list[tuple[Any, int]]:
    """The vertices with no excess, and a new one on each edge that crosses the row."""
    judged = list(zip(found, excess, strict=True))
    kept = [(point, tight | (0 if over else bit)) for (point, tight), over in judged if over <= 0]
    inside, outside = [each for each in judged if each[1] < 0], [each for each in judged if each[1] > 0]
    for ((near, near_tight), under), ((far, far_tight), over) in itertools.product(inside, outside):
        shared = near_tight & far_tight
        # Two vertices share an edge if no third lies on all the rows that both do.
        if shared.bit_count() >= len(near) - 1 and sum(tight & shared == shared for _, tight in found) == 2:
            kept.append((near + (far - near) * (under / (under - over)), shared | bit))
            clock.tick()
    return kept

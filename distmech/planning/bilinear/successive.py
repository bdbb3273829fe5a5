"""Successive approximation of the best-response function g (Petrik and Zilberstein 2009, Algorithms 2 and 3).

The second player's own reward is one more coordinate, which makes the program semi-compact and g convex. On a simplex,
g lies between its vertices' responses and the plane through its vertices. The optimum is within the greatest such
difference of the best answer that uses a response found so far.
"""

from __future__ import annotations

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.tolerances import NEGLIGIBLE_SIDE, TINY
from distmech.planning.bilinear.pivots import Pivots, Simplex, cutting_planes
from distmech.planning.bilinear.standing import Standing

_DEPTH = 20
"""How much deeper than needed the first simplex's apex lies, which keeps its sides close to the factors' ranges."""
_MOST_CELLS = 30_000_000
"""Roughly the numbers that the open simplices may hold: a few hundred megabytes."""


class Configuration(NamedTuple):
    """The refinements of the pivot, and the runs of iterated best response beforehand (Figure 8).

    With `on_edges`, which is not in the paper, a simplex is split on the edge along which its error is greatest.
    """

    feasible: bool = False
    linear_bound: bool = False
    cutting_plane: bool = False
    presolve: int = 0
    on_edges: bool = False


CONFIGURATIONS = {
    "successive": Configuration(feasible=True, linear_bound=True, cutting_plane=True, presolve=10, on_edges=True),
    "c1": Configuration(),
    "c2": Configuration(feasible=True),
    "c3": Configuration(feasible=True, linear_bound=True),
    "c4": Configuration(feasible=True, cutting_plane=True),
    "c5": Configuration(linear_bound=True, presolve=10),
    "c6": Configuration(cutting_plane=True, presolve=10),
}


def approximate_successively(standing: Standing, configuration: Configuration) -> str | None:
    """Returns what kept the search from its end, if anything."""
    pivots, numbers, ledger = Pivots(standing, feasible=configuration.feasible), itertools.count(), standing.ledger
    queue: list[tuple[float, int, Simplex, Floats]] = []
    fresh, error, settled = [_evaluated(standing, _first_simplex(standing))], np.inf, -np.inf
    while True:
        level = (standing.incumbent.value + standing.cutoff) / 2
        if configuration.linear_bound or configuration.cutting_plane:
            fresh, settled = [each for each in fresh if each.heights.max() > level], max(settled, level)
        cuts = [[each.heights - level] if configuration.linear_bound else [] for each in fresh]
        if configuration.cutting_plane and fresh:
            cuts = [[*own, cut] for own, cut in zip(cuts, cutting_planes(standing, fresh, level), strict=True)]
        for simplex, own, pivot in zip(fresh, *pivots.errors(fresh, cuts), strict=True) if fresh else ():
            if own > 0:
                heapq.heappush(queue, (-min(own, error), next(numbers), simplex, pivot))
        ledger.dispatcher.monitor.nodes += len(fresh)
        answered = standing.incumbent.value + standing.looseness  # No response so far is in a better answer.
        standing.step(max(settled, answered - queue[0][0] if queue else answered))
        if standing.closed or not queue or answered - queue[0][0] <= standing.cutoff:
            return None
        if ledger.iterations >= ledger.most_iterations:
            return "the search was allowed no more iterations"
        if (len(queue) + standing.dimension) * (standing.dimension + 8) ** 2 > _MOST_CELLS:
            return "the simplices became too many to keep"
        minus_error, _, simplex, pivot = heapq.heappop(queue)
        pivot = _onto_edge(simplex, pivot) if configuration.on_edges else pivot
        fresh, error = _split(standing, simplex, pivot), -minus_error
        if len(fresh) < 2:
            fresh, settled = [], max(settled, standing.incumbent.value + standing.looseness + error)


def _first_simplex(standing: Standing) -> Floats:
    """A simplex around the second player's best responses. Its top is a plane that touches them at the best answer.

    None lies further under that plane than the sum of the products' spreads, and the apex is far deeper.
    """
    reduced, slope = standing.reduced, standing.respond(0, standing.factors[None]).points[0, 1:]
    low, ranges = reduced.low[1], reduced.high[1] - reduced.low[1]
    top, extent = standing.weigh(1, np.array([[1, *slope], [0, *1 / ranges]]), points=False).ceilings
    extent += 1 / _DEPTH - (low / ranges).sum()
    factors = np.vstack([low, low + np.diag(ranges * extent), low])
    vertices = np.column_stack([top - factors @ slope, factors])
    vertices[-1, 0] -= _DEPTH * extent * reduced.spreads.sum()
    return vertices


def _evaluated(standing: Standing, vertices: Floats) -> Simplex:
    ceilings, responses = standing.respond(0, vertices[:, 1:])
    standing.answer(responses)
    return Simplex(vertices, responses, ceilings + vertices[:, 0])


def _onto_edge(simplex: Simplex, pivot: Floats) -> Floats:
    """Where two vertices' responses tie. A pivot inside leaves every edge as long as it was, and the bound lags."""
    gaps = simplex.gaps.clip(0)
    errors = gaps * gaps.T / (gaps + gaps.T + TINY)
    one, other = divmod(int(errors.argmax()), len(gaps))
    moved = np.zeros(len(gaps))
    moved[[one, other]] = gaps[one, other], gaps[other, one]
    return (
        moved / moved.sum()
        if moved[[one, other]].min() > 10 * NEGLIGIBLE_SIDE * moved.sum() and one != other
        else pivot
    )


def _split(standing: Standing, simplex: Simplex, pivot: Floats) -> list[Simplex]:
    """The simplices with the pivot in place of one vertex. A pivot on a face would make some flat: they are skipped."""
    weights = np.where(pivot > NEGLIGIBLE_SIDE, pivot, 0)
    new, children = _evaluated(standing, (weights / weights.sum())[None] @ simplex.vertices), []
    for at in weights.nonzero()[0]:
        child = Simplex(*(each.copy() for each in simplex))
        child.vertices[at], child.responses[at], child.heights[at] = new.vertices[0], new.responses[0], new.heights[0]
        children.append(child)
    return children

"""Outer approximation: the fastest method while there are few products.

The best-response function g is convex in the second player's point (Petrik and Zilberstein 2009, Proposition 9), so on
a polytope around that player's points it is greatest at a vertex. Take a vertex where g is above the best value, and
the first player's response x there. The second's response to x either improves the best value, or gives a plane that
bounds all its points and cuts the vertex off. So a round is a few batches of best responses, and no linear program.
"""

from __future__ import annotations

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import HULL_NUDGE
from distmech.planning.bilinear.components import ComponentSearch
from distmech.planning.bilinear.players import against

MOST_DIMENSION = 16
"""The first polytope is a box, whose corners double with each dimension."""
_ROUND_SECONDS = 0.004
"""A round evaluates at least this much work's worth of vertices, to spread Python's own cost."""
_MOST_TRIALS = 32
"""The vertices that are tried for cuts in one round, most of them from among the highest."""
_VERTICES_PER_EVALUATION = 64
"""A round passes over all the vertices, so it evaluates one more for every so many."""
_NUDGES_IN_GAP = 20
"""A cut is moved outwards by up to the allowed gap over this, at random, so that it passes through no vertex."""


class InconsistentCut(Exception):
    """Rounding has put vertices on sides of a cut that no polytope's could be on."""


class Hull:
    """Begins as a box. No cut may pass through a vertex, so each vertex has one facet and one edge a dimension.

    `upper_bounds` bounds a convex function at each vertex, and so between them; `exact` marks the evaluated ones.
    A facet is a random 64-bit key, and an edge the XOR of its facets' keys. Unused rows have no coordinates.
    """

    def __init__(self, low: Floats, high: Floats, random: np.random.Generator) -> None:
        self._random, axes = random, np.arange(len(low))
        numbers = np.arange(1 << len(low))[:, None]
        upper = (numbers >> axes) & 1
        self.points = np.where(upper, high, low)
        self.upper_bounds, self.exact = np.full(len(numbers), np.inf), np.zeros(len(numbers), bool)
        self._facets = random.integers(1 << 63, size=(2, len(low)))[upper, axes]
        self._neighbours = numbers ^ (1 << axes)
        """Along the edge that leaves each facet."""
        self.count = len(numbers)

    def cut(self, normal: Floats, level: float) -> None:
        """Keep the points with `normal · point <= level`."""
        excess = self.points[: self.count] @ normal - level
        outside = excess > 0
        removed = outside.nonzero()[0]
        around = self._neighbours[removed]
        # Each edge from a removed vertex to a kept one gets a new vertex where it crosses the cut.
        at, slot = (~outside[around]).nonzero()
        gone, kept, rows = removed[at], around[at, slot], np.arange(len(at))
        share = excess[kept] / (excess[kept] - excess[gone])
        points, upper_bounds = self.points[kept], self.upper_bounds[kept]
        points += share[:, None] * (self.points[gone] - points)
        upper_bounds += share * (self.upper_bounds[gone] - upper_bounds)
        facets = self._facets[gone]
        facets[rows, slot] = self._random.integers(1 << 63)

        # New vertices are neighbours if they share an edge's key. Sorted, the keys must come in exact pairs.
        on_cut = np.ones(facets.shape, bool)
        on_cut[rows, slot] = False
        cells = on_cut.ravel().nonzero()[0]
        edges = (np.bitwise_xor.reduce(facets, axis=1)[:, None] ^ facets).ravel()[cells]
        order = edges.argsort()
        edges, cells = edges[order], cells[order]
        if len(edges) % 2 or (edges[::2] != edges[1::2]).any() or (edges[2::2] == edges[1:-1:2]).any():
            raise InconsistentCut

        # The new vertices take the rows of the removed ones first.
        back = (self._neighbours[kept] == gone[:, None]).argmax(axis=1)
        new = np.concatenate([removed[: len(at)], np.arange(self.count, self.count + len(at) - len(removed))])
        self._grow(self.count + max(len(at) - len(removed), 0))
        neighbours, ends = np.empty(facets.size, np.intp), new[cells // len(normal)]
        neighbours[cells[::2]], neighbours[cells[1::2]] = ends[1::2], ends[::2]
        neighbours[rows * len(normal) + slot] = kept
        self.points[removed], self.upper_bounds[removed] = np.nan, -np.inf
        self.points[new], self.upper_bounds[new], self.exact[new] = points, upper_bounds, False
        self._facets[new], self._neighbours[new] = facets, neighbours.reshape(facets.shape)
        self._neighbours[kept, back] = new

    def _grow(self, count: int) -> None:
        if count > len(self.points):
            for name in "points", "upper_bounds", "exact", "_facets", "_neighbours":
                old = getattr(self, name)
                new = np.empty((2 * count, *old.shape[1:]), old.dtype)
                new[: self.count] = old[: self.count]
                setattr(self, name, new)
        self.count = count


def approximate_from_outside(search: ComponentSearch, random: np.random.Generator, most_vertices: int) -> bool:
    """Whether the search ran to its end, which too many vertices or rounding may prevent."""
    reduced = search.reduced
    depth = reduced.alone[1] - reduced.least_own_reward
    hull = Hull(
        np.append(reduced.least_own_reward - depth, reduced.low[1]),
        np.append(reduced.alone[1], reduced.high[1]),
        random,
    )
    sizes = abs(hull.points).max(axis=0)
    hull.upper_bounds[:] = (
        search.respond(0, hull.points[1::2, 1:], points=False).upper_bounds.repeat(2) + hull.points[:, 0]
    )
    hull.exact[:] = True
    batch = max(int(_ROUND_SECONDS / reduced.program.players[0].cost), _MOST_TRIALS)
    uncuttable = -np.inf
    while hull.count <= most_vertices:
        upper_bounds = hull.upper_bounds[: hull.count]
        # A new vertex has a bound from the ends of its edge. Only the highest of those are worth a best response.
        inexact = (upper_bounds > search.cutoff) & ~hull.exact[: hull.count]
        unknown = _highest(upper_bounds, inexact, batch + hull.count // _VERTICES_PER_EVALUATION)
        if len(unknown):
            values = search.respond(0, hull.points[unknown, 1:], points=False).upper_bounds + hull.points[unknown, 0]
            upper_bounds[unknown], hull.exact[unknown] = values, True
        search.totals.dispatcher.monitor.nodes += len(unknown)
        search.step(max(upper_bounds.max(), uncuttable))
        if search.closed or upper_bounds.max() <= search.cutoff:
            return True
        live = ((upper_bounds > search.cutoff) & hull.exact[: hull.count]).nonzero()[0]
        if not len(live):
            continue
        live = live[np.argsort(-upper_bounds[live])]
        trials = live[np.unique(np.geomspace(1, len(live), _MOST_TRIALS).astype(np.intp) - 1)]
        points = search.respond(0, hull.points[trials, 1:]).points
        normals, levels = against(points[:, 1:]), search.answer(points).upper_bounds
        nudge = (search.cutoff - search.incumbent.value) / _NUDGES_IN_GAP
        nudges = np.clip(nudge, *np.outer(HULL_NUDGE, abs(normals) @ sizes))
        levels = levels + nudges * random.uniform(0.1, 1, len(levels))
        trials = trials[upper_bounds[trials] > search.cutoff]
        excess = hull.points[trials] @ normals.T - levels
        # A vertex that no cut removes stays in the bound, and is not tried again.
        stuck = trials[(excess <= nudges).all(axis=1)]
        uncuttable = max(uncuttable, upper_bounds[stuck].max(initial=-np.inf))
        hull.upper_bounds[stuck] = np.minimum(upper_bounds[stuck], search.cutoff)
        try:
            for cut in _covering(excess):
                search.totals.dispatcher.monitor.tick()
                hull.cut(normals[cut], levels[cut])
        except InconsistentCut:
            break
    return False


def _highest(upper_bounds: Floats, among: Bools, count: int) -> Ints:
    chosen = among.nonzero()[0]
    return chosen if len(chosen) <= count else chosen[np.argpartition(-upper_bounds[chosen], count)[:count]]


def _covering(excess: Floats) -> list[int]:
    """Few cuts that remove the vertices between them: for each that is left in turn, the deepest."""
    left, cuts = np.ones(len(excess), bool), []
    for vertex, deepest in enumerate(excess.argmax(axis=1).tolist()):
        if left[vertex] and excess[vertex, deepest] > 0:
            cuts.append(deepest)
            left &= excess[:, deepest] <= 0
    return cuts

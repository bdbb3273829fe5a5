"""A polytope's vertices and edges, kept up to date as it is cut."""

from __future__ import annotations

import numpy as np

from distmech.core.arrays import Floats


class Tangled(Exception):
    """Rounding has put vertices on sides of a cut that no polytope's could be on."""


class Hull:
    """Begins as a box. No cut may pass through a vertex, so each vertex has one facet and one edge a dimension.

    `ceilings` bounds a convex function at each vertex, and so between them; `exact` marks those that were evaluated.
    A facet is a random 64-bit key, and an edge the XOR of its facets' keys. Unused rows have no coordinates.
    """

    def __init__(self, low: Floats, high: Floats, random: np.random.Generator) -> None:
        self._random, axes = random, np.arange(len(low))
        numbers = np.arange(1 << len(low))[:, None]
        upper = (numbers >> axes) & 1
        self.points = np.where(upper, high, low)
        self.ceilings, self.exact = np.full(len(numbers), np.inf), np.zeros(len(numbers), bool)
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
        points, ceilings = self.points[kept], self.ceilings[kept]
        points += share[:, None] * (self.points[gone] - points)
        ceilings += share * (self.ceilings[gone] - ceilings)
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
            raise Tangled

        # The new vertices take the rows of the removed ones first.
        back = (self._neighbours[kept] == gone[:, None]).argmax(axis=1)
        new = np.concatenate([removed[: len(at)], np.arange(self.count, self.count + len(at) - len(removed))])
        self._grow(self.count + max(len(at) - len(removed), 0))
        neighbours, ends = np.empty(facets.size, np.intp), new[cells // len(normal)]
        neighbours[cells[::2]], neighbours[cells[1::2]] = ends[1::2], ends[::2]
        neighbours[rows * len(normal) + slot] = kept
        self.points[removed], self.ceilings[removed] = np.nan, -np.inf
        self.points[new], self.ceilings[new], self.exact[new] = points, ceilings, False
        self._facets[new], self._neighbours[new] = facets, neighbours.reshape(facets.shape)
        self._neighbours[kept, back] = new

    def _grow(self, count: int) -> None:
        if count > len(self.points):
            for name in "points", "ceilings", "exact", "_facets", "_neighbours":
                old = getattr(self, name)
                new = np.empty((2 * count, *old.shape[1:]), old.dtype)
                new[: self.count] = old[: self.count]
                setattr(self, name, new)
        self.count = count

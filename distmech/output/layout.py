"""Where to draw the nodes of a directed graph."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from distmech.core.arrays import Floats, Ints, Sparse

_PIVOTS = 30
_EFFORT = 30_000_000


def adjacency(size: int, edges: list[tuple[int, int]]) -> Sparse:
    """The graph as a matrix, from rows to columns."""
    sources, targets = np.array(edges, np.int32).reshape(-1, 2).T
    return sp.csr_array((np.ones(len(sources)), (sources, targets)), (size, size))


def layers(links: Sparse, most: int) -> list[Ints] | None:
    """The nodes by their longest path from a source, each layer in its parents' order.

    None if there is a cycle, or more layers than `most`.
    """
    left, height = np.ones(links.shape[0], bool), np.zeros(links.shape[0])
    found: list[Ints] = []
    while left.any():
        ready = np.flatnonzero(left & (left @ links == 0))
        if not len(ready) or len(found) == most:
            return None
        ready = ready[np.argsort(((height @ links) / links.sum(0).clip(min=1))[ready], kind="stable")]
        height[ready], left[ready] = (np.arange(len(ready)) + 0.5) / len(ready), False
        found.append(ready)
    return found


def in_rows(rows: list[Ints]) -> Floats:
    """Points in the unit square, with each layer spread evenly along a row."""
    points = np.zeros((sum(map(len, rows)), 2))
    for down, row in enumerate(rows):
        points[row, 0], points[row, 1] = (np.arange(len(row)) + 0.5) / len(row), down / max(len(rows) - 1, 1)
    return points


def spread_out(links: Sparse) -> Floats:
    """Points whose distances are near those along edges, widest along the first axis.

    Stress majorisation (Gansner, Koren and North 2004), from the principal axes of the distances to a few nodes.
    """
    size = links.shape[0]
    distance = csgraph.shortest_path(links, directed=False, unweighted=True)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    squares = distance[:, :: size // _PIVOTS + 1] ** 2
    points = _principal(squares - squares.mean(1, keepdims=True))
    points *= distance.max() / (np.ptp(points) or 1)
    points += np.random.default_rng(0).normal(0, 0.2, points.shape)
    inverse = np.divide(1, distance, out=np.zeros_like(distance), where=distance > 0)
    weight = inverse**2
    solver = np.linalg.inv(np.diag(weight.sum(1)) - weight + 1 / size)
    for _ in range(min(_EFFORT // size**2, 300)):
        pull = inverse / np.hypot(*(axis[:, None] - axis for axis in points.T)).clip(min=1e-9)
        points = solver @ (pull.sum(1, keepdims=True) * points - pull @ points)
    return _principal(points)


def _principal(rows: Floats) -> Floats:
    vectors, lengths, _ = np.linalg.svd(rows - rows.mean(0), full_matrices=False)
    points = np.zeros((len(rows), 2))
    points[:, : len(lengths)] = (vectors * lengths)[:, :2]
    return points

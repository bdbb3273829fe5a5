"""The paper's separable approximation: each square gives way to a piecewise linear function of its one argument.

Here that function is never below the square, so a bound on the approximation is a bound on the true optimum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Sparse
from distmech.core.tolerances import CLOSEST_KNOTS
from distmech.planning.population.network import Network
from distmech.planning.population.squares import Quadratic, unit_rows

FIRST_PIECES = 4
"""Of each square. The first grid is coarse, as it is refined only where the solution lies."""
_NEW_KNOTS = np.array([-0.2, 0, 0.2])
"""Around the solution, in widths of its piece. The outer two keep the next solution from slipping just beside it."""


@dataclass(frozen=True)
class Grid:
    """Squares, `weights @ (rows @ flow)**2`, each with the knots at which its approximation is exact."""

    rows: Sparse
    weights: Floats
    knots: list[Floats]

    @staticmethod
    def of(network: Network, objective: Quadratic) -> Grid:
        bent = np.flatnonzero(objective.diagonal)
        rows = sp.vstack([objective.rows, unit_rows(bent, network.size)], format="csr")
        low, high = network.extent(rows)
        knots = np.linspace(low, np.where(high > low, high, low + 1), FIRST_PIECES + 1, axis=1)
        return Grid(rows, np.append(objective.weights, objective.diagonal[bent]), list(knots))

    def excess(self, flow: Floats) -> Floats:
        """How far each approximation lies above its square, at this flow."""
        squares = zip((self.rows @ flow).tolist(), self.weights.tolist(), self.knots, strict=True)
        return np.array([np.interp(at, *above(knots, weight)) - weight * at**2 for at, weight, knots in squares])

    def refined(self, flow: Floats, allowed: float) -> Grid:
        """Exact at this flow, and finer around it, wherever the excess is more than a share of what is `allowed`."""
        knots, points = list(self.knots), self.rows @ flow
        for square in np.flatnonzero(self.excess(flow) > allowed / max(len(knots), 1)).tolist():
            old, point = knots[square], points[square]
            after = int(np.clip(old.searchsorted(point), 1, len(old) - 1))
            new = point + (old[after] - old[after - 1]) * _NEW_KNOTS
            apart = abs(new[:, None] - old).min(axis=1) > CLOSEST_KNOTS * (old[-1] - old[0])
            knots[square] = np.union1d(old, new[apart & (new > old[0]) & (new < old[-1])])
        return Grid(self.rows, self.weights, knots)


def above(knots: Floats, weight: float) -> tuple[Floats, Floats]:
    """The corners of the chords of a convex `weight * x**2`, or of the tangents of a concave one, at these knots."""
    if weight > 0:
        return knots, weight * knots**2
    padded = np.concatenate([knots[:1], knots, knots[-1:]])
    return (padded[:-1] + padded[1:]) / 2, weight * padded[:-1] * padded[1:]

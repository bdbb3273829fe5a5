"""The objective under linear rewards (equation 7), as a linear part and a weighted sum of squares.

It is concave if no weight is positive. Proposition 2 shows that for counts of one pair; for others the Hessian decides.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints, Sparse, owners
from distmech.core.tolerances import POPULATION_ROUNDINGS, UNIT_ROUNDOFF
from distmech.planning.population.hessian import Squares, as_squares
from distmech.planning.population.network import Network


@dataclass(frozen=True)
class Quadratic:
    """`linear @ x + diagonal @ x**2 + weights @ (rows @ x)**2`. The diagonal is never positive.

    Where it stands for a model's rewards, `linear` includes a charge for rounding, so that it is not below them.
    """

    linear: Floats
    diagonal: Floats
    rows: Sparse
    weights: Floats

    @property
    def concave(self) -> bool:
        return not (self.weights > 0).any()

    def value(self, flow: Floats) -> float:
        return float((self.linear + self.diagonal * flow) @ flow + self.weights @ (self.rows @ flow) ** 2)

    def gradient(self, flow: Floats) -> Floats:
        slope = self.linear + 2 * self.diagonal * flow
        return np.asarray(slope + 2 * (self.weights * (self.rows @ flow)) @ self.rows if len(self.weights) else slope)

    def tangent(self, flow: Floats, rounding: float) -> tuple[Floats, float]:
        """The slopes and the constant of a plane above a concave objective, with `rounding` charged to both.

        It touches at `flow`, which need not be a policy's.
        """
        sizes = abs(self.rows)
        bending = -self.diagonal * flow - (self.weights * (sizes @ flow)) @ sizes
        rounding += UNIT_ROUNDOFF * (
            np.diff(self.rows.indptr).max(initial=0) + np.bincount(self.rows.indices).max(initial=0)
        )
        curved = -(self.diagonal * flow) @ flow - self.weights @ (self.rows @ flow) ** 2
        summing = UNIT_ROUNDOFF * (len(flow) + len(self.weights))
        return self.gradient(flow) + 2 * rounding * bending, float(curved + (2 * rounding + summing) * (bending @ flow))

    def straightened(self, low: Floats, high: Floats) -> tuple[Quadratic, float]:
        """With each convex square replaced by its line through `low` and `high`, and the constant that this adds."""
        convex = np.maximum(self.weights, 0)
        linear, kept = self.linear + (convex * (low + high)) @ self.rows, np.flatnonzero(self.weights < 0)
        rounding = UNIT_ROUNDOFF * (len(convex) + POPULATION_ROUNDINGS)
        linear += rounding * ((convex * (abs(low) + abs(high))) @ abs(self.rows))
        constant = float(rounding * (convex @ abs(low * high)) - convex @ (low * high))
        return Quadratic(linear, self.diagonal, self.rows[kept], self.weights[kept]), constant


def _products(network: Network, lines: Ints | None) -> tuple[Floats, Floats, Sparse, Sparse]:
    """The objective as `linear @ x + diagonal @ x**2 + (slopes @ x) @ (counted @ x)`."""
    arrays, size = network.arrays, network.size
    rounding = arrays.rounding
    earned = (arrays.move_reward + rounding * arrays.move_size)[arrays.move]
    earned.ravel()[arrays.next_steps.cell] = 0
    linear = network.gather((earned + arrays.bonus + rounding * arrays.bonus_size) * arrays.weight[:, None])
    gathered = []
    chosen_lines = [(arrays.linear, np.zeros(len(arrays.linear), np.intp))]
    for terms, chosen in chosen_lines + ([] if lines is None else [(arrays.max_of, lines)]):
        kept, variable = network.live(terms)
        line = terms.shape[terms.curve[kept], chosen[kept]]
        line = line * arrays.weight[network.step[variable], None]
        linear += np.bincount(variable, line[:, 1] + rounding * abs(line[:, 1]), size)
        gathered.append((variable, terms.count[kept], line[:, 0]))
    variable, count, slope = map(np.concatenate, zip(*gathered, strict=True))
    own = is_own(network, variable, count)
    diagonal, shared = np.bincount(variable[own], slope[own], size).astype(float), ~own & (slope != 0)
    counts = max(arrays.counts.shape[0], 1)
    keys, key = np.unique(network.step[variable[shared]] * counts + count[shared], return_inverse=True)
    counted = network.counted(*np.divmod(keys, counts))
    slopes = sp.csr_array((slope[shared], (key, variable[shared])), counted.shape)
    # Slopes of opposite signs may have cancelled, which leaves the rounding of the larger.
    rising, falling = (np.bincount(variable, (sign * slope).clip(0), size) for sign in (1, -1))
    linear += 2 * rounding * np.minimum(rising, falling) * arrays.sizes.sum()
    return linear, diagonal, slopes, counted


def quadratic(network: Network, lines: Ints | None = None) -> Quadratic:
    """All the rewards that have no steps. `lines` picks one for each term that is a maximum of lines, or omits them."""
    linear, diagonal, slopes, counted = _products(network, lines)
    parts: list[Squares] = []
    if slopes.shape[0]:
        parts, error = as_squares(slopes, counted, diagonal, network.most[network.row])
        linear += error
    rising = np.flatnonzero(diagonal > 0)
    rows, weights = zip(*parts, (unit_rows(rising, network.size), diagonal[rising]), strict=True)
    rows, weight = sp.vstack(rows, format="csr"), np.concatenate(weights)
    rows.eliminate_zeros()
    kept = np.flatnonzero((weight != 0) & (np.diff(rows.indptr) > 0))
    return Quadratic(linear, np.minimum(diagonal, 0), rows[kept], weight[kept])


def concave_majorant(network: Network) -> Quadratic:
    """A concave objective that no flow's rewards exceed, and that is close to them where the slopes are alike.

    With x at least zero, `(m @ x) * sum(x)` is at least `(sqrt(m) @ x)**2`, as the mean of two slopes is at least their
    geometric mean. A reward that rises with its count is taken at the largest count.
    """
    linear, diagonal, slopes, counted = _products(network, None)
    linear += np.maximum(diagonal, 0) * network.most[network.row] + network.extent(counted)[1] @ slopes.maximum(0)
    roots = (-slopes.minimum(0)).sqrt().multiply(counted).tocsr()
    roots = roots[np.flatnonzero(roots.sum(axis=1))]
    means = roots.sum(axis=1) / np.diff(roots.indptr)
    roots.data /= means[owners(roots.indptr)]
    return Quadratic(linear, np.minimum(diagonal, 0), roots, -(means**2))


def is_own(network: Network, variable: Ints, count: Ints) -> Bools:
    """Whether each count is of the variable's own pair and no other."""
    first, members = network.arrays.counts.indptr, network.arrays.counts.indices
    return np.asarray((np.diff(first)[count] == 1) & (members[first[count]] == network.pair[variable]))


def unit_rows(variables: Ints, size: int) -> Sparse:
    return sp.csr_array((np.ones(len(variables)), variables, np.arange(len(variables) + 1)), (len(variables), size))

"""The objective under linear rewards (equation 7), as a linear part and a weighted sum of squares.

It is concave if no weight is positive. Proposition 2 shows that for counts of one pair; for others the Hessian decides.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners
from distmech.core.tolerances import EQUAL_SLOPES, FLAT_CURVATURE, POPULATION_ROUNDINGS, TINY, UNIT_ROUNDOFF
from distmech.planning.population.network import Network

_MOST_DENSE = 200
"""The most variables whose Hessian is split by its eigenvectors."""
_MOST_ENTRIES = 20_000_000
"""Of the Hessians that are written out. Beyond it, each product is split into two squares by itself."""
_SCALE_STEP = 16.0
"""Variables whose curvatures' roots are within this factor share one scale, so an ordinary block is not scaled."""
_MOST_SCALE_STEPS = 12
"""Enough for slopes from 1e-15 to 1e12."""

Squares = tuple[Sparse, Floats]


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


def as_squares(slopes: Sparse, counted: Sparse, diagonal: Floats, most: Floats) -> tuple[list[Squares], Floats]:
    """The products `(slopes @ x) * (counted @ x)` as squares. What they take in of the diagonal is zeroed there.

    The second result is what a unit of each variable may lose by that, while no variable is above its `most`.
    """
    members = np.diff(counted.indptr)
    highest, lowest = (each.toarray().ravel() for each in (slopes.max(axis=1), slopes.min(axis=1)))
    slope = np.where(highest > 0, highest, lowest)
    uneven = abs(slopes - sp.diags_array(slope) @ counted).max(axis=1).toarray().ravel()
    square = uneven <= EQUAL_SLOPES * abs(slope)
    # The Hessian is block diagonal. A block is doubtful unless each of its products is plainly a concave square.
    touched = (abs(slopes) + counted).tocsr()
    label = connected_components(sp.block_array([[None, touched], [touched.T, None]]), directed=False)[1]
    product_label, variable_label = label[: len(members)], label[len(members) :]
    doubtful = np.zeros(label.max() + 1, bool)
    doubtful[product_label[~square | (slope > 0)]] = doubtful[variable_label[diagonal > 0]] = True

    def hessian(among: Bools) -> Sparse:
        products = np.flatnonzero(among[product_label])
        half = slopes[products].T @ counted[products]
        return ((half + half.T) / 2 + sp.diags_array(diagonal * among[variable_label])).tocsr()

    sizes = np.bincount(variable_label, minlength=len(doubtful))
    scale = _scales(abs(slopes), counted, diagonal, variable_label)
    flat = (FLAT_CURVATURE + POPULATION_ROUNDINGS * UNIT_ROUNDOFF * sizes) * doubtful
    error = 2 * scale * (flat * np.bincount(variable_label, scale * most, len(flat)))[variable_label]
    # Small doubtful blocks are split by their eigenvectors, and large ones by Cholesky if they are concave.
    done = doubtful & (sizes <= _MOST_DENSE) & (sizes > 0)
    done &= sizes[done] @ sizes[done] <= _MOST_ENTRIES
    parts = _by_eigenvectors(hessian(done), variable_label, np.where(done, sizes, 0), scale)
    large = doubtful & ~done
    if large.any() and (np.diff(slopes.indptr) * members.astype(float))[large[product_label]].sum() <= _MOST_ENTRIES:
        factored = _if_concave(hessian(large), np.flatnonzero(large[variable_label]))
        parts, done = parts + factored, done | (large & bool(factored))
    diagonal[done[variable_label]] = 0
    plain, mixed = np.flatnonzero(square & ~done[product_label]), np.flatnonzero(~square & ~done[product_label])
    # The paper's own split: a b = ((a + b) / 2)² - ((a - b) / 2)².
    largest = abs(slopes[mixed]).max(axis=1).toarray().ravel() if len(mixed) else np.zeros(0)
    payers = sp.diags_array(1 / np.where(largest > 0, largest, 1)) @ slopes[mixed]
    split = [((payers + sign * counted[mixed]) / 2, sign * largest) for sign in (1, -1)]
    return [*parts, (counted[plain], slope[plain]), *split], error


def _scales(slopes: Sparse, counted: Sparse, diagonal: Floats, label: Ints) -> Floats:
    """For each variable, at least the root of its row of the Hessian, in size. Divided by these, a block is at most 1.

    So the rounding of one huge slope does not spill over to the variables that it does not touch.
    """
    roots = np.sqrt((counted.sum(axis=1) @ slopes + slopes.sum(axis=1) @ counted) / 2 + abs(diagonal)).clip(TINY)
    largest = np.zeros(label.max() + 1)
    np.maximum.at(largest, label, roots)
    steps = np.floor((np.log(largest[label]) - np.log(roots)) / np.log(_SCALE_STEP))
    return np.asarray(largest[label] * _SCALE_STEP ** -steps.clip(max=_MOST_SCALE_STEPS))


def _by_eigenvectors(hessian: Sparse, label: Ints, sizes: Ints, scale: Floats) -> list[Squares]:
    """Each block of the Hessian that has a size, with those of one size taken together."""
    parts, order = [], label.argsort(kind="stable")
    for size in np.unique(sizes[sizes > 0]).tolist():
        variables = order[sizes[label[order]] == size]
        entries, blocks = hessian[variables][:, variables].tocoo(), np.zeros((len(variables), size))
        blocks[entries.row, entries.col % size] = (
            entries.data / scale[variables[entries.row]] / scale[variables[entries.col]]
        )
        values, vectors = np.linalg.eigh(blocks.reshape(-1, size, size))
        block, which = np.nonzero(abs(values) > FLAT_CURVATURE * abs(values).max(axis=1, keepdims=True))
        members = variables.reshape(-1, size)[block]
        scaled = vectors[block, :, which] * scale[members]
        lengths = np.linalg.norm(scaled, axis=1)
        rows = (
            (scaled / lengths[:, None]).ravel(),
            members.ravel(),
            offsets([size] * len(block)),
        )
        parts.append((sp.csr_array(rows, (len(block), len(label))), values[block, which] * lengths**2))
    return parts


def _if_concave(hessian: Sparse, variables: Ints) -> list[Squares]:
    """The squares of a sparse Cholesky factor, or nothing if there is none."""
    falling = -hessian[variables][:, variables]
    if not (falling.diagonal() > 0).all():
        return []
    try:
        shifted = (falling + sp.diags_array(FLAT_CURVATURE * falling.diagonal())).tocsc()
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return []
    pivots, upper = factors.U.diagonal(), sp.csr_array(factors.U)
    if (factors.perm_r != factors.perm_c).any() or (pivots <= 0).any():
        return []
    rows = upper.data / pivots[owners(upper.indptr)], variables[factors.perm_c.argsort()][upper.indices], upper.indptr
    return [(sp.csr_array(rows, (len(pivots), hessian.shape[0])), -pivots)]

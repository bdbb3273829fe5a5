"""The objective under linear rewards (equation 7), as a linear part and a weighted sum of squares.

It is concave if no weight is positive. Proposition 2 shows that for counts of one pair; for others the Hessian decides.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from distmech.model.arrays import Bools, Floats, Ints, Sparse, offsets, owners
from distmech.planning.population.network import Network

_MOST_DENSE = 200
"""The most variables whose Hessian is split by its eigenvectors."""
_MOST_ENTRIES = 20_000_000
_FLAT = 1e-13
"""A curvature below this share of its neighbours' is rounding."""

_Squares = tuple[Sparse, Floats]


@dataclass(frozen=True)
class Quadratic:
    """`linear @ x + diagonal @ x**2 + weights @ (rows @ x)**2`. The diagonal is never positive."""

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

    def straightened(self, low: Floats, high: Floats) -> tuple[Quadratic, float]:
        """With each convex square replaced by its line through `low` and `high`, and the constant that this adds."""
        convex = np.maximum(self.weights, 0)
        linear, kept = self.linear + (convex * (low + high)) @ self.rows, np.flatnonzero(self.weights < 0)
        return Quadratic(linear, self.diagonal, self.rows[kept], self.weights[kept]), -float(convex @ (low * high))


def quadratic(network: Network, lines: Ints | None = None) -> Quadratic:
    """All the rewards that have no steps. `lines` picks one for each term that is a maximum of lines, or omits them."""
    arrays, size = network.arrays, network.size
    earned = arrays.move_reward[arrays.move]
    earned.ravel()[arrays.next_steps.cell] = 0
    linear, gathered = network.gather((earned + arrays.bonus) * arrays.weight[:, None]), []
    chosen_lines = [(arrays.linear, np.zeros(len(arrays.linear), np.intp))]
    for terms, chosen in chosen_lines + ([] if lines is None else [(arrays.max_of, lines)]):
        kept, variable = network.live(terms)
        line = terms.shape[terms.curve[kept], chosen[kept]]
        line = line * arrays.weight[network.step[variable], None]
        linear += np.bincount(variable, line[:, 1], size)
        gathered.append((variable, terms.count[kept], line[:, 0]))
    variable, count, slope = map(np.concatenate, zip(*gathered, strict=True))
    own = is_own(network, variable, count)
    diagonal, shared = np.bincount(variable[own], slope[own], size).astype(float), ~own & (slope != 0)
    parts = _shared(network, variable[shared], count[shared], slope[shared], diagonal) if shared.any() else []
    rising = np.flatnonzero(diagonal > 0)
    rows, weights = zip(*parts, (unit_rows(rising, size), diagonal[rising]), strict=True)
    rows, weight = sp.vstack(rows, format="csr"), np.concatenate(weights)
    rows.eliminate_zeros()
    kept = np.flatnonzero((weight != 0) & (np.diff(rows.indptr) > 0))
    return Quadratic(linear, np.minimum(diagonal, 0), rows[kept], weight[kept])


def is_own(network: Network, variable: Ints, count: Ints) -> Bools:
    """Whether each count is of the variable's own pair and no other."""
    first, members = network.arrays.counts.indptr, network.arrays.counts.indices
    return np.asarray((np.diff(first)[count] == 1) & (members[first[count]] == network.pair[variable]))


def unit_rows(variables: Ints, size: int) -> Sparse:
    return sp.csr_array((np.ones(len(variables)), variables, np.arange(len(variables) + 1)), (len(variables), size))


def _shared(network: Network, variable: Ints, count: Ints, slope: Floats, diagonal: Floats) -> list[_Squares]:
    """The products `(slopes @ x) * (counted @ x)` as squares. What they take in of the diagonal is zeroed there."""
    keys, key = np.unique(network.step[variable] * network.arrays.counts.shape[0] + count, return_inverse=True)
    counted = network.counted(*np.divmod(keys, network.arrays.counts.shape[0]))
    slopes = sp.csr_array((slope, (key, variable)), counted.shape)
    members = np.diff(counted.indptr)
    mean = slopes.sum(axis=1) / np.maximum(members, 1)
    square = abs(slopes - sp.diags_array(mean) @ counted).sum(axis=1) <= _FLAT * abs(mean) * members
    touched = (abs(slopes) + counted).tocsr()
    label = connected_components(sp.block_array([[None, touched], [touched.T, None]]), directed=False)[1]
    product_label, variable_label = label[: len(keys)], label[len(keys) :]
    doubtful = np.zeros(label.max() + 1, bool)
    doubtful[product_label[~square | (mean > 0)]] = doubtful[variable_label[diagonal > 0]] = True

    def hessian(among: Bools) -> Sparse:
        products = np.flatnonzero(among[product_label])
        half = slopes[products].T @ counted[products]
        return ((half + half.T) / 2 + sp.diags_array(diagonal * among[variable_label])).tocsr()

    sizes = np.bincount(variable_label, minlength=len(doubtful))
    done = doubtful & (sizes <= _MOST_DENSE) & (sizes > 0)
    done &= sizes[done] @ sizes[done] <= _MOST_ENTRIES
    parts = _by_eigenvectors(hessian(done), variable_label, np.where(done, sizes, 0))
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
    return [*parts, (counted[plain], mean[plain]), *split]


def _by_eigenvectors(hessian: Sparse, label: Ints, sizes: Ints) -> list[_Squares]:
    """Each block of the Hessian that has a size, with those of one size taken together."""
    parts, order = [], label.argsort(kind="stable")
    for size in np.unique(sizes[sizes > 0]).tolist():
        variables = order[sizes[label[order]] == size]
        entries, blocks = hessian[variables][:, variables].tocoo(), np.zeros((len(variables), size))
        blocks[entries.row, entries.col % size] = entries.data
        values, vectors = np.linalg.eigh(blocks.reshape(-1, size, size))
        block, which = np.nonzero(abs(values) > _FLAT * abs(values).max(axis=1, keepdims=True))
        rows = (
            vectors[block, :, which].ravel(),
            variables.reshape(-1, size)[block].ravel(),
            offsets([size] * len(block)),
        )
        parts.append((sp.csr_array(rows, (len(block), len(label))), values[block, which]))
    return parts


def _if_concave(hessian: Sparse, variables: Ints) -> list[_Squares]:
    """The squares of a sparse Cholesky factor, or nothing if there is none."""
    falling = -hessian[variables][:, variables]
    if not (falling.diagonal() > 0).all():
        return []
    try:
        shifted = (falling + sp.diags_array(_FLAT * falling.diagonal())).tocsc()
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return []
    pivots, upper = factors.U.diagonal(), sp.csr_array(factors.U)
    if (factors.perm_r != factors.perm_c).any() or (pivots <= 0).any():
        return []
    rows = upper.data / pivots[owners(upper.indptr)], variables[factors.perm_c.argsort()][upper.indices], upper.indptr
    return [(sp.csr_array(rows, (len(pivots), hessian.shape[0])), -pivots)]

"""Products of sums as weighted squares, with no positive weight wherever the Hessian allows."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from distmech.model.arrays import Bools, Floats, Ints, Sparse, offsets, owners

_MOST_DENSE = 200
"""The most variables whose Hessian is split by its eigenvectors."""
_MOST_ENTRIES = 20_000_000
_FLAT = 1e-13
"""A curvature below this share of its neighbours' is rounding."""

Squares = tuple[Sparse, Floats]


def as_squares(slopes: Sparse, counted: Sparse, diagonal: Floats) -> list[Squares]:
    """The products `(slopes @ x) * (counted @ x)` as squares. What they take in of the diagonal is zeroed there."""
    members = np.diff(counted.indptr)
    mean = slopes.sum(axis=1) / np.maximum(members, 1)
    square = abs(slopes - sp.diags_array(mean) @ counted).sum(axis=1) <= _FLAT * abs(mean) * members
    touched = (abs(slopes) + counted).tocsr()
    label = connected_components(sp.block_array([[None, touched], [touched.T, None]]), directed=False)[1]
    product_label, variable_label = label[: len(members)], label[len(members) :]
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


def _by_eigenvectors(hessian: Sparse, label: Ints, sizes: Ints) -> list[Squares]:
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


def _if_concave(hessian: Sparse, variables: Ints) -> list[Squares]:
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

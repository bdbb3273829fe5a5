"""Products of sums as weighted squares, with no positive weight wherever the Hessian allows."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners
from distmech.core.tolerances import EQUAL_SLOPES, FLAT_CURVATURE, POPULATION_ROUNDINGS, TINY, UNIT_ROUNDOFF

_MOST_DENSE = 200
"""The most variables whose Hessian is split by its eigenvectors."""
_MOST_ENTRIES = 20_000_000
"""Of the Hessians that are written out. Beyond it, each product is split into two squares by itself."""
_SCALE_STEP = 16.0
"""Variables whose curvatures' roots are within this factor share one scale, so an ordinary block is not scaled."""
_MOST_SCALE_STEPS = 12
"""Enough for slopes from 1e-15 to 1e12."""

Squares = tuple[Sparse, Floats]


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

"""Newton's equations for a flow through time, solved one step after another.

With the Hessian H and the flow rows A they are `H dx + A' dy = first` and `A dx = second`. H is diagonal apart from the
squares, and a variable is only in the rows of its own step and the next. So `A H⁻¹ A'` is block tridiagonal, with one
dense block of states for each step, however many actions there are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from distmech.core.arrays import Floats, Sparse, offsets, owners, spans
from distmech.core.tolerances import CHOLESKY_SHIFTS
from distmech.planning.population.network import Network
from distmech.planning.population.squares import Quadratic

MOST_ENTRIES = 50_000_000
"""Of all the blocks together."""
_DENSE_ADVANTAGE = 100
"""How many dense multiplications take the time of one sparse."""
_FEW_PRODUCTS = 7
"""With at most this many entries for a variable, their products are worked out once and kept."""

Solve = Callable[[Floats, Floats], tuple[Floats, Floats]]


class _Part(NamedTuple):
    """One step's variables: in its own rows and the next step's, those transposed if sparse, and in its squares."""

    rows: Sparse
    across: Sparse | None
    products: Sparse | None
    folded: Sparse


class Chain:
    """A square that shares no variable with another is folded into H⁻¹. The others join their step's block as rows."""

    def __init__(self, network: Network, objective: Quadratic, tick: Callable[[], None]) -> None:
        self._tick = tick
        squares, softness = objective.rows, -0.5 / objective.weights
        overlaps = (np.bincount(squares.indices, minlength=network.size) > 1)[squares.indices]
        alone = np.bincount(owners(squares.indptr), overlaps, len(softness)) == 0
        step = network.step[squares.indices[squares.indptr[:-1]]]
        folded, joined = np.flatnonzero(alone), np.flatnonzero(~alone)
        folded = folded[step[folded].argsort(kind="stable")]
        self._folded, self._folded_softness = squares[folded], softness[folded]
        self._first_folded = step[folded].searchsorted(np.arange(network.arrays.horizon + 1))
        row_step = np.append(owners(network.first_row), step[joined])
        order = row_step.argsort(kind="stable")
        self._rows = sp.vstack([network.matrix, squares[joined]], "csr")[order] if len(joined) else network.matrix
        self._softness = np.append(np.zeros(len(network.supply)), softness[joined])[order]
        self._is_flow = order < len(network.supply)
        self._sizes = np.bincount(row_step)
        self._first, self._columns = offsets(np.append(self._sizes, 0)), network.first_variable
        self._parts: list[_Part] = []
        for each in range(len(self._sizes)) if self.fits else ():
            tick()
            self._parts.append(self._part(each))

    @property
    def fits(self) -> bool:
        return bool(self._sizes @ self._sizes <= MOST_ENTRIES)

    def _part(self, step: int) -> _Part:
        columns = slice(self._columns[step], self._columns[step + 1])
        rows = self._rows[self._first[step] : self._first[step + 2], columns]
        folded = self._folded[self._first_folded[step] : self._first_folded[step + 1], columns].T.tocsr()
        if step and _same(rows, self._parts[-1].rows):
            return self._parts[-1]._replace(folded=folded)
        across, side = rows.T.tocsr(), rows.shape[0]
        lengths = np.diff(across.indptr).astype(np.intp)
        if lengths @ lengths <= _FEW_PRODUCTS * across.nnz:
            column = owners(across.indptr)
            left, right = np.arange(across.nnz).repeat(lengths[column]), spans(across.indptr[column], lengths[column])
            places = across.indices[left] * side + across.indices[right]
            entries = across.data[left] * across.data[right], places, offsets(lengths**2)
            return _Part(rows, across, sp.csc_array(entries, (side**2, len(lengths))), folded)
        sparse = lengths @ lengths * _DENSE_ADVANTAGE < side**2 * float(len(lengths))
        return _Part(rows, across if sparse else None, None, folded)

    def _gram(self, step: int, inverse: Floats, shrink: Floats) -> Floats:
        part, across, products, folded = self._parts[step]
        scales = inverse[self._columns[step] : self._columns[step + 1]]
        if products is None or folded.shape[1]:
            scaled = sp.csr_array((part.data * scales[part.indices], part.indices, part.indptr), part.shape)
        if products is not None:
            gram = (products @ scales).reshape(part.shape[0], -1)
        else:
            gram = scaled.toarray() @ part.toarray().T if across is None else (scaled @ across).toarray()
        if folded.shape[1]:
            through = scaled @ folded
            through.data *= np.sqrt(shrink[self._first_folded[step] :][through.indices])
            if across is None:
                through = through.toarray()
                return np.asarray(gram - through @ through.T)
            gram -= (through @ through.T).toarray()
        return np.asarray(gram)

    def factor(self, inverse: Floats) -> Solve:
        """`inverse` is that of the Hessian's diagonal. Raises LinAlgError if rounding has ruined a block."""
        rows, first, folded = self._rows, self._first, self._folded
        # The folded squares are rank-one changes of a diagonal, which the Sherman-Morrison formula inverts.
        shrink = 1 / (self._folded_softness + folded.power(2) @ inverse)
        # Block Cholesky, forwards in time. `carried` is the Schur complement that a step leaves to the next.
        factors, links, carried = [], [], np.zeros((self._sizes[0],) * 2)
        for step, size in enumerate(self._sizes):
            self._tick()
            gram = self._gram(step, inverse, shrink)
            factors.append(_cholesky(gram[:size, :size] + carried, self._softness[first[step] : first[step + 1]]))
            links.append(blas.dtrsm(1.0, factors[-1], gram[:size, size:], lower=1))
            carried = gram[size:, size:] - links[-1].T @ links[-1]

        def divide(vector: Floats) -> Floats:
            vector = inverse * vector
            return vector - inverse * ((shrink * (folded @ vector)) @ folded) if len(shrink) else vector

        def solve(upper: Floats, lower: Floats) -> tuple[Floats, Floats]:
            prices = rows @ divide(upper)
            prices[self._is_flow] -= lower
            # Substitute forwards and then backwards. The blocks are views, so this writes into `prices`.
            blocks = np.split(prices, first[1:-1])
            for step, (factor, link) in enumerate(zip(factors, links, strict=True)):
                blocks[step][:] = blas.dtrsv(factor, blocks[step], lower=1)
                blocks[step + 1] -= blocks[step] @ link
            for step in reversed(range(len(factors))):
                rest = blocks[step] - links[step] @ blocks[step + 1]
                blocks[step][:] = blas.dtrsv(factors[step], rest, lower=1, trans=1)
            return divide(upper - prices @ rows), prices[self._is_flow]

        return solve


def _same(one: Sparse, other: Sparse) -> bool:
    parts = ("shape", "indptr", "indices", "data")
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)


def _cholesky(block: Floats, softness: Floats) -> Floats:
    diagonal = abs(block.diagonal()) + softness
    for share in CHOLESKY_SHIFTS:
        np.fill_diagonal(block, diagonal * (1 + share))
        factor, fault = lapack.dpotrf(block, lower=1)
        if not fault:
            return np.asarray(factor)
    raise np.linalg.LinAlgError

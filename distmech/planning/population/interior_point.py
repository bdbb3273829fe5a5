"""Two interior-point methods for the best flow under a concave objective. Neither proves anything by itself.

One is Clarabel. The other solves Newton's equations one step of time after another. With the Hessian H and the flow
rows A they are `H dx + A' dy = first` and `A dx = second`. H is diagonal apart from the squares, and a variable is only
in the rows of its own step and the next. So `A H⁻¹ A'` is block tridiagonal, with one dense block of states for each
step, however many actions there are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from distmech.core.arrays import Floats, Sparse, offsets, owners, spans
from distmech.core.tolerances import CHOLESKY_SHIFTS, INTERIOR_FINEST, INTERIOR_LEAST_SCALE, TINY
from distmech.optimize.running import Watcher
from distmech.planning.population.network import Network
from distmech.planning.population.squares import Quadratic

_MOST_ITERATIONS = 120
"""The method needs some tens. After this many, rounding has stopped its progress."""
_MANY_VARIABLES = 3000
"""With more, one of Clarabel's iterations can take a second."""
_LARGEST_LOSS = 1e4
"""In a rescaled program. An action that loses this much is as good as forbidden, and more would spoil the scale."""
_STIFFEST = 1e8
"""The same for a curvature, which lets through only the inverse of itself."""
_STEP_TO_BOUNDARY = 0.995
"""The share of the longest step that is taken, which keeps the iterate strictly inside."""
_SCALE_SAMPLE = 1000
"""About this many rewards are enough to find a typical one."""

MOST_ENTRIES = 50_000_000
"""Of all the blocks together."""
_DENSE_ADVANTAGE = 100
"""How many dense multiplications take the time of one sparse."""
_FEW_PRODUCTS = 7
"""With at most this many entries for a variable, their products are worked out once and kept."""

Solve = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Iterate(NamedTuple):
    """A rough flow, what a little more of each variable would lose, both scaled, and a guess at the gap."""

    flow: Floats
    loss: Floats
    gap: float


@dataclass(frozen=True)
class ScaledProgram:
    """The program in units that make a typical flow and a typical reward 1, whatever the size of the population."""

    network: Network
    objective: Quadratic
    supply: Floats
    agents: float
    """The unit of flow."""
    softened: Floats | float = 1.0
    """For each variable, the share of its own curvature that the program keeps."""

    @staticmethod
    def of(network: Network, objective: Quadratic) -> ScaledProgram:
        agents = network.supply.sum() * (network.step[-1] + 1) / network.size
        curved = abs(objective.gradient(np.full(network.size, agents)) - objective.linear)
        sizes = abs(objective.linear) + curved
        reward = float(np.median(sizes[sizes > 0][:: 1 + network.size // _SCALE_SAMPLE])) if sizes.any() else 1.0
        bend = agents / reward
        scaled = Quadratic(
            objective.linear / reward, objective.diagonal * bend, objective.rows, objective.weights * bend
        )
        return ScaledProgram(network, scaled, network.supply / agents, agents)

    def around(self, objective: Quadratic, flow: Floats, reward: float) -> ScaledProgram:
        """The true `objective` again, with `reward` as the unit, and capped where it is far too low to matter.

        Every flow earns the same from prices on the rows. Without those of this good flow, prizes vanish, and only
        losses can be large.
        """
        gradient = objective.gradient(flow)
        curved, bend = (gradient - objective.linear) / reward, self.agents / reward
        linear = np.maximum(-self.network.best_response(gradient).loss / reward - curved, -_LARGEST_LOSS)
        diagonal = objective.diagonal * bend
        softened = _STIFFEST / np.maximum(-diagonal, _STIFFEST)
        scaled = Quadratic(linear, diagonal * softened, objective.rows, objective.weights * bend)
        return replace(self, objective=scaled, softened=softened)


def by_chain(program: ScaledProgram, chain: NewtonSystem, enough: Callable[[Iterate], bool]) -> None:
    """Mehrotra's (1992) predictor and corrector, until `enough` says so or rounding stops the progress.

    x is the flow, y has the prices of the rows, and z the dual slacks: what a little more of each variable would lose.
    """
    matrix, objective, size = program.network.matrix, program.objective, program.network.size
    x = np.ones(size)
    y = np.zeros(len(program.supply))
    z = np.maximum(-objective.gradient(x), 0) + 1
    for _ in range(_MOST_ITERATIONS):
        gradient = objective.gradient(x)
        primal_residual = program.supply - matrix @ x
        reduced_cost = gradient - y @ matrix
        complementarity = float(x @ z)
        gap = complementarity / (abs(float(gradient @ x)) + INTERIOR_LEAST_SCALE * size)
        if not np.isfinite(gap) or enough(Iterate(x, z, gap)) or complementarity < INTERIOR_FINEST * size:
            return
        ratio = z / x
        try:
            solve = chain.factor(1 / (ratio - 2 * objective.diagonal))
        except np.linalg.LinAlgError:
            return

        # The predictor aims at a complementarity of zero.
        dx = solve(reduced_cost, primal_residual)[0]
        dz = -z - ratio * dx
        length = min(1.0, _longest_step(x, dx), _longest_step(z, dz))

        # The corrector centres more, the more complementarity that step would leave, and undoes its second-order term.
        share_left = (1 - length) + length**2 * float(dx @ dz) / complementarity
        sigma = min(share_left, 1.0) ** 3
        centring = (sigma * complementarity / size - length * dx * dz) / x
        dx, dy = solve(reduced_cost + centring, primal_residual)
        dz = centring - z - ratio * dx
        length = min(1.0, _STEP_TO_BOUNDARY * min(_longest_step(x, dx), _longest_step(z, dz)))
        x = x + length * dx
        y = y + length * dy
        z = z + length * dz


def _longest_step(positive: Floats, change: Floats) -> float:
    """How far along the change all stay positive."""
    return 1 / max(-float((change / positive).min()), TINY)


def by_clarabel(program: ScaledProgram, gap: float, tick: Callable[[], None]) -> Iterate:
    """The general solver, with one more variable for each square."""
    import clarabel

    objective, size, squares = program.objective, program.network.size, len(program.objective.weights)
    hessian = sp.diags_array(-2 * np.append(objective.diagonal, objective.weights), format="csc")
    blocks = [[program.network.matrix, None], [objective.rows, -sp.eye_array(squares)], [-sp.eye_array(size), None]]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = gap
    solver: Any = clarabel.DefaultSolver(
        hessian,
        np.append(-objective.linear, np.zeros(squares)),
        sp.block_array(blocks, format="csc"),
        np.append(program.supply, np.zeros(squares + size)),
        [clarabel.ZeroConeT(len(program.supply) + squares), clarabel.NonnegativeConeT(size)],
        settings,
    )
    watcher = Watcher(tick, apart=size >= _MANY_VARIABLES)
    solver.set_termination_callback(lambda info: watcher.must_stop())
    solution = watcher.run(solver.solve)
    return Iterate(np.nan_to_num(solution.s[-size:], posinf=0), np.nan_to_num(solution.z[-size:]), 0.0)


class _StepBlock(NamedTuple):
    """One step's variables: in its own rows and the next step's, those transposed if sparse, and in its squares."""

    rows: Sparse
    across: Sparse | None
    products: Sparse | None
    folded: Sparse


class NewtonSystem:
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
        self._parts: list[_StepBlock] = []
        for each in range(len(self._sizes)) if self.fits else ():
            tick()
            self._parts.append(self._part(each))

    @property
    def fits(self) -> bool:
        return bool(self._sizes @ self._sizes <= MOST_ENTRIES)

    def _part(self, step: int) -> _StepBlock:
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
            return _StepBlock(rows, across, sp.csc_array(entries, (side**2, len(lengths))), folded)
        sparse = lengths @ lengths * _DENSE_ADVANTAGE < side**2 * float(len(lengths))
        return _StepBlock(rows, across if sparse else None, None, folded)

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

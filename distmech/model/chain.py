"""What a fixed policy does: its values, its occupancy, and where it can go (Dolgov 2006, section 2.1).

Each block is solved by the method that suits it, on its own, so that its answer does not depend on its company.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import bicgstab, splu

from distmech.model.arrays import Bools, Floats, Ints, Sparse, offsets, spans
from distmech.model.flow import Flow

DENSE_STATES = 128
"""Blocks up to this size are solved as stacks of dense matrices."""
BAND = 16
"""A block whose steps change the state's number by at most this is solved as a band matrix."""
_DENSE_ENTRIES = 1 << 18
_FACTOR_STATES = 2000
"""Larger blocks may fill in when factorised, so they get an iterative method first."""
_ITERATIONS = 300
_RESIDUAL = 1e-13
_NEGLIGIBLE = 1e-22
_TINY = 1e-300


class Chain:
    """The Markov chains that `policy`, one pair per state, makes of a flow's blocks."""

    def __init__(self, flow: Flow, policy: Ints) -> None:
        self.flow, self.policy = flow, policy
        first = flow.moves.indptr[policy]
        self._count: Ints = flow.moves.indptr[policy + 1] - first
        self.tail: Ints = np.arange(len(policy)).repeat(self._count) if flow.forks else self._count.nonzero()[0]
        entries = spans(first, self._count) if flow.forks else first[self.tail]
        self.head: Ints = flow.moves.indices[entries]
        self.weight: Floats = flow.moves.data[entries]

    def values(self, guess: Floats | None = None) -> Floats:
        """The expected total reward from each state. The policy must end."""
        values = self.flow.reward[self.policy]
        if self.flow.forks:
            return self._refined(self._solve(values, guess, transpose=False), values)
        for successor, weight in self._leaps():
            values += weight * values[successor]
        return values

    def occupancy(self) -> Floats:
        """The expected visits to each state: above zero exactly where the policy can go, however rarely."""
        visits = self.flow.start.copy()
        if self.flow.forks:
            visits = self._solve(visits, None, transpose=True)
        else:
            for successor, weight in self._leaps():
                visits += np.bincount(successor, weight * visits, len(visits))
        return np.where(self.reached(), np.maximum(visits, _TINY), 0.0)

    def reached(self) -> Bools:
        """The states that can be visited from the start."""
        count, starts = len(self.policy), self.flow.start.nonzero()[0]
        heads = np.concatenate([self.head, starts])
        graph = sp.csr_array(
            (np.ones(len(heads)), heads, offsets(np.append(self._count, len(starts)))), (count + 1,) * 2
        )
        reached = np.zeros(count + 1, bool)
        reached[breadth_first_order(graph, count, return_predecessors=False)] = True
        return reached[:-1]

    def endless(self) -> Bools:
        """The states of loops that the policy never leaves. The policy ends if there are none."""
        if not self.flow.may_loop:
            return np.zeros(len(self.policy), bool)
        count, component = connected_components(self._matrix, connection="strong")
        closed = np.ones(count, bool)
        closed[component[self.flow.leak[self.policy] > 0]] = False
        closed[component[self.tail[component[self.tail] != component[self.head]]]] = False
        return np.asarray(closed[component])

    @cached_property
    def _matrix(self) -> Sparse:
        return sp.csr_array((self.weight, self.head, offsets(self._count)), (len(self.policy),) * 2)

    @cached_property
    def _system(self) -> Sparse:
        return sp.eye_array(len(self.policy), format="csr") - self._matrix

    def _leaps(self) -> Iterator[tuple[Ints, Floats]]:
        """Where each state is after 1, 2, 4, ... steps, and with what weight, if each has one next state."""
        successor, weight = np.arange(len(self.policy)), np.zeros(len(self.policy))
        successor[self.tail], weight[self.tail] = self.head, self.weight
        for _ in range(64):
            yield successor, weight
            weight = weight * weight[successor]
            if weight[weight.argmax()] < _NEGLIGIBLE:
                return
            successor = successor[successor]

    def _refined(self, values: Floats, reward: Floats) -> Floats:
        """Correct the blocks where a huge value, such as a rare disaster's, has swamped the digits of small ones."""
        residual = reward + self._matrix @ values - values
        worth = abs(self.flow.per_block(self.flow.start * values))[self.flow.state_block]
        swamped = abs(residual) > _RESIDUAL * (abs(reward) + abs(values) + worth) + _TINY
        if not swamped.any():
            return values
        blocks = self.flow.per_block(swamped.astype(float)) > 0
        return values + self._solve(residual, None, transpose=False, only=blocks)

    def _solve(self, right: Floats, guess: Floats | None, *, transpose: bool, only: Bools | bool = True) -> Floats:
        """Solve (I − P) x = right, or its transpose, block by block. Blocks outside `only` get zeros."""
        first, answer = self.flow.first_state, np.zeros(len(right))
        sizes = np.diff(first) * only
        for size in np.unique(sizes[(sizes > 0) & (sizes <= DENSE_STATES)]).tolist():
            alike, step = (sizes == size).nonzero()[0], _DENSE_ENTRIES // size**2
            for at in range(0, len(alike), step):
                states = first[alike[at : at + step], None] + np.arange(size)
                systems = self._dense_systems(states)
                answer[states] = np.linalg.solve(systems.mT if transpose else systems, right[states, None])[..., 0]
        for block in (sizes > DENSE_STATES).nonzero()[0].tolist():
            part = slice(first[block], first[block + 1])
            answer[part] = self._solve_sparse(block, right[part], None if guess is None else guess[part], transpose)
        return answer

    def _solve_sparse(self, block: int, right: Floats, guess: Floats | None, transpose: bool) -> Floats:
        first, stop = self.flow.first_state[block : block + 2]
        entries = slice(*self._matrix.indptr[[first, stop]])
        row, column = (ends[entries] - first for ends in (self.tail, self.head)[:: -1 if transpose else 1])
        if abs(row - column).max(initial=0) <= BAND:
            return _solve_banded(row, column, self.weight[entries], right)
        system = self._system if self.flow.blocks == 1 else self._system[first:stop, first:stop]
        if len(right) > _FACTOR_STATES and block not in self.flow.slow_blocks:
            answer = _iterate(system.T.tocsr() if transpose else system, right, guess)
            if answer is not None:
                return answer
            self.flow.slow_blocks.add(block)
        # The matrix is diagonally dominant, so its diagonal makes stable pivots.
        factors = splu(system.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1)
        return np.asarray(factors.solve(right, "N" if transpose else "T"))

    def _dense_systems(self, states: Ints) -> Floats:
        blocks, size = states.shape
        rows = states.ravel()
        count = self._count[rows]
        entries = spans(self._matrix.indptr[rows], count)
        systems = np.zeros((blocks, size, size))
        cells = (np.arange(len(rows)) * size - states[:, 0].repeat(size)).repeat(count) + self.head[entries]
        systems.reshape(-1)[cells] = -self.weight[entries]
        systems.reshape(blocks, -1)[:, :: size + 1] += 1
        return systems


def _solve_banded(row: Ints, column: Ints, weight: Floats, right: Floats) -> Floats:
    below, above = int((row - column).max(initial=0)), int((column - row).max(initial=0))
    band = np.zeros((below + above + 1, len(right)))
    band[above + row - column, column] = -weight
    band[above] += 1
    return np.asarray(solve_banded((below, above), band, right, overwrite_ab=True, check_finite=False))


def _iterate(system: Sparse, right: Floats, guess: Floats | None) -> Floats | None:
    """BiCGSTAB, refined down to rounding error. None if it does not get there."""
    if not right.any():
        return right
    # The method breaks down on a residual that is zero almost everywhere, as a start distribution is.
    answer = np.full(len(right), abs(right).mean()) if guess is None else guess.copy()
    for _ in range(5):
        residual = right - system @ answer
        size = abs(residual).max()
        if size <= 2e-15 * abs(answer).max():
            return answer
        with np.errstate(all="ignore"):
            step, unconverged = bicgstab(system, residual / size, rtol=1e-8, maxiter=_ITERATIONS)
        if unconverged > 0 or not np.isfinite(step).all():
            break
        answer += size * step
    return None

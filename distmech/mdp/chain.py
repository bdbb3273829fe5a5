"""What a fixed policy does: its values, its occupancy, and where it can go (Dolgov 2006, section 2.1).

Each block is solved by the method that suits it, on its own, so that its answer does not depend on its company. A block
that is slow to end is solved again without subtraction.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_banded
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import bicgstab, splu

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, spans
from distmech.core.tolerances import (
    CHAIN_RESIDUAL,
    DATA_ROUNDINGS,
    EVALUATION_ERROR,
    HOPELESS_STEPS,
    KRYLOV_RESIDUAL,
    KRYLOV_STEP,
    LEAST_PIVOT,
    NEGLIGIBLE_WEIGHT,
    SLOW_STEPS,
    TINY,
    UNIT_ROUNDOFF,
)
from distmech.mdp.elimination import Elimination, TooMuchFill, too_slow
from distmech.mdp.flow import Flow

DENSE_STATES = 99
"""Blocks up to this size are solved as stacks of dense matrices. OpenBLAS would start threads for a larger one, and
on a busy machine those take a thousand times as long."""
BAND = 16
"""A block whose steps change the state's number by at most this is solved as a band matrix."""
_DENSE_ENTRIES = 1 << 18
_FACTOR_STATES = 2000
"""Larger blocks may fill in when factorised, so they get an iterative method first."""
_ITERATIONS = 300
_ELIMINATED_STATES = 1 << 14
"""Small blocks are eliminated together, about this many states at a time."""


class Evaluation(NamedTuple):
    """What a policy earns from the start, in each block."""

    value: Floats
    magnitude: Floats
    """What it would earn if every reward counted by its size."""
    error: Floats
    """A limit on the error of `value`."""


class Chain:
    """The Markov chains that `policy`, one pair per state, makes of a flow's blocks."""

    def __init__(self, flow: Flow, policy: Ints) -> None:
        self.flow, self.policy = flow, policy
        first = flow.moves.indptr[policy]
        self._count: Ints = flow.entry_count[policy]
        self.tail: Ints = np.arange(len(policy)).repeat(self._count) if flow.forks else self._count.nonzero()[0]
        entries = spans(first, self._count) if flow.forks else first[self.tail]
        self.head: Ints = flow.moves.indices[entries]
        self.weight: Floats = flow.moves.data[entries]

    def values(self, guess: Floats | None = None) -> Floats:
        """The expected total reward from each state. The policy must end."""
        return self._totals(self.flow.reward[self.policy], guess)

    def occupancy(self) -> Floats:
        """The expected visits to each state: above zero exactly where the policy can go, however rarely."""
        visits, steps = self._solve(self.flow.start, None, transpose=True)
        for states, factors in self._slow_parts(steps):
            visits[states] = factors.visits(self.flow.start[states])
        # Without forks nothing is subtracted, so the visits can only miss a state that is very far on.
        if not self.flow.forks and steps is None and ((visits > 0)[self.head] >= (visits > 0)[self.tail]).all():
            return visits
        return np.where(self.reached(), np.maximum(visits, TINY), 0.0)

    def evaluate(self, occupancy: Floats | None = None) -> Evaluation:
        """What the policy, which must end, earns from the start, with a limit on the error. The `occupancy` may be
        given if it is known."""
        flow, visits = self.flow, self.occupancy() if occupancy is None else occupancy
        reached = visits > 0
        reward = np.where(reached, flow.reward[self.policy], 0.0)
        values = self._totals(reward, None)
        residual, rounding = self._residual(reward, values)
        # The error is the expected total of the residuals. Doubling it covers the error of the visits themselves.
        error = 2 * flow.per_block(visits * (abs(residual) + rounding))
        magnitude = flow.per_block(visits * abs(reward))
        summing = UNIT_ROUNDOFF * (DATA_ROUNDINGS + flow.per_block(np.sign(flow.start)))
        for states, factors in self._eliminated(error > EVALUATION_ERROR * magnitude):
            blocks, place = np.unique(flow.state_block[states], return_inverse=True)
            limit = np.bincount(place, factors.rounding * reached[states]) * magnitude[blocks]
            better = (limit < error[blocks])[place]
            values[states[better]] = factors.values(reward[states])[better]
            error[blocks] = np.minimum(error[blocks], limit)
        return Evaluation(flow.per_block(flow.start * values) + 0.0, magnitude, error + summing * magnitude)

    def values_with_errors(self) -> tuple[Floats, Floats, Floats]:
        """For every state, reached or not: its value, a limit on that value's error, and its magnitude."""
        reward = self.flow.reward[self.policy]
        values, magnitude, error = np.zeros((3, len(reward)))
        left = np.ones(len(reward), bool)
        small = np.diff(self.flow.first_state) <= DENSE_STATES
        for states, factors in self._eliminated(small | (self._steps > SLOW_STEPS)):
            values[states], magnitude[states] = factors.values(reward[states]), factors.values(abs(reward[states]))
            block = self.flow.state_block[states]
            error[states], left[states] = np.bincount(block, factors.rounding)[block] * magnitude[states], False
        if left.any():
            values[left], magnitude[left] = self.values()[left], abs(self._totals(abs(reward), None))[left]
            residual, rounding = self._residual(reward, values)
            error[left] = 2 * abs(self._totals(abs(residual) + rounding, None))[left]
        return values, error, magnitude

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
            if weight[weight.argmax()] < NEGLIGIBLE_WEIGHT:
                return
            successor = successor[successor]

    def _totals(self, reward: Floats, guess: Floats | None) -> Floats:
        values, steps = self._solve(reward, guess, transpose=False)
        if self.flow.forks:
            values = self._refined(values, reward)
        for states, factors in self._slow_parts(steps):
            values[states] = factors.values(reward[states])
        return values

    def _residual(self, reward: Floats, values: Floats) -> tuple[Floats, Floats]:
        """How far the values are from solving each state's equation, and a limit on the rounding in that figure."""
        count = len(values)
        ahead = self.weight * (values[self.head] - values[self.tail])
        ending = self.flow.leak[self.policy] * values
        size = abs(reward) + abs(ending) + np.bincount(self.tail, abs(ahead), count)
        residual = reward - ending + np.bincount(self.tail, ahead, count)
        return residual, UNIT_ROUNDOFF * (DATA_ROUNDINGS + 3 + 2 * self._count) * size

    def _refined(self, values: Floats, reward: Floats) -> Floats:
        """Correct the blocks where a huge value, such as a rare disaster's, has swamped the digits of small ones."""
        residual = reward + self._matrix @ values - values
        worth = abs(self.flow.per_block(self.flow.start * values))[self.flow.state_block]
        swamped = abs(residual) > CHAIN_RESIDUAL * (abs(reward) + abs(values) + worth) + TINY
        if not swamped.any():
            return values
        blocks = self.flow.per_block(swamped.astype(float)) > 0
        return values + self._solve(residual, None, transpose=False, only=blocks)[0]

    @cached_property
    def _steps(self) -> Floats:
        steps = self._solve(np.zeros(len(self.policy)), None, transpose=False)[1]
        return np.zeros(self.flow.blocks) if steps is None else steps

    def _slow_parts(self, steps: Floats | None) -> Iterator[tuple[Ints, Elimination]]:
        """The blocks that take too many `steps` for Gaussian elimination. Raises TooLargeError if one is hopeless."""
        if steps is None or not (steps > SLOW_STEPS).any():
            return
        hopeless, sizes = steps > HOPELESS_STEPS, np.diff(self.flow.first_state)
        for states, factors in self._eliminated(steps > SLOW_STEPS):
            in_range = factors.values(np.ones(len(states))) < 1 / LEAST_PIVOT
            if not in_range.all():
                raise too_slow(1 / LEAST_PIVOT, int(sizes[self.flow.state_block[states[in_range.argmin()]]]))
            hopeless[self.flow.state_block[states]] = False
            yield states, factors
        if hopeless.any():
            raise too_slow(HOPELESS_STEPS, int(sizes[hopeless.argmax()]))

    def _eliminated(self, blocks: Bools) -> Iterator[tuple[Ints, Elimination]]:
        """The states of these blocks, some at a time, with their factors. Those with too much fill are left out."""
        if not blocks.any():
            return
        first, sizes = self.flow.first_state, np.diff(self.flow.first_state)
        small = (blocks & (sizes <= DENSE_STATES)).nonzero()[0]
        batch = sizes[small].cumsum() // _ELIMINATED_STATES
        batches = [small[batch == each] for each in np.unique(batch)]
        for some in *batches, *(blocks & (sizes > DENSE_STATES)).nonzero()[0][:, None]:
            if int(some[0]) in self.flow.filling_blocks:
                continue
            states = spans(first[some], sizes[some])
            moves = self._matrix if len(states) == len(self.policy) else self._matrix[states][:, states]
            try:
                yield states, Elimination(moves, self.flow.leak[self.policy[states]])
            except TooMuchFill:
                self.flow.filling_blocks.add(int(some[0]))

    def _solve(
        self, right: Floats, guess: Floats | None, *, transpose: bool, only: Bools | bool = True
    ) -> tuple[Floats, Floats | None]:
        """Solve (I − P) x = right, or its transpose, by the quickest method. Blocks outside `only` get zeros.

        Unless the discount already limits them, it also gives each block's expected steps, as a sign of lost digits.
        """
        if self.flow.least_leak * SLOW_STEPS >= 1:
            return self._solve_sides(right[None], guess, transpose, only)[0], None
        answer, steps = self._solve_sides(np.stack([right, np.ones(len(right))]), guess, transpose, only)
        sound = (steps > 0) & np.isfinite(answer)
        most = np.maximum.reduceat(np.where(sound, steps, np.inf), self.flow.first_state[:-1])
        return np.where(sound, answer, 0.0), most

    def _solve_sides(self, sides: Floats, guess: Floats | None, transpose: bool, only: Bools | bool) -> Floats:
        """The same for a right-hand side in each row. A block that rounding has made singular gets zeros."""
        if not self.flow.forks:
            answers = sides.copy()
            rows = list(answers)
            for successor, weight in self._leaps():
                for row in rows:
                    row += np.bincount(successor, weight * row, len(row)) if transpose else weight * row[successor]
            return answers
        first, answers = self.flow.first_state, np.zeros(sides.shape)
        sizes = np.diff(first) * only
        for size in np.unique(sizes[(sizes > 0) & (sizes <= DENSE_STATES)]).tolist():
            alike, step = (sizes == size).nonzero()[0], _DENSE_ENTRIES // size**2
            for at in range(0, len(alike), step):
                states = first[alike[at : at + step], None] + np.arange(size)
                systems = self._dense_systems(states)
                with contextlib.suppress(np.linalg.LinAlgError):
                    answers.T[states] = np.linalg.solve(systems.mT if transpose else systems, sides.T[states])
        for block in (sizes > DENSE_STATES).nonzero()[0].tolist():
            part = slice(first[block], first[block + 1])
            with contextlib.suppress(np.linalg.LinAlgError, RuntimeError):
                near = None if guess is None else guess[part]
                answers[:, part] = self._solve_sparse(block, sides[:, part], near, transpose)
        return answers

    def _solve_sparse(self, block: int, sides: Floats, guess: Floats | None, transpose: bool) -> Floats:
        first, stop = self.flow.first_state[block : block + 2]
        entries = slice(*self._matrix.indptr[[first, stop]])
        row, column = (ends[entries] - first for ends in (self.tail, self.head)[:: -1 if transpose else 1])
        if abs(row - column).max(initial=0) <= BAND:
            return _solve_banded(row, column, self.weight[entries], sides.T).T
        system = self._system if self.flow.blocks == 1 else self._system[first:stop, first:stop]
        if stop - first > _FACTOR_STATES and block not in self.flow.unconverged_blocks:
            matrix = system.T.tocsr() if transpose else system
            answers = [_iterate(matrix, side, near) for side, near in zip(sides, (guess, None), strict=False)]
            if all(answer is not None for answer in answers):
                return np.array(answers)
            self.flow.unconverged_blocks.add(block)
        # The matrix is diagonally dominant, so its diagonal makes stable pivots.
        factors = splu(system.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1)
        return np.asarray(factors.solve(sides.T, "N" if transpose else "T").T)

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
    below = int((row - column).max(initial=0))
    above = int((column - row).max(initial=0))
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
        if size <= KRYLOV_RESIDUAL * abs(answer).max():
            return answer
        with np.errstate(all="ignore"):
            step, unconverged = bicgstab(system, residual / size, rtol=KRYLOV_STEP, maxiter=_ITERATIONS)
        if unconverged > 0 or not np.isfinite(step).all():
            break
        answer += size * step
    return None

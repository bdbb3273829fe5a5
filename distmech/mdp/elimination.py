"""Solving one Markov chain's equations without subtraction (Grassmann, Taksar and Heyman 1985).

Gaussian elimination finds a pivot as 1 less the chance of coming back, which cancels when the chain is slow to end.
Here it is the sum of the chances of going elsewhere. Every number then has a small relative error, however many steps
the chain takes.

The limit on that error comes from the matrix-tree theorem: expected visits are ratios of polynomials with positive
coefficients, of degree one in each state's chances. So changing one state's chances by a relative e changes any
expected visits by at most about 2e (O'Cinneide 1993), and each rounding is such a change.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import splu

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import DATA_ROUNDINGS, HOPELESS_STEPS, LEAST_PIVOT, SLOW_STEPS, UNIT_ROUNDOFF

_FEW_STATES = 96
"""So few are quicker to eliminate as a dense matrix, whatever their zeros."""
_DENSE_SHARE = 0.1
"""The rest is eliminated as a dense matrix once this share of its entries is filled."""
_MOST_DENSE_STATES = 4000
_MOST_ENTRIES = 3_000_000
"""With more fill than this, the dense remainder would be too large as well."""
_PANEL = 64
"""The pivots whose updates are applied by one matrix product."""
_GOLDEN = (5**0.5 - 1) / 2


class TooMuchFill(Exception):
    """The chain is too large and too well connected to eliminate."""


class _Round(NamedTuple):
    """States that have no move between them, eliminated together."""

    gone: Ints
    kept: Ints
    pivot: Floats
    entering: Sparse
    """Kept × gone."""
    leaving: Sparse
    """Gone × kept, divided by the pivots."""


class Elimination:
    """The factors of I − `moves`, where each row lacks its `leak` of 1. The chain must end from every state.

    The diagonal of `moves` is never read, so a chance of staying that has lost digits does no harm.
    """

    def __init__(self, moves: Sparse, leak: Floats) -> None:
        moves, states = without_diagonal(moves), np.arange(len(leak))
        self.rounding: Floats = 2 * UNIT_ROUNDOFF * (DATA_ROUNDINGS + 2.0 * np.diff(moves.indptr))
        """Summed over the states that a start can reach, it limits the relative error of any answer from there to a
        right-hand side of one sign. It is infinite where the chain is so slow that a pivot underflows."""
        self._rounds: list[_Round] = []
        most_entries = max(_MOST_ENTRIES, 2 * moves.nnz)
        while len(states) > _FEW_STATES and moves.nnz < _DENSE_SHARE * len(states) ** 2:
            if moves.nnz > most_entries:
                raise TooMuchFill
            moves, leak, states = self._eliminate_some(moves, leak, states)
        if len(states) > _MOST_DENSE_STATES:
            raise TooMuchFill
        self._core = states
        self._factors = self._eliminate_dense(np.column_stack([moves.toarray(), leak]))

    def values(self, reward: Floats) -> Floats:
        """The expected total reward from each state."""
        values = np.array(reward, float)
        with np.errstate(over="ignore", invalid="ignore"):
            for each in self._rounds:
                values[each.gone] /= each.pivot
                values[each.kept] += each.entering @ values[each.gone]
            partial = self._triangular(values[self._core], lower=True, trans=0)
            values[self._core] = self._triangular(partial, lower=False, trans=0)
            for each in reversed(self._rounds):
                values[each.gone] += each.leaving @ values[each.kept]
        return values

    def visits(self, start: Floats) -> Floats:
        """The expected visits to each state."""
        visits = np.array(start, float)
        with np.errstate(over="ignore", invalid="ignore"):
            for each in self._rounds:
                visits[each.kept] += each.leaving.T @ visits[each.gone]
            partial = self._triangular(visits[self._core], lower=False, trans=1)
            visits[self._core] = self._triangular(partial, lower=True, trans=1)
            for each in reversed(self._rounds):
                visits[each.gone] = (visits[each.gone] + each.entering.T @ visits[each.kept]) / each.pivot
        return visits

    def _triangular(self, right: Floats, *, lower: bool, trans: int) -> Floats:
        if not len(right):
            return right
        return np.asarray(solve_triangular(self._factors, right, trans, lower, not lower, check_finite=False))

    def _eliminate_some(self, moves: Sparse, leak: Floats, states: Ints) -> tuple[Sparse, Floats, Ints]:
        """One round. It returns the chain that is seen when the eliminated states are not watched."""
        chosen = _independent_states(moves)
        gone, kept = chosen.nonzero()[0], (~chosen).nonzero()[0]
        leaving, staying = moves[gone][:, kept], moves[kept]
        pivot, width = leak[gone] + leaving.sum(axis=1), np.diff(leaving.indptr)
        self.rounding[states[gone]] += np.where(pivot < LEAST_PIVOT, np.inf, 4 * UNIT_ROUNDOFF * (width + 2))
        pivot = np.maximum(pivot, LEAST_PIVOT)
        leaving.data /= pivot.repeat(width)
        entering = staying[:, gone]
        # A state that enters an eliminated one takes on the rounding of that pivot's sum, of a product and of a sum.
        roundings = np.bincount(owners(entering.indptr), width[entering.indices] + 4, len(kept))
        self.rounding[states[kept]] += 2 * UNIT_ROUNDOFF * roundings
        self._rounds.append(_Round(states[gone], states[kept], pivot, entering, leaving))
        censored = without_diagonal(staying[:, kept] + entering @ leaving)
        return censored, leak[kept] + entering @ (leak[gone] / pivot), states[kept]

    def _eliminate_dense(self, table: Floats) -> Floats:
        """Crout's method on the moves, with the leak as a last column. Both factors end up in one matrix."""
        count = len(table)
        pivots = np.zeros(count)
        for first in range(0, count, _PANEL):
            stop = min(first + _PANEL, count)
            for at in range(first, stop):
                done, row = slice(first, at), table[at, at + 1 :]
                row += table[at, done] @ table[done, at + 1 :]
                table[at + 1 :, at] += table[at + 1 :, done] @ table[done, at]
                pivots[at] = math.fsum(row.tolist())
                row /= max(pivots[at], LEAST_PIVOT)
            table[stop:, stop:] += table[stop:, first:stop] @ table[first:stop, stop:]
        roundings = 10.0 * (np.count_nonzero(table, axis=1) + 1)
        self.rounding[self._core] += np.where(pivots < LEAST_PIVOT, np.inf, UNIT_ROUNDOFF * roundings)
        factors = -table[:, :count]
        np.fill_diagonal(factors, np.maximum(pivots, LEAST_PIVOT))
        return factors


class _Gaussian:
    """SuperLU's factors of the same system. It is diagonally dominant, so its diagonal makes stable pivots."""

    def __init__(self, moves: Sparse, leak: Floats) -> None:
        moves = without_diagonal(moves)
        leaving = leak + moves.sum(axis=1)
        system = sp.csr_array(sp.diags_array(leaving) - moves)
        factors = splu(system.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1)
        self._solve = factors.solve
        steps = self.values(leaving)
        self.steps = float(steps.max()) if steps.min() > 0 else math.inf
        """The most expected changes of state from any start. Infinite if the answer is nonsense."""
        self.rounding: Floats = 4 * UNIT_ROUNDOFF * (DATA_ROUNDINGS + factors.nnz / len(leak)) * abs(steps)
        """As an Elimination's, but each pivot has lost as many digits as there are steps to come back in."""

    def values(self, reward: Floats) -> Floats:
        return np.asarray(self._solve(reward, "T"))

    def visits(self, start: Floats) -> Floats:
        return np.asarray(self._solve(start))


def factorised(moves: Sparse, leak: Floats) -> Elimination | _Gaussian:
    """The quickest factors that are accurate for this chain, which must end from every state."""
    if len(leak) <= _FEW_STATES:
        return Elimination(moves, leak)
    try:
        quick = _Gaussian(moves, leak)
        steps = quick.steps
    except RuntimeError:  # Cancellation has made a pivot exactly zero.
        steps = math.inf
    if steps <= SLOW_STEPS:
        return quick
    try:
        return Elimination(moves, leak)
    except TooMuchFill:
        if steps <= HOPELESS_STEPS:
            return quick
        raise too_slow(HOPELESS_STEPS, len(leak)) from None


def too_slow(steps: float, states: int) -> TooLargeError:
    return TooLargeError(
        f"a policy takes more than {steps:.0e} steps on average to end, which is the most that can be evaluated in "
        f"this model of {states:,} states; set a `discount` below 1, or make the end less rare"
    )


def without_diagonal(moves: Sparse) -> Sparse:
    moves = sp.csr_array(moves)
    tail = owners(moves.indptr)
    kept = (moves.indices != tail) & (moves.data > 0)
    first = offsets(np.bincount(tail[kept], minlength=moves.shape[0]))
    return sp.csr_array((moves.data[kept], moves.indices[kept], first), moves.shape)


def _independent_states(moves: Sparse) -> Bools:
    """The states that would cause less fill than any of their neighbours (Markowitz 1957)."""
    count = moves.shape[0]
    tail, head = owners(moves.indptr), moves.indices
    fill = np.diff(moves.indptr) * np.bincount(head, minlength=count)
    # Ties are broken in a scattered order. In the order of numbers, a line would lose only one state in a round.
    cost = fill + np.arange(count) * _GOLDEN % 1
    chosen = np.ones(count, bool)
    chosen[np.where(cost[tail] > cost[head], tail, head)] = False
    return chosen

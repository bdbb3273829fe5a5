"""Modified policy iteration (Puterman and Shin 1978) for one large discounted MDP, stopped by its own proof.

For any values v, let w be their Bellman backup, d = w − v, and h the expected discounted steps after the first. Then

    w + h min d  <=  the values of the policy that attains w  <=  the optimal values  <=  w + h max d

in every state (MacQueen 1966). Nothing else is trusted, so the values may be moved in whatever way gets there soonest.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse, spans
from distmech.core.tolerances import DATA_ROUNDINGS, UNIT_ROUNDOFF
from distmech.mdp.chain import BAND, Chain
from distmech.mdp.flow import Flow

_WINDOW = 2
_MOST_SWEEPS = 24
_ENOUGH = 0.1
"""A policy's values are good enough once their residual is this share of what the last switches gained."""
_PATIENCE = 150
"""Sweeps, about as dear as solving the policy's equations, within which its residual must shrink threefold."""
_FIRST_SOLVES, _BACKUPS_A_SOLVE = 20, 20
_MOST_SWEPT_ROUNDS, _MOST_ROUNDS = 1000, 50_000


class Bracket(NamedTuple):
    """From the start, the `policy` earns at least `lower`, and none earns more than `upper`."""

    policy: Ints
    lower: float
    upper: float
    values: Floats
    """Those that prove it."""


def brackets(flow: Flow, aim: float = 0.0) -> Iterator[Bracket]:
    """Ever better policies for a flow of one block whose pairs all leak, until rounding leaves nothing to gain.

    No sweeps are spent on making a bracket much narrower than the relative gap `aim`.
    """
    moves = _compact(flow.moves)
    policy = flow.first_pair[:-1].copy()
    values = np.zeros(len(flow.start))
    # The fewest and the most steps that are expected after the first.
    steps = np.array([1 / flow.leak.max() - 1, 1 / flow.leak.min() - 1])
    rounding = 2 * UNIT_ROUNDOFF * (DATA_ROUNDINGS + np.diff(moves.indptr).max()) * (1 + steps[1])
    level, mass = bool(steps[0] == steps[1]), flow.start.sum()
    banded, sweep = _is_banded(flow), _Sweep(moves, flow.reward)
    solves, solved = 0, False
    waited, marked = 0, np.inf  # The sweeps since the bracket last shrank well, and its width then.
    for rounds in range(_MOST_ROUNDS):
        worth = moves @ values if values.any() else np.zeros(len(flow.reward))
        worth += flow.reward
        best = _best_by_state(flow, worth)
        gain = best - worth.take(policy)
        _switch(flow, policy, worth, best, (gain > 0).nonzero()[0])
        change = best - values
        centre, noise = flow.start @ best, rounding * max(_size(values), _size(best))
        # MacQueen's bounds: each further step adds between the least and the greatest change of this backup.
        lower = (steps * change.min()).min() - noise
        upper = (steps * change.max()).max() + noise
        yield Bracket(policy.copy(), float(centre + mass * lower), float(centre + mass * upper), values)
        if upper - lower < 4 * noise or (solved and gain.max() * (1 + steps[1]) <= noise):
            return
        if upper - lower < marked / 3 or gain.max() > np.ptp(change) / 4:
            waited, marked = 0, upper - lower
        if banded or rounds > _MOST_SWEPT_ROUNDS or waited > _PATIENCE:
            # A policy that takes many solves is improving by a state or so at a time, as a backup alone would.
            solved = solves < _FIRST_SOLVES or rounds % _BACKUPS_A_SOLVE == 0
            values = Chain(flow, policy).values(best) if solved else best
            solves, waited = solves + solved, 0 if solved else waited
        else:
            sweep.follow(policy)
            enough = max(_ENOUGH * gain.max(), aim * abs(centre) / (2 + 2 * steps[1]))
            values, sweeps = _swept(sweep, best, enough, level)
            solved, waited = False, waited + sweeps


class _Sweep:
    """One step under a policy. Taking its rows costs several steps, so a few switches are only patched in."""

    def __init__(self, moves: Sparse, reward: Floats) -> None:
        self._moves, self._reward = moves, reward
        self._policy: Ints | None = None

    def follow(self, policy: Ints) -> None:
        if self._policy is None or np.count_nonzero(policy != self._policy) > len(policy) // 20:
            self._policy, self._rows = policy.copy(), self._moves[policy]
        self._switched = (policy != self._policy).nonzero()[0]
        self._patch, self._earned = self._moves[policy[self._switched]], self._reward.take(policy)

    def __call__(self, values: Floats) -> Floats:
        ahead: Floats = self._rows @ values
        ahead[self._switched] = self._patch @ values
        ahead += self._earned
        return ahead


def _swept(sweep: _Sweep, values: Floats, enough: float, level: bool) -> tuple[Floats, int]:
    """Values nearer to a policy's own, and the sweeps that it took.

    The last sweeps are carried on in a straight line, to the point of least residual, which removes what decays only
    by the discount. Where every pair leaks alike, a `level` shift changes neither policy nor gap, and is ignored.
    """
    marks: list[tuple[Floats, Floats]] = []
    while len(marks) * _WINDOW < _MOST_SWEEPS:
        for _ in range(_WINDOW):
            last, values = values, sweep(values)
        marks.append((values, residual := values - last))
        if np.ptp(residual) <= enough:
            return values, len(marks) * _WINDOW
    earlier, its_residual = marks[len(marks) // 2]
    step, course = residual - its_residual, values - earlier
    step -= step.mean() * level
    course -= course.mean() * level  # Carried on, a shift would grow until it swamped the values' digits.
    if (length := step @ step) > 0:
        values = values - np.clip(residual @ step / length, -1e6, 0) * course
    return values, _MOST_SWEEPS


def _best_by_state(flow: Flow, worth: Floats) -> Floats:
    width = flow.common_width
    if not 1 < width <= 8:
        return np.maximum.reduceat(worth, flow.first_pair[:-1])
    best: Floats = np.maximum(worth[::width], worth[1::width])
    for action in range(2, width):
        np.maximum(best, worth[action::width], out=best)
    return best


def _switch(flow: Flow, policy: Ints, worth: Floats, best: Floats, states: Ints) -> None:
    """Give these states their best pairs, in place."""
    counts = flow.first_pair[states + 1] - flow.first_pair[states]
    pairs = spans(flow.first_pair[states], counts)
    chosen = pairs[worth[pairs] == best[states].repeat(counts)][::-1]
    policy[flow.pair_state[chosen]] = chosen


def _is_banded(flow: Flow) -> bool:
    """Whether every step stays near its state's number, so that a policy's equations cost no more than some sweeps."""
    first = flow.moves.indptr[flow.first_pair]
    states = np.flatnonzero(first[1:] > first[:-1])
    if not len(states) or abs(flow.moves.indices[first[states]] - states).max() > BAND:
        return False
    return bool(abs(flow.moves.indices - np.arange(len(flow.start)).repeat(np.diff(first))).max() <= BAND)


def _compact(moves: Sparse) -> Sparse:
    """Products are bound by memory, so shorter indices make them quicker."""
    if moves.indices.dtype == np.int32 or moves.nnz >= 1 << 31:
        return moves
    return sp.csr_array((moves.data, moves.indices.astype(np.int32), moves.indptr.astype(np.int32)), moves.shape)


def _size(values: Floats) -> float:
    return float(max(values.max(), -values.min()))

"""Policy iteration (Howard 1960) on every block of a flow at once.

It is the simplex method on the flow's program with many pivots at a time, so it ends at an optimal basis, whose
primal solution is the policy's occupancy and whose dual solution is its values.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import IMPROVEMENT, LOOP_GAIN
from distmech.mdp.chain import DENSE_STATES, Chain
from distmech.mdp.flow import Flow

_BACKUPS, _CERTAIN_BACKUPS = 20, 6
"""Bellman backups between two evaluations. Fewer pay where each move is certain, as evaluation is cheaper there."""
_WORTH_SPLITTING = 4000
"""Pairs in finished blocks from which it pays to go on without them."""


class EndlessGain(Exception):
    """An undiscounted loop through `pair` gains for ever."""

    def __init__(self, pair: int) -> None:
        super().__init__(pair)
        self.pair = pair


def policy_iteration(
    flow: Flow, policy: Ints, *, may_gain: bool = False, tick: Callable[[], None] = lambda: None
) -> tuple[Ints, Floats]:
    """The best policy that ends, and its values. Pairs with a reward of minus infinity are never chosen.

    The first `policy` must end. With `may_gain`, a loop that gains raises EndlessGain. `tick` is called once a round.
    """
    policy, values = policy.copy(), Chain(flow, policy).values()
    return _improve(flow, policy, values, values.copy(), may_gain, tick)


def _improve(
    flow: Flow, policy: Ints, values: Floats, record: Floats, may_gain: bool, tick: Callable[[], None]
) -> tuple[Ints, Floats]:
    looks_ahead = not flow.may_loop and (not flow.forks or np.diff(flow.first_state).min() > DENSE_STATES)
    while True:
        worth = flow.moves @ values
        worth += flow.reward
        noise = _noise(flow, worth[policy], values, flow.reward[policy]) if flow.forks else 0.0
        pairs, gain = _best_switches(flow, worth, values + noise)
        if flow.may_loop and len(pairs):
            pairs = _without_endless_loops(flow, policy, pairs, gain if may_gain else None)
        states = flow.pair_state[pairs]
        moved = states[policy[states] != pairs]
        if not len(moved):
            return policy, values
        tick()
        policy[states] = pairs
        if looks_ahead:
            worth = _looked_ahead(flow, worth, _BACKUPS if flow.forks else _CERTAIN_BACKUPS)
            pairs = _best_switches(flow, worth, worth[policy] + noise)[0]
            policy[flow.pair_state[pairs]] = pairs
            moved = np.append(moved, flow.pair_state[pairs])
        active = np.zeros(flow.blocks, bool)
        active[flow.state_block[moved]] = True
        idle_share = 1 - np.count_nonzero(active) / flow.blocks
        if (
            not may_gain
            and idle_share > (0.1 if flow.forks else 0.5)
            and idle_share * len(flow.reward) > _WORTH_SPLITTING
        ):
            return _finish_apart(flow, policy, values, record, active, tick)
        values = Chain(flow, policy).values(values)
        # In exact arithmetic some value always rises. When none does, the switches only chase rounding errors.
        if not (values > record + noise).any():
            return policy, values
        np.maximum(record, values, out=record)


def _finish_apart(
    flow: Flow, policy: Ints, values: Floats, record: Floats, active: Bools, tick: Callable[[], None]
) -> tuple[Ints, Floats]:
    part, states, pairs = flow.select(active.nonzero()[0])
    local = policy[states] - flow.first_pair[states] + part.first_pair[:-1]
    fresh = Chain(part, local).values(values[states])
    local, values[states] = _improve(part, local, fresh, np.maximum(record[states], fresh), False, tick)
    policy[states] = pairs[local]
    return policy, values


def _looked_ahead(flow: Flow, worth: Floats, backups: int) -> Floats:
    """The pairs' worth after some Bellman backups, which cost far less than the evaluations that they save."""
    for _ in range(backups):
        worth = flow.moves @ flow.best_of(worth)
        worth += flow.reward
    return worth


def _noise(flow: Flow, worth: Floats, values: Floats, reward: Floats) -> Floats:
    """How far each block's values are from solving their own equations, beyond each equation's rounding."""
    excess = abs(worth - values) - IMPROVEMENT / 4 * (abs(values) + abs(reward))
    return np.asarray(4 * np.maximum.reduceat(excess, flow.first_state[:-1]).clip(0)[flow.state_block])


def _best_switches(flow: Flow, worth: Floats, values: Floats) -> tuple[Ints, Floats]:
    """For each state that can do better, its best pair (the first of equals) and that pair's relative gain."""
    pairs = (worth > (values + IMPROVEMENT * abs(values))[flow.pair_state]).nonzero()[0]
    if not len(pairs):
        return pairs, np.zeros(0)
    states, worth = flow.pair_state[pairs], worth[pairs]
    size = abs(flow.reward[pairs]) + abs(worth) + abs(values[states])
    best = np.full(len(values), -np.inf)
    np.maximum.at(best, states, worth)
    gain = (worth - values[states]) / size
    top = ((worth == best[states]) & (gain > IMPROVEMENT / 2)).nonzero()[0]
    first = np.ones(len(top), bool)
    first[1:] = states[top[1:]] != states[top[:-1]]
    return pairs[top[first]], gain[top[first]]


def _without_endless_loops(flow: Flow, policy: Ints, pairs: Ints, gain: Floats | None) -> Ints:
    """Drop the switches that close a loop. Only a loop that gains, or rounding on one that does not, can do so."""
    states, kept = flow.pair_state[pairs], np.ones(len(pairs), bool)
    while kept.any():
        trial = policy.copy()
        trial[states[kept]] = pairs[kept]
        looping = Chain(flow, trial).endless()[states] & kept
        if not looping.any():
            break
        if gain is not None and (gaining := looping & (gain > LOOP_GAIN)).any():
            raise EndlessGain(int(pairs[gaining.argmax()]))
        kept &= ~looping
    return pairs[kept]

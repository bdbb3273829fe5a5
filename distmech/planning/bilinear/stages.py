"""Backward induction for many reward vectors at once, in an MDP that never returns to a state."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints, Sparse, offsets, owners
from distmech.core.tolerances import rounding_share
from distmech.mdp.flow import Flow

_MOST_LEVELS = 1000
"""Each level costs a few calls of NumPy, so with more, policy iteration is the faster."""
_DENSE_CELLS = 200_000
"""Up to this many pairs times states, dense products are faster than sparse ones."""


class _Stage(NamedTuple):
    """States as far from the end as each other, with `width` pairs each: every state's first, then its second..."""

    states: slice
    pairs: slice
    width: int
    later: slice
    moves: Floats | Sparse
    """From the pairs to the `later` states."""


def levels(flow: Flow) -> Ints | None:
    """The most steps that can follow each state's own. None if there is a cycle, or too many levels to be of use."""
    tail, head = flow.pair_state[owners(flow.moves.indptr)], flow.moves.indices
    level, waiting = np.zeros(len(flow.start), np.intp), np.ones(len(flow.start), bool)
    for _ in range(_MOST_LEVELS):
        if not len(tail):
            return level
        waiting[:] = False
        waiting[tail] = True
        level += waiting
        if (open_ := waiting[head]).all():
            break
        tail, head = tail[open_], head[open_]
    return None


class Stages:
    """The flow renumbered from the end backwards, so that each stage is one product and one maximum."""

    def __init__(self, flow: Flow, level: Ints) -> None:
        width = np.diff(flow.first_pair)
        key = level * (width.max() + 1) + width
        self._states = key.argsort(kind="stable")
        place, state = self._states.argsort(), flow.pair_state
        self._pairs = np.lexsort((state, np.arange(len(state)) - flow.first_pair[state], key[state]))
        self._first_pair, self._start = flow.first_pair[self._states], flow.start[self._states]
        if len(state) * len(place) <= _DENSE_CELLS:
            moves = flow.moves.toarray()[self._pairs][:, self._states]
        else:
            moves = flow.moves[self._pairs][:, self._states]
        edges = np.append(np.unique(key[self._states], return_index=True)[1], len(place)).tolist()
        first = offsets(width[self._states]).tolist()
        nearest = np.full(len(place), len(place))
        np.minimum.at(nearest, place[state[owners(flow.moves.indptr)]], place[flow.moves.indices])
        self.rounding = float(level.max() + 1) * rounding_share(int(np.diff(flow.moves.indptr).max()))
        """The most that a policy's value is off, as a share of its magnitude."""
        self._stages = []
        for low, high in itertools.pairwise(edges):
            pairs, later = slice(first[low], first[high]), slice(min(nearest[low:high].min(), low), low)
            count = int(width[self._states[low]])
            self._stages.append(_Stage(slice(low, high), pairs, count, later, moves[pairs, later]))

    def _worth(self, rewards: Floats) -> tuple[Floats, Floats]:
        """What each pair and each state is worth."""
        worth, values = rewards[self._pairs], np.empty((len(self._start), rewards.shape[1]))
        for states, pairs, width, later, moves in self._stages:
            here = worth[pairs]
            here += moves @ values[later]
            np.maximum.reduce(here.reshape(width, -1, here.shape[1]), out=values[states])
        return worth, values

    def ceilings(self, rewards: Floats) -> Floats:
        return np.asarray(self._start @ self._worth(rewards)[1])

    def best(self, rewards: Floats) -> tuple[Floats, Floats]:
        """The best values, and the occupancies of policies that earn them."""
        worth, values = self._worth(rewards)
        count = rewards.shape[1]
        visits = np.repeat(self._start[:, None], count, axis=1)
        for states, pairs, width, later, moves in reversed(self._stages):
            here, left = worth[pairs].reshape(width, -1, count), visits[states]
            for action in range(width - 1):
                np.multiply(here[action] == values[states], left, out=here[action])
                left -= here[action]
            here[-1] = left
            visits[later] += moves.T @ worth[pairs]
        occupancy = np.empty_like(worth)
        occupancy[self._pairs] = worth
        return self._start @ values, occupancy

    def policy(self, reward: Floats) -> Ints:
        """A best pair for each state."""
        worth = self._worth(reward[:, None])[0]
        choices = [worth[stage.pairs].reshape(stage.width, -1).argmax(axis=0) for stage in self._stages]
        policy = np.empty(len(self._start), np.intp)
        policy[self._states] = self._first_pair + np.concatenate(choices)
        return policy

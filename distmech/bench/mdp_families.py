"""Large sparse MDPs, as the arrays that both distmech and QuantEcon take: one row for each state-action pair."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse
from distmech.mdp.model import MDP


class Arrays(NamedTuple):
    """In the order of the arguments of QuantEcon's DiscreteDP."""

    rewards: Floats
    transitions: Sparse
    discount: float
    s_indices: Ints
    a_indices: Ints

    def mdp(self) -> MDP:
        """It starts in any state, so that every state's value counts."""
        return MDP.from_arrays(
            self.transitions, self.rewards, discount=self.discount, s_indices=self.s_indices, a_indices=self.a_indices
        )


def _arrays(rewards: Floats, successors: Ints, chances: Floats, discount: float) -> Arrays:
    """From arrays by state, action and outcome."""
    states, actions, outcomes = successors.shape
    pair = np.arange(states * actions)
    entries = np.broadcast_to(chances, successors.shape).ravel(), (pair.repeat(outcomes), successors.ravel())
    matrix = sp.csr_matrix(entries, (len(pair), states))
    matrix.eliminate_zeros()
    return Arrays(rewards.ravel().astype(float), matrix, discount, pair // actions, pair % actions)


def forest(states: int, seed: int = 0) -> Arrays:
    """The forest of the MDP toolboxes: wait and risk a fire, or cut."""
    successors, rewards = np.zeros((states, 2, 2), np.intp), np.zeros((states, 2))
    successors[:, 0, 1] = np.minimum(np.arange(states) + 1, states - 1)
    rewards[1:, 1], rewards[-1] = 1, (4, 2)
    return _arrays(rewards, successors, np.array([[0.1, 0.9], [1, 0]]), 0.96)


def scattered(states: int, seed: int = 0) -> Arrays:
    """Four actions, each with five random next states. It mixes within a few steps, and its factors are dense."""
    random = np.random.default_rng(seed)
    chances = random.dirichlet(np.ones(5), (states, 4))
    return _arrays(random.random((states, 4)), random.integers(states, size=(states, 4, 5)), chances, 0.95)


def grid(states: int, seed: int = 0) -> Arrays:
    """A walk on a square, where a step slips to either side one time in ten, and one cell in 1,000 pays."""
    side, random = math.isqrt(states - 1) + 1, np.random.default_rng(seed)
    row, column = np.divmod(np.arange(side * side)[:, None], side)
    ahead = (row + np.array([-1, 0, 1, 0])).clip(0, side - 1) * side + (column + np.array([0, 1, 0, -1])).clip(
        0, side - 1
    )
    successors = np.stack([np.roll(ahead, turn, axis=1) for turn in (0, 1, -1)], axis=2)
    rewards = -0.1 * random.random((side * side, 4))
    rewards[random.choice(side * side, 1 + states // 1000, replace=False)] += 10
    return _arrays(rewards, successors, np.array([0.8, 0.1, 0.1]), 0.99)


def queue(states: int, seed: int = 0) -> Arrays:
    """A queue served at one of four speeds, where waiting costs and so does speed. It mixes very slowly."""
    length, speed = np.arange(states)[:, None], np.array([0.1, 0.3, 0.45, 0.6])
    successors = np.broadcast_to((length + np.array([-1, 0, 1])).clip(0, states - 1)[:, None], (states, 4, 3))
    chances = np.column_stack([speed, 0.65 - speed, np.full(4, 0.35)])
    return _arrays(-np.sqrt(length) - 20 * speed**2, successors, chances, 0.999)


FAMILIES: dict[str, Callable[[int, int], Arrays]] = {
    family.__name__: family for family in (forest, scattered, grid, queue)
}

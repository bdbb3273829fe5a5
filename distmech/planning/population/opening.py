"""A plan and a bound by backward induction alone, so that both are there if a program of pieces is stopped early."""

from __future__ import annotations

import math

import numpy as np

from distmech.core.arrays import Floats
from distmech.planning.population.arrays import Played, PopulationArrays, play
from distmech.planning.population.network import possible_moves
from distmech.planning.population.standing import Standing

_ROUNDS = 30
"""Of fictitious play. A round then moves only one agent in fifteen, and more would change little."""


def uncrowded_bound(arrays: PopulationArrays) -> float:
    """What the population would earn if each agent could pick every count that it feels."""
    most, rounding = arrays.sizes.sum(), arrays.rounding
    reward = (arrays.bonus + rounding * arrays.bonus_size).ravel()
    for terms in arrays.linear, arrays.max_of, arrays.reward_steps:
        rise = 0 if terms is arrays.reward_steps else terms.shape[..., 0].clip(0) * most
        amounts = terms.shape[..., 1]
        highest = (rise + amounts + rounding * (rise + abs(amounts))).max(axis=1)
        reward += np.bincount(terms.cell, highest[terms.curve], len(reward))
    values, paid = np.zeros(len(arrays.start)), arrays.move_reward + rounding * arrays.move_size
    for step in reversed(range(arrays.horizon)):
        pair, move = possible_moves(arrays, step)
        worth = arrays.weight[step] * (reward[step * arrays.pairs + pair] + paid[move])
        worth += (arrays.moves @ arrays.look_ahead(values))[move]
        values = np.full(len(values), -np.inf)
        np.maximum.at(values, arrays.pair_state[pair], worth)
    return math.fsum((arrays.start * arrays.look_ahead(values)).tolist())


def by_responses(standing: Standing) -> None:
    """Fictitious play: ever fewer agents turn to what would pay best under the present counts."""
    arrays, played = standing.network.arrays, standing.best
    for number in range(_ROUNDS):
        if standing.closed:
            return
        standing.monitor.tick()
        # The step of Frank and Wolfe's method.
        share = 2 / (number + 2)
        mixed = (1 - share) * played.flow + share * _response(arrays, played)
        played = standing.offer(standing.network.gather(mixed))


def _response(arrays: PopulationArrays, played: Played) -> Floats:
    """The flow if every agent did what is best for one alone."""
    policy, values = np.zeros(played.policy.shape), np.zeros(len(arrays.start))
    for step in reversed(range(arrays.horizon)):
        worth = played.reward[step] + (arrays.moves @ values)[played.move[step]]
        best = arrays.best_pairs(worth)
        policy[step, best], values = 1, worth[best]
    return play(arrays, policy).flow

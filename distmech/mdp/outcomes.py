"""An MDP's outcomes, each with its own reward, where a `Flow` keeps only the expected one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.mdp.model import MDP


class Outcomes(NamedTuple):
    """What may follow each state-action pair. Terminal states are numbered after the others."""

    pair: Ints
    next: Ints
    chance: Floats
    reward: Floats


def pair_keys(mdp: MDP) -> Ints:
    """`state * actions + action` for each pair, which rises."""
    return mdp.flow.pair_state * len(mdp.actions) + mdp.pair_action


def outcomes_of(mdp: MDP) -> Outcomes:
    """The MDP's rows, with those that `idle` adds."""
    state, action, successor, chance, reward = mdp._rows
    pair = pair_keys(mdp).searchsorted(state * len(mdp.actions) + action)
    if mdp.idle is not None:
        idling = np.flatnonzero(mdp.pair_action == len(mdp.actions) - 1)
        pair = np.append(pair, idling)
        successor = np.append(successor, mdp.flow.pair_state[idling])
        chance = np.append(chance, np.ones(len(idling)))
        reward = np.append(reward, np.full(len(idling), mdp.idle))
    return Outcomes(pair, successor, chance / np.bincount(pair, chance)[pair], reward)

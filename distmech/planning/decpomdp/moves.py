"""Products with a Dec-POMDP's transitions. Joint actions are numbered with the second agent's counting fastest."""

from __future__ import annotations

import math
import weakref

import numpy as np

from distmech.core.arrays import Floats, Sparse
from distmech.planning.decpomdp.model import DecPOMDP

_DENSE_STATES = 64
_DENSE_FILL = 0.1
"""With so few states, or with this share of the entries above zero, dense products are the faster."""

_KEPT: weakref.WeakKeyDictionary[DecPOMDP, list[Floats | Sparse]] = weakref.WeakKeyDictionary()


def is_dense(model: DecPOMDP) -> bool:
    return len(model.states) <= _DENSE_STATES or model._moves.nnz >= _DENSE_FILL * math.prod(model._moves.shape)


def by_action(model: DecPOMDP) -> list[Floats | Sparse]:
    """For each joint action, states × next states."""
    if model not in _KEPT:
        states, moves = len(model.states), model._moves
        if is_dense(model):
            _KEPT[model] = list(model.transitions.reshape(-1, states, states))
        else:
            _KEPT[model] = [moves[first : first + states] for first in range(0, moves.shape[0], states)]
    return _KEPT[model]


def after_each_action(model: DecPOMDP, beliefs: Floats) -> Floats:
    """By joint action and belief, the chance of each next state."""
    if is_dense(model):
        return beliefs @ model.transitions.reshape(-1, *model.transitions.shape[2:])
    return np.array([beliefs @ moves for moves in by_action(model)])

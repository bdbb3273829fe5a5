"""The chance of each pair of histories and each state, `occupancy[first's, second's, state]`, from step to step.

Two histories of an agent that give it the same belief about the state and the other's history are merged, which loses
nothing (Oliehoek, Whiteson and Spaan 2009). Joint actions are numbered with the second agent's counting fastest.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Sequence

import numpy as np

from distmech.core.arrays import Floats, Ints, Sparse
from distmech.core.errors import InputError
from distmech.core.tolerances import UNCOVERED_CHANCE
from distmech.planning.decision_tree import DecisionTree
from distmech.planning.decpomdp.model import DecPOMDP
from distmech.planning.sequence_form import belief_classes

MOST_OCCUPANCY = 50_000_000
"""Entries of one occupancy."""
_ORDERING_GRAIN = 2.0**42
"""Histories are sorted by a number that is rounded to this many parts, so that its last digits seldom matter."""

_DENSE_STATES = 64
_DENSE_FILL = 0.1
"""With so few states, or with this share of the entries above zero, dense products are the faster."""

_KEPT: weakref.WeakKeyDictionary[DecPOMDP, list[Floats | Sparse]] = weakref.WeakKeyDictionary()
_MOST_GATHERED = 50_000
"""Up to this many entries, gathering a matrix for each pair of histories beats a product for each joint action."""


def advanced(model: DecPOMDP, occupancy: Floats, first: Ints, second: Ints) -> Floats:
    """The next step's occupancy, when each history takes the given action. A history is now (history, observation)."""
    rows, columns, states = occupancy.shape
    if is_dense(model) and occupancy.size * states <= _MOST_GATHERED:
        moved = (occupancy[:, :, None] @ model.transitions[first[:, None], second])[:, :, 0]
    else:
        moved, moves = np.empty_like(occupancy), by_action(model)
        for one in np.unique(first):
            for other in np.unique(second):
                block = np.ix_(first == one, second == other)
                before = occupancy[block]
                after = before.reshape(-1, states) @ moves[one * model.rewards.shape[1] + other]
                moved[block] = after.reshape(before.shape)
    seen = moved[..., None, None] * model.sensing[first[:, None], second]
    return np.asarray(seen.transpose(0, 3, 1, 4, 2).reshape(rows * seen.shape[3], columns * seen.shape[4], states))


def gathered(occupancy: Floats, group: Ints, count: int) -> Floats:
    """The first axis summed by `group`, without the rows of group -1, and then swapped with the second."""
    total = np.zeros((count + 1, *occupancy.shape[1:]))
    np.add.at(total, group, occupancy)
    return total[:-1].swapaxes(0, 1)


def merged(occupancy: Floats) -> tuple[Floats, list[Ints]]:
    """The occupancy over classes of histories, and for each agent every history's class, or -1 if it cannot occur.

    Classes are put in an order that depends on their chances alone, so that equal occupancies come out alike.
    """
    classes = []
    for _ in range(2):
        rows = occupancy.reshape(len(occupancy), -1)
        mass = rows.sum(axis=1)
        live = np.flatnonzero(mass)
        rank = occupancy.sum(axis=1) @ np.sqrt(np.arange(2.0, occupancy.shape[2] + 2))
        live = live[np.rint(rank[live] / mass[live] * _ORDERING_GRAIN).argsort(kind="stable")]
        group = np.full(len(rows), -1)
        group[live], firsts = belief_classes(rows[live] / mass[live, None])
        occupancy = gathered(occupancy, group, len(firsts))
        classes.append(group)
    return np.ascontiguousarray(occupancy), classes


def step_rewards(model: DecPOMDP, horizon: int, policies: Sequence[DecisionTree]) -> list[float]:
    """What two policies earn at each step. Raises InputError if one has no branch for an observation that can occur."""
    return [reward for reward, _ in step_earnings(model, horizon, policies)]


def step_earnings(model: DecPOMDP, horizon: int, policies: Sequence[DecisionTree]) -> list[tuple[float, float]]:
    """The same, each with what it would be if every reward counted by its size."""
    trees = [model._numbered(agent, policy) for agent, policy in zip(model.agents, policies, strict=True)]
    occupancy, at, rewards = model.start[None, None], [tree.first for tree in trees], []
    for step in range(horizon):
        first, second = (tree.action[here] for tree, here in zip(trees, at, strict=True))
        earned = model.discount**step * occupancy * model.rewards[first[:, None], second]
        rewards.append((float(earned.sum()), float(abs(earned).sum())))
        if step < horizon - 1:
            occupancy = advanced(model, occupancy, first, second)
            for agent, tree in enumerate(trees):
                following = tree.next[at[agent]].ravel()
                at[agent] = np.unique(following[following >= 0])
                group = np.where(following < 0, -1, np.searchsorted(at[agent], following))
                occupancy = gathered(occupancy, group, len(at[agent]))
            if not occupancy.size:
                break
    if occupancy.sum() < 1 - UNCOVERED_CHANCE:
        raise InputError("a policy has no decision for some observations that can occur")
    return rewards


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

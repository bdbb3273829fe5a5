"""Transitions from the arrays of pymdptoolbox and QuantEcon, and from Gymnasium. Sparse ones are never made dense."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse, owners
from distmech.core.errors import InputError, TooLargeError, as_list, as_name, quoted, unknown
from distmech.mdp.transitions import MOST_ROWS, Transitions

LAYOUTS = ("pymdptoolbox", "quantecon")
_SHAPES = (
    "(actions, states, states) or one matrix for each action, as in pymdptoolbox; (states, actions, states), as in "
    "QuantEcon; or (pairs, states), with s_indices and a_indices"
)
END = "end"
"""Where each step leads that ends an episode. Its own next state may be one that other steps go on from."""


def array_transitions(
    chances: Any, rewards: Any, layout: str | None, indices: tuple[Any, Any], states: Any, actions: Any
) -> Transitions:
    """Every layout is first brought to one sparse row for each pair. A reward of minus infinity removes its pair."""
    if layout is not None and layout not in LAYOUTS:
        raise unknown("layout", layout, LAYOUTS)
    if any(given is not None for given in indices):
        matrix, reward = _matrix(chances, "transitions"), _array(rewards, "rewards")
        state, action = (
            _indices(given, name, matrix.shape[0], limit)
            for given, name, limit in zip(
                indices, ("s_indices", "a_indices"), (matrix.shape[1], MOST_ROWS), strict=True
            )
        )
        if reward.shape != state.shape:
            raise InputError(f"rewards must have the shape {state.shape}, one for each pair, not {reward.shape}")
        count = max(int(action.max(initial=-1)) + 1, 0 if actions is None else len(as_list(actions, "actions")))
    else:
        matrices, by_state = _by_action(chances, layout)
        count, size = len(matrices), matrices[0].shape[0]
        matrix = sp.vstack(matrices, format="csr")
        action, state = np.divmod(np.arange(count * size), size)
        reward = _rewards(rewards, count, size, by_state)
    order = np.lexsort((action, state))
    if isinstance(reward, np.ndarray) and reward.ndim == 1:
        order = order[reward[order] != -np.inf]
    matrix = matrix[order]
    matrix.eliminate_zeros()
    names = _names(states, matrix.shape[1], "states"), _names(actions, count, "actions")
    pair = order[owners(matrix.indptr)]
    successor = matrix.indices.astype(np.intp)
    earned = reward[pair] if reward.ndim == 1 else reward[pair, successor]
    # A pair without entries keeps one of zero, so that its sum is checked like any other.
    empty = order[np.diff(matrix.indptr) == 0]
    pair, zeros = np.append(pair, empty), np.zeros(len(empty))
    amounts = np.append(matrix.data, zeros), np.append(earned if len(successor) else [], zeros)
    return Transitions(*names, state[pair], action[pair], np.append(successor, state[empty]), *amounts)


def _is_list_of_matrices(given: Any) -> bool:
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype == object)
    return listed and any(sp.issparse(each) or getattr(each, "ndim", 0) == 2 for each in given)


def _by_action(chances: Any, layout: str | None) -> tuple[list[Sparse], bool]:
    """With whether they were given state by state, as QuantEcon has them."""
    by_state = False
    if layout == "quantecon" or not _is_list_of_matrices(chances):
        if sp.issparse(chances):
            raise InputError(f"transitions must be {_SHAPES}; this is one sparse array of shape {chances.shape}")
        chances = _array(chances, "transitions")
        shape = chances.shape
        fits = [name for name, axis in zip(LAYOUTS, (1, 0), strict=True) if len(shape) == 3 and shape[axis] == shape[2]]
        fits = [name for name in fits if layout in (None, name)]
        if not fits or not chances.size:
            raise InputError(f"transitions must be {_SHAPES}; the shape is {shape}")
        if len(fits) > 1 and shape[0] > 1:
            raise InputError(f"the shape {shape} fits both layouts; add layout='pymdptoolbox' or layout='quantecon'")
        by_state = fits[0] == "quantecon"
        chances = chances.swapaxes(0, 1) if by_state else chances
    matrices = [_matrix(each, "transitions") for each in chances]
    shapes = {matrix.shape for matrix in matrices}
    if shapes != {(matrices[0].shape[0],) * 2}:
        raise InputError(f"each action's transitions must be (states, states), and the shapes are {sorted(shapes)}")
    return matrices, by_state


def _rewards(rewards: Any, actions: int, states: int, by_state: bool) -> Any:
    """By pair, or by pair and next state, with the pairs in order of action."""
    if _is_list_of_matrices(rewards) and not by_state:
        matrices = [_matrix(each, "rewards") for each in rewards]
        if [matrix.shape for matrix in matrices] != [(states, states)] * actions:
            raise InputError(f"rewards must be {actions} matrices of shape {(states, states)}, like the transitions")
        return sp.vstack(matrices, format="csr")
    table = _array(rewards.toarray() if sp.issparse(rewards) and rewards.shape[-1] == actions else rewards, "rewards")
    if table.shape == (states, actions):
        return table.T.ravel()
    if table.shape == (states,):
        return np.tile(table, actions)
    if table.shape == (whole := (states, actions, states) if by_state else (actions, states, states)):
        return (table.swapaxes(0, 1) if by_state else table).reshape(-1, states)
    raise InputError(f"rewards must be of shape {(states, actions)}, {(states,)} or {whole}, not {table.shape}")


def _array(given: Any, what: str) -> Floats:
    try:
        if not np.iscomplexobj(given):
            return np.asarray(given, float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be an array of numbers, not {quoted(given)}")


def _matrix(given: Any, what: str) -> Sparse:
    given = given if sp.issparse(given) else _array(given, what)
    if given.ndim != 2 or given.dtype.kind == "c":
        raise InputError(f"{what} must be a matrix of real numbers here, and its shape is {given.shape}")
    if max(given.shape) > MOST_ROWS:
        raise TooLargeError(f"{what} has the shape {given.shape}, and the limit is {MOST_ROWS:,} a side")
    return sp.csr_array(given, dtype=float)


def _indices(given: Any, what: str, pairs: int, limit: int) -> Ints:
    if given is None:
        raise InputError(f"{what} is missing; s_indices and a_indices go together")
    indices = _array(given, what)
    if indices.shape != (pairs,) or not ((indices >= 0) & (indices < limit) & (indices == indices.round())).all():
        raise InputError(f"{what} must be {pairs:,} whole numbers, one for each pair, from 0 to {limit - 1:,}")
    return indices.astype(np.intp)


def _names(given: Any, count: int, what: str) -> Sequence[str]:
    if given is None:
        return list(map(str, range(count)))
    names = [as_name(name, f"a name in {what}") for name in as_list(given, what)]
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"{what} must be {count:,} different names, as the arrays have that many")
    return names


def environment_rows(environment: Any) -> list[tuple[Any, ...]]:
    """The rows of a tabular environment of Gymnasium, which keeps its model as `P[state][action]`."""
    table = getattr(getattr(environment, "unwrapped", environment), "P", environment)
    if not isinstance(table, Mapping):
        raise InputError(
            f"{quoted(environment)} has no table `P` of its transitions, as FrozenLake, Taxi and CliffWalking do"
        )
    try:
        return [
            (state, action, END if ends else successor, probability, reward)
            for state, actions in table.items()
            for action, outcomes in actions.items()
            for probability, successor, reward, ends in outcomes
        ]
    except (AttributeError, TypeError, ValueError):
        raise InputError("`P[state][action]` must be a list of (probability, next, reward, terminated)") from None


def environment_start(environment: Any) -> dict[int, float]:
    chances = getattr(getattr(environment, "unwrapped", environment), "initial_state_distrib", None)
    if chances is None:
        raise InputError("the environment has no `initial_state_distrib`; give a `start`")
    return {state: chance for state, chance in enumerate(chances) if chance}

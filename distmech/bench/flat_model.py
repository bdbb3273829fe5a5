"""The peer for graphical models: value iteration on sparse matrices over all the agents' joint states.

It is given what distmech has: the same tables, a stopping rule on the residual's span, and the order in which selfish
agents can be solved. Each of them then takes one MDP over its own actions, and a team one over the joint actions.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse
from distmech.core.options import DEFAULT_GAP
from distmech.mdp.part_tables import PartTables
from distmech.planning.graphical.model import Graphical

_ENTRIES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class FlatRun:
    """`iterating` leaves out the seconds spent `building` the matrices."""

    value: float
    building: float
    iterating: float


def matrix_bytes(model: Graphical) -> int:
    """The size of the largest matrix, at 12 bytes an entry."""
    parts = model.tables.values()
    actions = [len(part.moves) for part in parts]
    rows = math.prod(len(part.states) for part in parts) * (max if model.objective == "own" else math.prod)(actions)
    return 12 * rows * math.prod(map(_successors, parts))


def solve_flat(model: Graphical) -> FlatRun:
    """Solve a model whose agents are listed after their parents, and whose rewards do not depend on actions."""
    parts = model.tables
    shape = [len(part.states) for part in parts.values()]
    state = dict(zip(parts, np.indices(shape).reshape(len(shape), -1), strict=True))
    start = np.prod([part.start[state[name]] for name, part in parts.items()], axis=0)
    policies = {name: np.zeros(len(start), np.intp) for name in parts}
    value = building = iterating = 0.0
    for team in [[name] for name in parts] if model.objective == "own" else [list(parts)]:
        began = time.perf_counter()
        terms = [term for name in team for term in parts[name].rewards]
        reward = np.sum([term.table[(0, *(state[name] for name in term.parts))] for term in terms], axis=0)
        matrix = _matrix(parts, state, policies, team)
        built = time.perf_counter()
        worth, choice = _value_iteration(matrix, reward, start, model.discount)
        del matrix
        policies.update(zip(team, np.unravel_index(choice, [len(parts[name].moves) for name in team]), strict=True))
        value, building, iterating = value + worth, building + built - began, iterating + time.perf_counter() - built
    return FlatRun(value, building, iterating)


def _successors(part: PartTables) -> int:
    return int(np.count_nonzero(part.moves, axis=-1).max())


def _matrix(
    parts: Mapping[str, PartTables], state: Mapping[str, Ints], policies: Mapping[str, Ints], team: Sequence[str]
) -> Sparse:
    """A row for each joint action of the team and each joint state."""
    actions, states = [len(parts[name].moves) for name in team], len(state[team[0]])
    rows, width = math.prod(actions) * states, math.prod(map(_successors, parts.values()))
    columns, chances = np.empty((rows, width), np.int32), np.empty((rows, width))
    step = max(_ENTRIES_AT_ONCE // width, 1)
    for first in range(0, rows, step):
        *acts, now = np.unravel_index(np.arange(first, min(first + step, rows)), [*actions, states])
        column: Any = np.zeros((len(now), 1), np.int32)
        chance, stride = np.ones((len(now), 1)), 1
        for name, part in reversed(list(parts.items())):
            action = acts[team.index(name)] if name in team else policies[name][now]
            lottery = part.moves[(action, *(state[each][now] for each in (name, *part.parents)))]
            likely = np.sort(np.argsort(-lottery)[:, : _successors(part)]).astype(np.int32)
            column = (stride * likely[:, :, None] + column[:, None]).reshape(len(now), -1)
            chance = (np.take_along_axis(lottery, likely, 1)[:, :, None] * chance[:, None]).reshape(len(now), -1)
            stride *= len(part.states)
        columns[first : first + step], chances[first : first + step] = column, chance
    firsts = np.arange(0, columns.size + 1, width, dtype=np.int32)
    return sp.csr_array((chances.ravel(), columns.ravel(), firsts), (rows, states))


def _value_iteration(matrix: Sparse, reward: Floats, start: Floats, discount: float) -> tuple[float, Ints]:
    values = np.zeros(len(start))
    while True:
        ahead = (matrix @ values).reshape(-1, len(start))
        residual = reward + discount * ahead.max(0) - values
        worth = float(start @ values + (residual.max() + residual.min()) / 2 / (1 - discount))
        if np.ptp(residual) / (1 - discount) <= DEFAULT_GAP * abs(worth):
            return worth, ahead.argmax(0)
        values += residual

"""Two agents that share a reward and a hidden state, and each see only their own observations."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Sparse, owners
from distmech.core.errors import (
    InputError,
    TooLargeError,
    as_discount,
    as_list,
    as_name,
    as_named,
    located,
    quoted,
    warn,
)
from distmech.core.probabilities import is_rounded, without_noise
from distmech.core.result import Model, Result
from distmech.core.tolerances import DECPOMDP_ROUNDING, PROBABILITY_NOISE, PROBABILITY_TOLERANCE
from distmech.mdp.transitions import LARGEST_REWARD
from distmech.planning.decision_tree import START, DecisionTree, Numbered

MOST_CELLS = 50_000_000
"""Of one table. For the transitions, only those above zero count."""
MOST_NAMES = 200_000
"""The largest of the published benchmarks have a few thousand states."""


def as_horizon(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"horizon must be a whole number, 1 or more, not {quoted(value)}")
    return int(value)


def as_names(value: object, what: str) -> tuple[str, ...]:
    """A list of different names, of which there is at least one."""
    names = tuple(as_name(name, f"a name in {what}") for name in as_list(value, what))
    if len(names) > MOST_NAMES:
        raise TooLargeError(f"there are {len(names):,} {what}, and the limit is {MOST_NAMES:,}")
    if not names or "*" in names:
        raise InputError(f"{what} must be one or more names, of which none is '*'")
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise InputError(f"{what} lists {quoted(twice)} twice")
    return names


def check_cells(states: int, actions: Iterable[int], observations: Iterable[int]) -> None:
    """Refuse sizes whose table of observation probabilities, which is dense, would not fit."""
    if (cells := math.prod(actions) * states * math.prod(observations)) > MOST_CELLS:
        raise TooLargeError(f"a table of probabilities would have {cells:,} entries, and the limit is {MOST_CELLS:,}")


class DecPOMDP(Model["DecPOMDPResult"]):
    """Two agents that share a reward and a hidden state, and each see only their own observations.

    Below, a and b are the two agents' actions.

    Args:
        states: The names of the states.
        actions: Each agent's actions, by its name.
        observations: Each agent's observations, by its name.
        start: The probabilities `start[state]`.
        transitions: The probabilities `transitions[a, b, state, next]`. It may also be a sparse matrix, with a row for
            each (a, b, state) in that order and a column for each next state.
        sensing: The probabilities `sensing[a, b, next, first's observation, second's]`.
        rewards: The expected rewards `rewards[a, b, state]`.
        horizon: The number of steps. A model without one can be checked, but not solved.
        discount: From 0 to 1.

    Example:
        >>> import numpy as np
        >>> meeting = DecPOMDP(
        ...     states=["town"],
        ...     actions={"ann": ["park", "pier"], "bob": ["park", "pier"]},
        ...     observations={"ann": ["nothing"], "bob": ["nothing"]},
        ...     start=[1],
        ...     transitions=np.ones((2, 2, 1, 1)),
        ...     sensing=np.ones((2, 2, 1, 1, 1)),
        ...     rewards=[[[1], [0]], [[0], [2]]],
        ...     horizon=3,
        ... )
        >>> distmech.solve(meeting).value
        6.0
    """

    kind: ClassVar[str] = "decpomdp"

    def __init__(
        self,
        *,
        states: Iterable[str | int],
        actions: Mapping[str, Sequence[str | int]],
        observations: Mapping[str, Sequence[str | int]],
        start: Any,
        transitions: Any,
        sensing: Any,
        rewards: Any,
        horizon: int | None,
        discount: float = 1.0,
    ) -> None:
        self.horizon = None if horizon is None else as_horizon(horizon)
        self.discount = as_discount(discount)
        self.states = as_names(states, "states")
        doing, seeing = as_named(actions, "actions"), as_named(observations, "observations")
        self.agents = tuple(doing)
        if len(doing) != 2:
            raise InputError(f"agents must be two, not {len(doing):,}")
        if doing.keys() != seeing.keys():
            raise InputError("actions and observations must name the same two agents")
        self.actions, self.observations = dict[str, tuple[str, ...]](), dict[str, tuple[str, ...]]()
        for name in self.agents:
            with located(f"agent {quoted(name)}"):
                self.actions[name] = as_names(doing[name], "actions")
                self.observations[name] = as_names(seeing[name], "observations")
        joint, seen = (tuple(map(len, each.values())) for each in (self.actions, self.observations))
        count = len(self.states)
        check_cells(count, joint, seen)
        self.start = self._dense_chances(start, "start", (), (count,))
        moves = _matrix(transitions, "transitions", (*joint, count), (count,))
        self._moves = self._chances(moves, "transitions", (*joint, count))
        self.sensing = self._dense_chances(sensing, "sensing", (*joint, count), seen)
        self.rewards = _array(rewards, "rewards", (*joint, count))
        if abs(self.rewards).max() > LARGEST_REWARD:
            raise InputError(f"rewards must be at most {LARGEST_REWARD:g} in size")

    @cached_property
    def transitions(self) -> Floats:
        """As a dense array `[a, b, state, next]`, which is made when it is first asked for and is read-only."""
        table: Floats = self._moves.toarray().reshape(*self.rewards.shape, -1)
        table.flags.writeable = False
        return table

    def __repr__(self) -> str:
        return f"<DecPOMDP: {len(self.states)} states, horizon {self.horizon}>"

    def _histories(self) -> float:
        """The most terminal histories that an agent has, up to 1e300."""
        steps, sizes = min(self.horizon or 1, 1000), zip(self.rewards.shape, self.sensing.shape[3:], strict=False)
        return float(min(max(actions**steps * sights ** (steps - 1) for actions, sights in sizes), 10**300))

    def _dense_chances(self, given: object, what: str, rows: tuple[int, ...], outcomes: tuple[int, ...]) -> Floats:
        matrix = _matrix(given, what, rows, outcomes)
        return np.asarray(self._chances(matrix, what, rows).toarray()).reshape(*rows, *outcomes)

    def _chances(self, matrix: Sparse, what: str, rows: tuple[int, ...]) -> Sparse:
        """The matrix, once each of its rows is known to be a distribution. Rounded rows are scaled to sum to 1."""
        title = "observation probabilities" if what == "sensing" else what

        def place(row: int) -> list[str]:
            if not rows:
                return [title]
            *chosen, state = np.unravel_index(row, rows)
            actions = " and ".join(quoted(names[at]) for names, at in zip(self.actions.values(), chosen, strict=True))
            return [title, f"actions {actions}, {'next ' * (what == 'sensing')}state {quoted(self.states[state])}"]

        matrix.data = without_noise(matrix.data)
        matrix.eliminate_zeros()
        chance, row = matrix.data, owners(matrix.indptr)
        if ((chance < 0) | (chance > 1 + DECPOMDP_ROUNDING)).any():
            raise InputError("probabilities must be from 0 to 1", *place(row[abs(chance - 0.5).argmax()]))
        total = np.asarray(matrix.sum(axis=1))
        off = abs(total - 1)
        if off.max() > PROBABILITY_TOLERANCE:
            wrong = off * (off > DECPOMDP_ROUNDING) * ~is_rounded(chance, row, total)
            worst = int((wrong if wrong.any() else off).argmax())
            said = f"the probabilities sum to {total[worst]:.10g}"
            if wrong.any():
                raise InputError(f"{said}, not 1", *place(worst))
            warn(f"{said}; they look rounded, and were scaled to sum to 1", *place(worst))
        matrix.data = chance / np.where(off > PROBABILITY_NOISE, total, 1)[row]
        return matrix

    def _numbered(self, agent: str, policy: DecisionTree) -> Numbered:
        """An agent's policy as arrays. Its one first decision is `first[0]`."""
        if list(policy.first) != [START]:
            raise InputError(f"a policy must have one first decision, under {START!r}")
        tree = DecisionTree({}, policy.decisions)._numbered(self.observations[agent], self.actions[agent])
        return tree._replace(first=np.array([policy.first[START]]))


def _matrix(given: Any, what: str, rows: tuple[int, ...], outcomes: tuple[int, ...]) -> Sparse:
    """A new sparse matrix of rows by outcomes, from an array of the whole shape or from such a matrix."""
    shape = math.prod(rows), math.prod(outcomes)
    if not sp.issparse(given):
        matrix = sp.csr_array(_array(given, what, (*rows, *outcomes)).reshape(shape))
    elif given.shape != shape or given.dtype.kind == "c":
        raise InputError(f"{what} must be real and of the shape {shape} as a sparse matrix, not {given.shape}")
    else:
        matrix = sp.csr_array(given, dtype=float, copy=True)
        matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{what} must hold finite numbers")
    if matrix.nnz > MOST_CELLS:
        raise TooLargeError(f"{what} has {matrix.nnz:,} entries, and the limit is {MOST_CELLS:,}")
    return matrix


def _array(given: object, what: str, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be an array of numbers") from None
    if array.shape != shape:
        raise InputError(f"{what} must have the shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must hold finite numbers")
    return array


@dataclass(frozen=True, kw_only=True)
class DecPOMDPOutcome:
    """One agent's part of a `DecPOMDPResult`.

    Attributes:
        policy: A `DecisionTree` that branches on the agent's observations.

    Example:
        >>> distmech.solve(distmech.domains.dectiger(horizon=2)).agents["first"].policy.action()
        'listen'
    """

    policy: DecisionTree


@dataclass(frozen=True, kw_only=True)
class DecPOMDPResult(Result):
    """The `Result` of a `DecPOMDP`, whose value is the team's.

    Attributes:
        horizon: The number of steps that were planned for.
        discount: The discount under which the value is counted.
        agents: A `DecPOMDPOutcome` for each name.

    Example:
        >>> round(distmech.solve(distmech.domains.dectiger(horizon=3)).value, 2)
        5.19
    """

    kind: ClassVar[str] = "decpomdp"

    horizon: int
    discount: float
    agents: Mapping[str, DecPOMDPOutcome]

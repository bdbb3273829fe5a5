"""Parts: small processes whose moves and rewards depend on each other's current states (Dolgov 2006, eq. 6.1).

A `Part` holds the rows as the user wrote them. `distmech.mdp.part_tables` resolves the names between parts.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distmech.core.errors import (
    InputError,
    as_name,
    as_named,
    as_number,
    as_probabilities,
    as_probability,
    located,
    quoted,
    unknown,
    warn,
)
from distmech.core.probabilities import is_rounded
from distmech.mdp.model import LARGEST_REWARD, PROBABILITY_TOLERANCE

ANY = "*"
_TRANSITION = "[state, action, next, probability, reward], and perhaps a condition {other: state}"
_REWARD = "[state or *, amount], and perhaps a condition {other: state}"


class TransitionRow(NamedTuple):
    state: str
    action: str
    next: str
    probability: float
    reward: float
    condition: Mapping[str, str]


class RewardRow(NamedTuple):
    state: str
    amount: float
    condition: Mapping[str, str]


class Part:
    """One process among several: an agent of a `Graphical` model, or a feature of a `FactoredAgent`.

    Args:
        transitions: Rows `(state, action, next, probability, reward)`. A row may end with a condition, `{other part:
            its current state}`. For each state, action and setting of the others, the matching rows sum to 1. The
            action "*" stands for each action that has no rows of its own in that state.
        start: A state, or `{state: probability}`.
        rewards: Rows `(state or "*", amount)`, perhaps with a condition. All that match are earned at each step.
        actions: The actions, in order. It is needed only to name an action that has no rows but "*".

    Example:
        >>> rows = [
        ...     ("out", "go", "in", 1, -1, {"door": "open"}),
        ...     ("out", "go", "out", 1, -1, {"door": "shut"}),
        ...     ("in", "wait", "in", 1, 0),
        ... ]
        >>> robot = Part(rows, start="out", rewards=[("in", 2)])
    """

    def __init__(
        self,
        transitions: Iterable[Sequence[Any]],
        *,
        start: str | int | Mapping[Any, float],
        rewards: Iterable[Sequence[Any]] = (),
        actions: Iterable[str | int] | None = None,
    ) -> None:
        self.transitions = tuple(
            _transition(row, number) for number, row in enumerate(_listed(transitions, "transitions", _TRANSITION), 1)
        )
        if not self.transitions:
            raise InputError(f"transitions is empty; it takes rows {_TRANSITION}")
        self.rewards = tuple(_reward(row, number) for number, row in enumerate(_listed(rewards, "rewards", _REWARD), 1))
        self.states = tuple(dict.fromkeys(row.state for row in self.transitions))
        self.actions = None if actions is None else as_actions(actions)
        self.start = as_probabilities(start, "start") if isinstance(start, Mapping) else {as_name(start, "start"): 1.0}
        self._check_states()

    def __repr__(self) -> str:
        return f"<Part: {len(self.states)} states, {len(self.transitions)} transition rows>"

    def _check_states(self) -> None:
        known = dict.fromkeys(self.states)
        for number, row in enumerate(self.transitions, 1):
            if row.next not in known:
                with located(f"transitions, row {number}", "the next state has no rows of its own"):
                    raise unknown("state", row.next, known)
        for number, reward in enumerate(self.rewards, 1):
            if reward.state != ANY and reward.state not in known:
                with located(f"rewards, row {number}"):
                    raise unknown("state", reward.state, known)
        for name in self.start:
            if name not in known:
                with located("start"):
                    raise unknown("state", name, known)
        chances, total = np.array([*self.start.values()]), sum(self.start.values())
        if abs(total - 1) > PROBABILITY_TOLERANCE:
            if total > 2 or not is_rounded(chances, np.zeros(len(chances), np.intp), np.array([total])):
                raise InputError(f"the probabilities sum to {total:.10g}, not 1", "start")
            warn(f"the probabilities sum to {total:.10g}; they look rounded, and were scaled to sum to 1", "start")
            self.start = {name: chance / total for name, chance in self.start.items()}


def _listed(rows: object, what: str, form: str) -> Iterable[Any]:
    if isinstance(rows, str | Mapping) or not isinstance(rows, Iterable):
        raise InputError(f"{what} must be a list of rows {form}, not {quoted(rows)}")
    return rows


def as_actions(actions: object) -> tuple[str, ...]:
    if isinstance(actions, str | Mapping) or not isinstance(actions, Iterable):
        raise InputError(f"actions must be a list of names, not {quoted(actions)}")
    with located("actions"):
        names = tuple(as_name(action, "an action") for action in actions)
    if not names or ANY in names or len(set(names)) < len(names):
        raise InputError("actions must name at least one action, each once, and not '*'")
    return names


def _transition(row: object, number: int) -> TransitionRow:
    try:
        if not isinstance(row, list | tuple) or len(row) not in (5, 6):
            raise InputError(f"expected {_TRANSITION}, not {quoted(row)}")
        state = as_name(row[0], "the state")
        successor = as_name(row[2], "the next state")
        if ANY in (state, successor):
            raise InputError("in a transition, '*' can stand only for the action")
        probability = as_probability(row[3], "the probability")
        if probability > 1 + PROBABILITY_TOLERANCE:
            raise InputError(f"the probability must be at most 1, not {probability:g}")
        action = as_name(row[1], "the action")
        return TransitionRow(state, action, successor, probability, _amount(row[4]), _condition(row[5:]))
    except InputError as error:
        raise InputError(error.cause, f"transitions, row {number}") from None


def _reward(row: object, number: int) -> RewardRow:
    try:
        if not isinstance(row, list | tuple) or len(row) not in (2, 3):
            raise InputError(f"expected {_REWARD}, not {quoted(row)}")
        return RewardRow(as_name(row[0], "the state"), _amount(row[1]), _condition(row[2:]))
    except InputError as error:
        raise InputError(error.cause, f"rewards, row {number}") from None


def _amount(value: object) -> float:
    amount = as_number(value, "the reward")
    if abs(amount) > LARGEST_REWARD:
        raise InputError(f"the reward {amount:g} is beyond the limit of {LARGEST_REWARD:g} in size")
    return amount


def _condition(tail: Sequence[object]) -> dict[str, str]:
    named = as_named(tail[0], "the condition") if tail else {}
    return {name: as_name(state, "a state in the condition") for name, state in named.items()}

"""A Markov decision process with named states and actions, kept as one sparse row per state-action pair."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.model.arrays import Floats, Ints, offsets
from distmech.model.errors import InputError, as_amounts, as_name, as_number, located, quoted, unknown
from distmech.model.flow import Flow
from distmech.model.policy_iteration import EndlessGain, policy_iteration

IDLE = "idle"
CRITERIA = ("total", "average")
PROBABILITY_TOLERANCE = 1e-6
"""Probabilities that sum to within this of 1 are scaled to sum to 1."""
LARGEST_REWARD = 1e100
_COLUMNS = "[state, action, next, probability, reward]"


class _Rows(NamedTuple):
    """The transitions as given, with names as indices. Terminal states are numbered after the others."""

    state: Ints
    action: Ints
    next: Ints
    probability: Floats
    reward: Floats


class MDP:
    """An agent's world, from rows `(state, action, next, probability, reward)`.

    An action exists only in the states where it has rows. Rows add up, and each pair's probabilities sum to 1.
    `start` is a state or `{state: probability}`. Reaching a `terminal` state ends the process. `discount` lies in
    (0, 1]; with 1, a plan must end. `idle` is a reward: it adds an action "idle" that stays put, in every state.
    The `criterion` is the "total" reward, or the long-run "average" per step, which has no discount and no end.
    """

    def __init__(
        self,
        transitions: Iterable[Sequence[Any]],
        *,
        start: str | int | Mapping[Any, float],
        discount: float = 1.0,
        terminal: Iterable[str | int] = (),
        idle: float | None = None,
        criterion: str = "total",
    ) -> None:
        self.discount = as_number(discount, "discount")
        if not 0 < self.discount <= 1:
            raise InputError(f"discount must be above 0 and at most 1, not {self.discount:g}")
        self.idle = None if idle is None else as_number(idle, "idle")
        if isinstance(terminal, str | Mapping) or not isinstance(terminal, Iterable):
            raise InputError(f"terminal must be a list of states, not {quoted(terminal)}")
        self.terminal = tuple(dict.fromkeys(as_name(state, "a terminal state") for state in terminal))
        if not isinstance(criterion, str) or criterion not in CRITERIA:
            raise unknown("criterion", criterion, CRITERIA)
        self.criterion = criterion
        if criterion == "average" and self.discount != 1:
            raise InputError("discount must be left out under `criterion: average`, where every step counts alike")
        if criterion == "average" and self.terminal:
            raise InputError("terminal must be left out under `criterion: average`, where the process never ends")
        self.states, self.actions, self._rows = self._index(*_columns(transitions))
        self.start = self._read_start(start)
        self.pair_action, self.flow = self._build_flow()
        if self.discount == 1 and criterion == "total":
            self._check_it_ends()

    @property
    def transitions(self) -> list[tuple[str, str, str, float, float]]:
        """The rows that this MDP was made from."""
        names = self.states + self.terminal
        return [
            (names[state], self.actions[action], names[successor], probability, reward)
            for state, action, successor, probability, reward in zip(*(c.tolist() for c in self._rows), strict=True)
        ]

    def __repr__(self) -> str:
        return f"<MDP: {len(self.states)} states, {len(self.actions)} actions, discount {self.discount:g}>"

    def _index(
        self, state: Sequence[str], action: Sequence[str], successor: Sequence[str], probability: Floats, reward: Floats
    ) -> tuple[tuple[str, ...], tuple[str, ...], _Rows]:
        acting, reached, actions = dict.fromkeys(state), dict.fromkeys(successor), dict.fromkeys(action)
        for name in self.terminal:
            if name in acting:
                raise InputError("is terminal, so it cannot have transitions", f"state {quoted(name)}")
        ends = set(self.terminal)
        bare = [name for name in reached if name not in acting and name not in ends]
        if bare and self.idle is None:
            hint = unknown("state", bare[0], [*acting, *self.terminal]).cause.partition("; did you")[2]
            raise InputError(
                "has no action; give it transitions or list it under `terminal`" + (hint and f", or did you{hint}"),
                f"state {quoted(bare[0])}",
            )
        if self.idle is not None:
            if IDLE in actions:
                raise InputError("`idle` adds an action named 'idle', and the transitions already have one")
            actions[IDLE] = None
        states = (*acting, *bare)
        state_index = {name: index for index, name in enumerate(states + self.terminal)}
        action_index = {name: index for index, name in enumerate(actions)}
        rows = _Rows(
            _look_up(state, state_index),
            _look_up(action, action_index),
            _look_up(successor, state_index),
            probability,
            reward,
        )
        return states, tuple(actions), rows

    def _read_start(self, start: object) -> dict[str, float]:
        chances = as_amounts(start, "start") if isinstance(start, Mapping) else {as_name(start, "start"): 1.0}
        known = dict.fromkeys(self.states + self.terminal)
        for name in chances:
            if name not in known:
                with located("start"):
                    raise unknown("state", name, known)
        if abs(sum(chances.values()) - 1) > PROBABILITY_TOLERANCE:
            raise InputError(f"the probabilities sum to {sum(chances.values()):.10g}, not 1", "start")
        return chances

    def _build_flow(self) -> tuple[Ints, Flow]:
        count, rows = len(self.states), self._rows
        if self.idle is not None:
            every = np.arange(count)
            idling = (every, np.full(count, len(self.actions) - 1), every, np.ones(count), np.full(count, self.idle))
            joined: list[Any] = [np.concatenate(both) for both in zip(rows, idling, strict=True)]
            rows = _Rows(*joined)
        keys, pair = np.unique(rows.state * len(self.actions) + rows.action, return_inverse=True)
        pair_state, pair_action = np.divmod(keys, len(self.actions))
        total = np.bincount(pair, rows.probability)
        if (wrong := abs(total - 1) > PROBABILITY_TOLERANCE).any():
            at = int(wrong.argmax())
            raise InputError(
                f"the probabilities sum to {total[at]:.10g}, not 1"
                + (" (rows add up: is one repeated?)" if total[at] > 1 else ""),
                f"state {quoted(self.states[pair_state[at]])}, action {quoted(self.actions[pair_action[at]])}",
            )
        chance = rows.probability / total[pair]
        goes_on = (rows.next < count) & (chance > 0)
        moves = sp.csr_array((self.discount * chance[goes_on], (pair[goes_on], rows.next[goes_on])), (len(keys), count))
        start = np.array([self.start.get(name, 0.0) for name in self.states]) / sum(self.start.values())
        return pair_action, Flow(
            first_state=np.array([0, count]),
            first_pair=offsets(np.bincount(pair_state)),
            reward=np.bincount(pair, chance * rows.reward).astype(float),
            moves=moves,
            leak=1 - self.discount + self.discount * np.bincount(pair, chance * ~goes_on),
            start=start,
        )

    def _check_it_ends(self) -> None:
        way_out = self.flow.way_out()
        if (way_out < 0).any():
            raise InputError(
                "with discount 1 the process must be able to end, and no terminal state can be reached from here; "
                "list one under `terminal`, or set a `discount` below 1",
                f"state {quoted(self.states[int(way_out.argmin())])}",
            )
        try:
            policy_iteration(self.flow, way_out, may_gain=True)
        except EndlessGain as loop:
            action = self.actions[self.pair_action[loop.pair]]
            raise InputError(
                "lies on an endless loop that gains, so with discount 1 the value has no limit; "
                "set a `discount` below 1, or change the rewards",
                f"state {quoted(self.states[self.flow.pair_state[loop.pair]])}, action {quoted(action)}",
            ) from None


def _look_up(names: Sequence[str], index: Mapping[str, int]) -> Ints:
    return np.fromiter(map(index.__getitem__, names), np.intp, len(names))


def _columns(transitions: object) -> tuple[Sequence[str], Sequence[str], Sequence[str], Floats, Floats]:
    """Split the rows into checked columns. Only rows that fail a check in bulk are gone through one by one."""
    if isinstance(transitions, str | Mapping) or not isinstance(transitions, Iterable):
        raise InputError(f"transitions must be a list of rows {_COLUMNS}, not {quoted(transitions)}")
    rows = list(transitions)
    if not rows:
        raise InputError(f"transitions is empty; it takes rows {_COLUMNS}")
    if set(map(type, rows)) <= {list, tuple} and set(map(len, rows)) == {5}:
        state, action, successor, *amounts = zip(*rows, strict=True)
        names_are_text = set(map(type, state + action + successor)) == {str}
        amounts_are_numbers = set(map(type, amounts[0] + amounts[1])) <= {int, float}
        if names_are_text and amounts_are_numbers and max(map(abs, amounts[0] + amounts[1])) <= LARGEST_REWARD:
            probability, reward = np.array(amounts, float)
            if probability.min() >= 0 and np.isfinite(reward).all():
                return state, action, successor, probability, reward
    return _columns([_checked_row(row, number) for number, row in enumerate(rows, 1)])


def _checked_row(row: object, number: int) -> tuple[str, str, str, float, float]:
    try:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != 5:
            raise InputError(f"expected {_COLUMNS}, not {quoted(row)}")
        state, action = as_name(row[0], "the state"), as_name(row[1], "the action")
    except InputError as error:
        raise InputError(error.cause, f"transitions, row {number}") from None
    try:
        probability, reward = as_number(row[3], "the probability", least=0), as_number(row[4], "the reward")
        if probability > 1 + PROBABILITY_TOLERANCE:
            raise InputError(f"the probability must be at most 1, not {probability:g}")
        if abs(reward) > LARGEST_REWARD:
            raise InputError(f"the reward {reward:g} is beyond the limit of {LARGEST_REWARD:g} in size")
        return state, action, as_name(row[2], "the next state"), probability, reward
    except InputError as error:
        place = f"transitions, row {number} (state {quoted(state)}, action {quoted(action)})"
        raise InputError(error.cause, place) from None

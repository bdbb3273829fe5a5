"""An agent's action for each joint state of itself and the agents that it depends on."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distmech.core.errors import InputError, TooLargeError, as_name, as_named, located, quoted, unknown
from distmech.core.plain import restore_fields

MOST_RULES = 200
"""A policy that takes more rules than this is written as a table."""
_MOST_AXES, _MOST_CELLS = 60, 500_000_000
"""NumPy allows 64 axes, and a table takes about a byte for each cell."""


@dataclass(frozen=True, eq=False, repr=False)
class GraphicalPolicy:
    """Call it with `{agent: state}` to get the action. Agents that it does not depend on are ignored.

    Attributes:
        states: The states of each agent that it depends on, with the policy's owner first.
        actions: The owner's actions.
        table: An array of indices into `actions`, with an axis for each agent in `states`.

    Example:
        >>> lamp = Part([("off", "wait", "off", 1, 0), ("off", "switch", "off", 1, 1)], start="off")
        >>> distmech.solve(Graphical({"lamp": lamp}, discount=0.9)).agents["lamp"].policy({"lamp": "off"})
        'switch'
    """

    states: Mapping[str, tuple[str, ...]]
    actions: tuple[str, ...]
    table: NDArray[np.unsignedinteger[Any]]

    def __call__(self, setting: Mapping[Any, str | int]) -> str:
        given, index = as_named(setting, "the setting"), []
        for agent, states in self.states.items():
            if agent not in given:
                raise InputError(f"the policy needs the state of agent {quoted(agent)}")
            with located(f"agent {quoted(agent)}"):
                state = as_name(given[agent], "the state")
                if state not in states:
                    raise unknown("state", state, states)
            index.append(states.index(state))
        return self.actions[int(self.table[tuple(index)])]

    def rules(self) -> Iterator[tuple[str, dict[str, str]]]:
        """Pairs of an action and a condition. Exactly one matches any setting; none names an agent needlessly."""
        axes = list(self.states.items())

        def split(cells: bytes, axis: int, condition: dict[str, str]) -> Iterator[tuple[str, dict[str, str]]]:
            if axis == len(axes):
                yield self.actions[np.frombuffer(cells, self.table.dtype)[0]], condition
                return
            agent, states = axes[axis]
            width = len(cells) // len(states)
            if cells[width:] == cells[:-width]:
                yield from split(cells[:width], axis + 1, condition)
                return
            for number, state in enumerate(states):
                yield from split(cells[number * width : (number + 1) * width], axis + 1, condition | {agent: state})

        return split(self.table.tobytes(), 0, {})

    def to_dict(self) -> dict[str, Any]:
        """The rules if they are few, else the table as text: each joint state's action number, at a fixed width."""
        most = max(MOST_RULES, len(np.atleast_1d(self.table)))
        rules = list(itertools.islice(self.rules(), most + 1))
        names = {
            "states": [[agent, list(states)] for agent, states in self.states.items()],
            "actions": list(self.actions),
        }
        if len(rules) <= most:
            return {"rules": [list(rule) for rule in rules], **names}
        width = len(str(len(self.actions) - 1))
        digits = np.array([f"{number:0{width}}" for number in range(len(self.actions))], f"S{width}")
        return {**names, "table": digits[self.table].tobytes().decode()}

    @classmethod
    def from_dict(cls, data: object) -> GraphicalPolicy:
        """The inverse of `to_dict`. Rules that come without `states` and `actions` are over those that they name."""
        written = restore_fields(_Written, data)
        named: dict[str, dict[str, None]] = {}
        for _, condition in written.rules:
            for agent, state in condition.items():
                named.setdefault(agent, {})[state] = None
        states = dict(written.states) or {agent: tuple(each) for agent, each in named.items()}
        actions = written.actions or tuple(dict.fromkeys(action for action, _ in written.rules))
        shape = [len(each) for each in states.values()]
        if len(shape) > _MOST_AXES or math.prod(shape) > _MOST_CELLS:
            raise TooLargeError(f"a policy may cover {_MOST_AXES} agents and {_MOST_CELLS:,} joint states at most")
        if not actions or 0 in shape:
            raise InputError("a policy needs `rules`, or `states`, `actions` and `table`")
        table = np.zeros(shape, np.min_scalar_type(len(actions)))
        if written.table is None:
            _fill_from_rules(table, written.rules, states, actions)
        else:
            _fill_from_digits(table, written.table, len(actions))
        return cls(states, actions, table)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GraphicalPolicy)
            and (list(self.states.items()), self.actions) == (list(other.states.items()), other.actions)
            and np.array_equal(self.table, other.table)
        )

    def __repr__(self) -> str:
        return f"<GraphicalPolicy: {self.table.size:,} joint states of {', '.join(map(quoted, self.states))}>"


@dataclass(frozen=True)
class _Written:
    rules: tuple[tuple[str, Mapping[str, str]], ...] = ()
    states: tuple[tuple[str, tuple[str, ...]], ...] = ()
    actions: tuple[str, ...] = ()
    table: str | None = None


def _fill_from_rules(
    table: NDArray[Any],
    rules: Sequence[tuple[str, Mapping[str, str]]],
    states: Mapping[str, Sequence[str]],
    actions: Sequence[str],
) -> None:
    def number(what: str, name: str, known: Mapping[str, int]) -> int:
        if name not in known:
            raise unknown(what, name, known)
        return known[name]

    axes, choices, *places = (
        {name: at for at, name in enumerate(each)} for each in (states, actions, *states.values())
    )
    table[...] = len(actions)
    for row, (action, condition) in enumerate(rules, 1):
        with located(f"rule {row}"):
            where: list[Any] = [slice(None)] * len(states)
            for agent, state in condition.items():
                axis = number("agent", agent, axes)
                where[axis] = number("state", state, places[axis])
            if (table[tuple(where)] != len(actions)).any():
                raise InputError("an earlier rule matches the same joint state")
            table[tuple(where)] = number("action", action, choices)
    if (table == len(actions)).any():
        raise InputError("there is a joint state that no rule matches")


def _fill_from_digits(table: NDArray[Any], text: str, actions: int) -> None:
    width = len(str(actions - 1))
    if len(text) != table.size * width or not (text.isascii() and text.isdigit()):
        raise InputError(f"the table must be {table.size * width:,} digits, {width} for each joint state")
    digits = np.frombuffer(text.encode(), np.uint8).reshape(-1, width) - np.uint8(ord("0"))
    numbers = digits @ (10 ** np.arange(width)[::-1]).astype(np.min_scalar_type(10**width))
    if numbers.max() >= actions:
        raise InputError(f"the table has the action number {numbers.max()}, and the last is {actions - 1}")
    table[...] = numbers.reshape(table.shape)

"""An agent's action for each joint state of itself and the agents that it depends on."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distmech.model.errors import InputError, as_name, as_named, located, quoted, unknown

MOST_RULES = 200
"""A policy that takes more rules than this is written as a table."""


@dataclass(frozen=True, eq=False, repr=False)
class GraphicalPolicy:
    """Call it with `{agent: state}` to get the action. Agents that it does not depend on are ignored.

    `table` has an axis for each agent in `states`, the policy's owner first, and holds indices into `actions`.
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
        most = max(MOST_RULES, len(self.table))
        rules = list(itertools.islice(self.rules(), most + 1))
        if len(rules) <= most:
            return {"rules": [list(rule) for rule in rules]}
        width = len(str(len(self.actions) - 1))
        digits = np.array([f"{number:0{width}}" for number in range(len(self.actions))], f"S{width}")
        return {
            "states": [[agent, list(states)] for agent, states in self.states.items()],
            "actions": list(self.actions),
            "table": digits[self.table].tobytes().decode(),
        }

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GraphicalPolicy)
            and (list(self.states.items()), self.actions) == (list(other.states.items()), other.actions)
            and np.array_equal(self.table, other.table)
        )

    def __repr__(self) -> str:
        return f"<GraphicalPolicy: {self.table.size:,} joint states of {', '.join(map(quoted, self.states))}>"

"""An MDP's rows from functions that give a state's actions and an action's outcomes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.core.names import name_of
from distmech.mdp.transitions import MOST_ROWS

MOST_STATES = 100_000
"""By default. A state space without end is refused within seconds."""
_FORM = "(next state, probability, reward)"


class Explored(NamedTuple):
    """With names in place of the states and actions."""

    rows: list[tuple[Any, ...]]
    start: dict[str, Any]
    terminal: list[str]


class _Names:
    """Names things as they are met, and lists them in that order."""

    def __init__(self, what: str) -> None:
        self._what = what
        self.met: list[Any] = []
        self._names: dict[Hashable, str] = {}
        self._named: dict[str, Any] = {}

    def of(self, thing: Any) -> str:
        try:
            return self._names[thing]
        except TypeError:
            raise InputError(f"{self._what} must be hashable, such as a tuple, and not {quoted(thing)}") from None
        except KeyError:
            name = self._names[thing] = name_of(thing)
        if (other := self._named.setdefault(name, thing)) is not thing:
            raise InputError(f"{quoted(other)} and {quoted(thing)} differ, and would both be named {quoted(name)}")
        self.met.append(thing)
        return name


def explore(actions: Callable[..., Any], outcomes: Callable[..., Any], start: Any, most_states: int) -> Explored:
    """Breadth first from the start. A state without actions is terminal."""
    for name, function in ("actions", actions), ("outcomes", outcomes):
        if not callable(function):
            raise InputError(f"{name} must be a function, not {quoted(function)}")
    states, action_names = _Names("a state"), _Names("an action")
    chances = start.items() if isinstance(start, Mapping) else [(start, 1.0)]
    found = Explored([], {states.of(state): chance for state, chance in chances}, [])
    for state in states.met:
        name, open_actions = states.of(state), _listed(actions, state)
        if not open_actions:
            found.terminal.append(name)
        for action in open_actions:
            try:
                moves = _moves(_listed(outcomes, state, action))
                found.rows.extend((name, action_names.of(action), states.of(to), *rest) for to, *rest in moves)
            except InputError as error:
                raise type(error)(error.cause, f"state {quoted(name)}, action {quoted(action)}") from None
        if len(states.met) > most_states:
            raise TooLargeError(
                f"more than {most_states:,} states can be reached, which is the limit, and the last found was "
                f"{quoted(states.met[-1])}; cap any part of the state that grows without end, or raise `most_states`"
            )
        if len(found.rows) > MOST_ROWS:
            raise TooLargeError(
                f"the first {len(states.met):,} states have over {MOST_ROWS:,} rows, which is the limit"
            )
    if not found.rows:
        raise InputError("the start has no actions, so there is nothing to plan")
    return found


def _listed(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """What a user's function gives. Any error of its own passes through, with a note of the call."""
    call = "actions" if len(arguments) == 1 else "outcomes"
    try:
        given = function(*arguments)
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        items = list(itertools.islice(given, MOST_ROWS + 1)) if is_list else None
    except Exception as error:
        error.add_note(f"It was raised by {call}({', '.join(map(quoted, arguments))}).")
        raise
    if items is None:
        raise InputError(f"{call}({', '.join(map(quoted, arguments))}) must give a list, not {quoted(given)}")
    return items


def _moves(outcomes: list[Any]) -> list[Any]:
    """Those that can happen. An outcome with no chance may lie outside the model, such as a stock of -1."""
    for outcome in outcomes:
        if not isinstance(outcome, tuple | list) or len(outcome) != 3:
            raise InputError(f"an outcome must be {_FORM}, not {quoted(outcome)}")
    if not (possible := [outcome for outcome in outcomes if outcome[1] != 0]):
        raise InputError(f"has no outcome; give at least one {_FORM}, or leave the action out")
    return possible

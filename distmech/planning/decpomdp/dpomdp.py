"""The .dpomdp format of the MADP toolbox. Later lines override earlier ones, and what no line gives is zero."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Sparse, owners
from distmech.core.errors import InputError, TooLargeError, located, quoted, unknown, warn
from distmech.core.names import canonical
from distmech.io.cassandra_tables import EVERY, Budget, Rewards
from distmech.planning.decpomdp.model import MOST_CELLS, MOST_NAMES, DecPOMDP, as_names, check_cells
from distmech.planning.decpomdp.overrides import Axis, Moves, Overrides, index_of, joint_indices

_DECLARED = ("agents", "discount", "values", "states", "start", "actions", "observations")
_KEYWORD = re.compile(r"(start)(?:\s+(include|exclude))?\s*:|(\w+)\s*:")
_COUNT = re.compile(r"[0-9]+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_LEAST_TOTAL = 0.5
"""Guards divisions by the sum of a row of probabilities, which the model refuses later if it is far from 1."""
_FIELDS = {
    "T": ("actions", "state", "state"),
    "O": ("actions", "state", "observations"),
    "R": ("actions", "state", "state", "observations"),
}


@dataclass(frozen=True)
class _Statement:
    """A keyword, what follows its colon on the same line, and then the lines up to the next keyword."""

    place: str
    keyword: str
    qualifier: str | None
    lines: list[str]

    @property
    def words(self) -> list[str]:
        return [word for line in self.lines for word in _words(line)]


def read_dpomdp(text: str, *, horizon: int | None = None, discount: float | None = None) -> DecPOMDP:
    """The model in a .dpomdp text. `discount` replaces the text's own."""
    statements = list(_statements(text))
    header: dict[str, _Statement] = {}
    for statement in statements:
        if statement.keyword in _DECLARED and header.setdefault(statement.keyword, statement) is not statement:
            raise InputError(f"`{statement.keyword}:` is given twice", statement.place)
    for keyword in ("agents", "states", "actions", "observations"):
        if keyword not in header:
            raise InputError(f"the line `{keyword}:` is missing")
    with located(header["agents"].place):
        if len(agents := _names(header["agents"].words, "agents", "agent")) != 2:
            raise InputError(f"distmech plans for Dec-POMDPs of two agents, and this has {len(agents):,}")
    with located(header["states"].place):
        states = Axis("state", _names(header["states"].words, "states"), by_index=True)
    actions, observations = _by_agent(header["actions"]), _by_agent(header["observations"])
    check_cells(len(states), map(len, actions), map(len, observations))
    axes = {"actions": actions, "state": [states], "observations": observations}
    moves, sights = Moves(actions, states), Overrides([*actions, states, *observations])
    rewards = _Rewards(actions, states, observations)
    setters: dict[str, Callable[..., None]] = {"T": moves.set, "O": sights.set, "R": rewards.set}
    fields = {keyword: [axes[field] for field in names] for keyword, names in _FIELDS.items()}
    for statement in statements:
        if statement.keyword in setters:
            try:
                setters[statement.keyword](*_entry(statement, fields[statement.keyword]))
            except InputError as error:
                raise type(error)(error.cause, statement.place) from None
    transitions, sensing = moves.whole(), sights.whole()
    own_discount = _discount(header.get("discount"), used=discount is None)
    return DecPOMDP(
        states=states.names,
        actions={agent: axis.names for agent, axis in zip(agents, actions, strict=True)},
        observations={agent: axis.names for agent, axis in zip(agents, observations, strict=True)},
        start=_start(header.get("start"), states),
        transitions=transitions,
        sensing=sensing,
        rewards=_sign(header.get("values")) * rewards.expected(transitions, sensing) + 0.0,
        horizon=horizon,
        discount=own_discount if discount is None else discount,
    )


def _statements(text: str) -> Iterator[_Statement]:
    current = None
    for number, whole in enumerate(re.split(r"\r\n?|\n", text), 1):
        if not (line := whole.partition("#")[0].strip()):
            continue
        if match := _KEYWORD.match(line):
            if (keyword := match[1] or match[3]) not in (*_DECLARED, *_FIELDS):
                raise InputError(unknown("keyword", keyword, (*_DECLARED, *_FIELDS)).cause, f"line {number}")
            yield (current := _Statement(f"line {number}", keyword, match[2], [line[match.end() :]]))
        elif current is None:
            raise InputError(f"expected a keyword such as `agents:`, not {quoted(line)}", f"line {number}")
        else:
            current.lines.append(line)


def _words(text: str) -> list[str]:
    words = text.replace(",", " ").replace('"', " ").split()
    return words if text.isascii() else list(map(canonical, words))


def _names(words: list[str], what: str, prefix: str = "") -> tuple[str, ...]:
    """A list of names, or a count of things that are known by their indices."""
    if len(words) == 1 and _COUNT.fullmatch(words[0]):
        if len(words[0]) > 18 or int(words[0]) > MOST_NAMES:
            raise TooLargeError(f"{quoted(words[0])} {what} are declared, and the limit is {MOST_NAMES:,}")
        words = [f"{prefix}{index}" for index in range(int(words[0]))]
    return as_names(words, what)


def _by_agent(statement: _Statement) -> list[Axis]:
    with located(statement.place):
        if len(lines := [words for line in statement.lines if (words := _words(line))]) != 2:
            raise InputError(f"expected a line of {statement.keyword} for each of the two agents, not {len(lines):,}")
        return [Axis(statement.keyword[:-1], _names(words, statement.keyword), by_index=True) for words in lines]


def _numbers(words: list[str], most: float = 1e100) -> Floats:
    for word in words:
        if not _NUMBER.fullmatch(word) or not abs(float(word)) <= most:
            raise InputError(f"expected a {'probability' if most < 2 else 'finite number'}, not {quoted(word)}")
    return np.array(words, float)


def _discount(statement: _Statement | None, *, used: bool) -> float:
    if statement is None:
        return 1.0
    with located(statement.place):
        given = _numbers(statement.words)
        if len(given) != 1 or (used and not 0 <= given[0] <= 1):
            raise InputError("the discount must be one number, from 0 to 1")
        return float(given[0])


def _sign(statement: _Statement | None) -> int:
    word = "reward" if statement is None else " ".join(statement.words)
    if statement is not None and word.removesuffix("s") not in ("reward", "cost"):
        raise InputError(f"values must be `reward` or `cost`, not {quoted(word)}", statement.place)
    return -1 if word.startswith("cost") else 1


def _start(statement: _Statement | None, states: Axis) -> Floats:
    if statement is None or (statement.words == ["uniform"] and not statement.qualifier):
        return np.full(len(states), 1 / len(states))
    with located(statement.place):
        words, chosen = statement.words, np.zeros(len(states), bool)
        if (
            not statement.qualifier
            and all(map(_NUMBER.fullmatch, words))
            and (words[1:] or "".join(words) not in states)
        ):
            if len(words) != len(states):
                raise InputError(f"expected a state, or {len(states):,} probabilities, not {quoted(' '.join(words))}")
            return _numbers(words, 1.5)
        for word in words:
            chosen[states.find(word)] = True
        if not (chosen := chosen ^ (statement.qualifier == "exclude")).any():
            raise InputError("no state is left to start in")
        return np.asarray(chosen / chosen.sum())


def _entry(statement: _Statement, fields: list[list[Axis]]) -> tuple[list[int | slice], float | Floats | Sparse]:
    """What a statement chooses, and what it sets there.

    The fields that it leaves out are covered by a row or a matrix of numbers, or by a word.
    """
    *given, last = statement.lines[0].split(":")
    data = [word for line in statement.lines[1:] for word in _words(line)]
    if data and _words(last) and len(_words(last)) + len(data) != _size(fields[len(given) :]):
        given.append(last)  # The colon at the end of the line was left out.
    else:
        data = _words(last) + data
    if not 1 <= len(given) <= len(fields):
        raise InputError(
            f"`{statement.keyword}:` takes 1 to {len(fields)} fields, each ending in a colon, then numbers"
        )
    where = [at for text, axes in zip(given, fields, strict=False) for at in _chosen(_words(text), axes)]
    shape = [len(axis) for axes in fields[len(given) :] for axis in axes]
    if data == ["uniform"] and shape and statement.keyword != "R":
        return where, 1 / _size(fields[-1:])
    if data == ["identity"] and statement.keyword != "R" and len(given) == 1 and shape[0] == _size(fields[-1:]):
        return where, sp.eye_array(shape[0]) if statement.keyword == "T" else np.eye(shape[0]).reshape(shape)
    numbers = _numbers(data, 1e100 if statement.keyword == "R" else 1.5)
    if len(numbers) == 1 and (statement.keyword == "R" or not shape):
        return where, float(numbers[0])
    if len(numbers) != math.prod(shape):
        raise InputError(f"expected {math.prod(shape):,} numbers after these fields, not {len(numbers):,}")
    return where, numbers.reshape(shape)


def _size(fields: list[list[Axis]]) -> int:
    return math.prod(len(axis) for axes in fields for axis in axes)


def _chosen(words: list[str], axes: list[Axis]) -> list[int | slice]:
    """A field has a word for each axis, or one `*`, or one joint index, in which the last axis counts fastest."""
    if len(words) == len(axes):
        return [axis.find(word) for word, axis in zip(words, axes, strict=True)]
    if words == ["*"]:
        return [slice(None)] * len(axes)
    if len(words) == 1 and _COUNT.fullmatch(words[0]) and len(words[0]) < 18 and int(words[0]) < _size([axes]):
        return [*divmod(int(words[0]), len(axes[1]))]
    wanted = f"one {axes[0].what}" + f" for each agent, or a joint index below {_size([axes]):,}" * (len(axes) > 1)
    raise InputError(f"expected {wanted}, not {quoted(' '.join(words))}")


class _Rewards:
    """The statements `R:`. They are looked up only for the transitions that can happen."""

    def __init__(self, actions: list[Axis], states: Axis, observations: list[Axis]) -> None:
        self._actions, self._states, self._observations = actions, states, observations
        self._table = Rewards((_size([actions]), len(states), len(states), _size([observations])))
        self._order = 0

    def set(self, where: Sequence[int | slice], amounts: float | Floats) -> None:
        """As `Overrides.set`."""
        self._order += 1
        fields = [joint_indices(where[:2], self._actions), *([index_of(state)] for state in where[2:4])]
        if where[4:]:
            fields.append(joint_indices(where[4:], self._observations))
        if isinstance(amounts, float):
            fields += [[EVERY]] * (4 - len(fields))
        listed = [amounts] if isinstance(amounts, float) else amounts.ravel().tolist()
        for indices in itertools.product(*fields):
            self._table.set(self._order, indices, listed)

    def expected(self, moves: Sparse, sensing: Floats) -> Floats:
        """By the two actions and the state."""
        shape, states = sensing.shape[:3], len(self._states)
        if not self._table.by_outcome:
            action, state = np.divmod(np.arange(moves.shape[0]), states)
            return self._table.at(action, state, 0 * state, 0 * state).reshape(shape)
        row, successor, chance = owners(moves.indptr), moves.indices, moves.data
        sight = np.zeros_like(row)
        if self._table.observed:
            sights = _size([self._observations])
            Budget(MOST_CELLS).check(len(row) * sights, "the rewards by observation")
            seen = sensing.reshape(-1, sights)[row - row % states + successor]
            entry, sight = seen.nonzero()
            row, successor = row[entry], successor[entry]
            chance = chance[entry] * seen[entry, sight] / np.maximum(seen.sum(axis=1), _LEAST_TOTAL)[entry]
        cells = *np.divmod(row, states), successor, sight
        amount = self._table.at(*cells)
        if (differs := (amount != self._table.added_at(*cells)) & (chance > 0)).any():
            self._warn_of_adding(*np.unravel_index(row[differs.argmax()], shape))
        total = np.maximum(moves.sum(axis=1), _LEAST_TOTAL)
        return np.asarray(np.bincount(row, chance * amount, len(total)) / total).reshape(shape)

    def _warn_of_adding(self, *place: Any) -> None:
        first, second, state = (axis.names[at] for axis, at in zip([*self._actions, self._states], place, strict=True))
        warn(
            "a reward by next state or observation replaces an earlier one here, but MADP's reader would add the two; "
            "give each reward once, so that both read the file alike",
            f"actions {quoted(first)} and {quoted(second)}, state {quoted(state)}",
        )

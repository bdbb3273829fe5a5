"""The .dpomdp format of the MADP toolbox. Later lines override earlier ones, and what no line gives is zero."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distmech.formats.overrides import Axis, Overrides
from distmech.model.arrays import Floats
from distmech.model.decpomdp import MOST_NAMES, DecPOMDP, as_names, check_cells
from distmech.model.errors import InputError, TooLargeError, located, quoted, unknown
from distmech.model.names import canonical

_DECLARED = ("agents", "discount", "values", "states", "start", "actions", "observations")
_KEYWORD = re.compile(r"(start)(?:\s+(include|exclude))?\s*:|(\w+)\s*:")
_COUNT = re.compile(r"[0-9]+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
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
    tables = {
        keyword: Overrides([axis for field in fields for axis in axes[field]]) for keyword, fields in _FIELDS.items()
    }
    for statement in statements:
        if statement.keyword in tables:
            with located(statement.place):
                _enter(statement, [axes[field] for field in _FIELDS[statement.keyword]], tables[statement.keyword])
    transitions, sensing = tables["T"].whole(), tables["O"].whole()
    own_discount = _discount(header.get("discount"), used=discount is None)
    return DecPOMDP(
        states=states.names,
        actions={agent: axis.names for agent, axis in zip(agents, actions, strict=True)},
        observations={agent: axis.names for agent, axis in zip(agents, observations, strict=True)},
        start=_start(header.get("start"), states),
        transitions=transitions,
        sensing=sensing,
        rewards=_sign(header.get("values")) * _expected(tables["R"].cells, transitions, sensing) + 0.0,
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


def _enter(statement: _Statement, fields: list[list[Axis]], table: Overrides) -> None:
    """The fields that a line leaves out are covered by a row or a matrix of numbers, or by a word."""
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
        table.set(where, 1 / _size(fields[-1:]))
    elif data == ["identity"] and statement.keyword != "R" and len(given) == 1 and shape[0] == _size(fields[-1:]):
        table.set(where, np.eye(shape[0]).reshape(shape))
    else:
        numbers = _numbers(data, 1e100 if statement.keyword == "R" else 1.5)
        if len(numbers) == 1 and (statement.keyword == "R" or not shape):
            table.set(where, float(numbers[0]))
        elif len(numbers) == math.prod(shape):
            table.set(where, numbers.reshape(shape))
        else:
            raise InputError(f"expected {math.prod(shape):,} numbers after these fields, not {len(numbers):,}")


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


def _expected(rewards: Floats, transitions: Floats, sensing: Floats) -> Floats:
    """Rewards by actions and state, from those that may also depend on the next state and the observations."""
    for chances, axes in (sensing[:, :, None], (-2, -1)), (transitions, (-1,)):
        if math.prod(rewards.shape[axes[0] :]) == 1:
            rewards = rewards.sum(axis=axes)
        else:
            total = np.maximum(chances.sum(axis=axes), 0.5)
            rewards = np.einsum("...ij,...ij->..." if len(axes) == 2 else "...i,...i->...", rewards, chances) / total
    return np.broadcast_to(rewards, transitions.shape[:3])

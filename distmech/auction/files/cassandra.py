"""Cassandra's .mdp and .POMDP files, as an auction with one agent and nothing for sale."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from distmech.auction.model import Agent, Auction
from distmech.core.arrays import Floats, Ints, offsets, owners, spans
from distmech.core.errors import InputError, TooLargeError, located, quoted, unknown
from distmech.core.names import canonical
from distmech.core.probabilities import is_rounded, read_ratio, without_noise
from distmech.core.tolerances import PROBABILITY_TOLERANCE
from distmech.io.cassandra_tables import EVERY, Budget, Chances, Rewards
from distmech.io.mdp import row_at_fault
from distmech.io.numerals import DECIMAL
from distmech.mdp.model import MDP
from distmech.mdp.transitions import MOST_ROWS, Transitions

AGENT = "agent"
END = "end"
FREE_ENTRIES = 5_000_000
"""What wildcards and counts may add to the entries that a file spells out."""
MOST_NAMES = 2_000_000
_SETS = ("actions", "states", "observations")
_KEYWORDS = ("discount", "values", *_SETS, "start", "start include", "start exclude", "T", "O", "R")
_FIELDS = {
    "T": ("actions", "states", "states"),
    "O": ("actions", "states", "observations"),
    "R": ("actions", "states", "states", "observations"),
}


def read_cassandra(text: str, *, horizon: int | None, discount: float | None, fully_observed: bool) -> Auction:
    """Costs become negative rewards. With a `horizon`, state `s` after 3 steps is named `s@3`."""
    file = Statements(text)
    file.read()
    if "observations" in file.names and not fully_observed:
        raise InputError(
            "this is a POMDP, whose agent cannot see its state; to solve the MDP in which it can, whose value is an "
            "upper bound, add --fully-observed"
        )
    discount = file.discount if discount is None else discount
    if discount is None and horizon is None:
        raise InputError("`discount:` is missing; add it, or give --discount or --horizon")
    discount = 1.0 if discount is None else discount
    moves, order = _transitions(file)
    start = {name: chance for name, chance in zip(moves.states, file.start.tolist(), strict=True) if chance}
    terminal = []
    if discount == 1 and horizon is None:
        resting = moves.resting_states()
        kept = ~np.isin(moves.state, resting)
        if kept.any():
            moves, order, terminal = moves.only(kept), order[kept], [moves.states[at] for at in resting.tolist()]
    try:
        # Under a horizon, this one only checks and scales the file's rows, and any discount below 1 lets it.
        mdp = MDP(moves, start=start, discount=0.5 if horizon else discount, terminal=terminal)
    except InputError as error:
        at = row_at_fault(error, moves)
        line = [] if at is None or order[at] < 0 else [file.line(int(order[at]))]
        way_out = "give --horizon, or a --discount below 1"
        cause = f"{error.cause.partition(';')[0]}; {way_out}" if "discount 1" in error.cause else error.cause
        place = [part for part in error.place if not part.startswith("transitions, row")]
        raise type(error)(cause, *line, *place) from None
    if horizon:
        file.budget.check(horizon * len(moves), f"the transitions of {horizon:,} steps")
        start = {f"{name}@0": chance for name, chance in mdp.start.items()}
        mdp = MDP(_unrolled(mdp, horizon), start=start, discount=discount, terminal=[END])
    return Auction({}, {AGENT: Agent(mdp)})


def _transitions(file: Statements) -> tuple[Transitions, Ints]:
    """With the order of the statement behind each."""
    pair, successor, chance, order = file.moves.entries()
    state, action = np.divmod(pair, file.size("actions"))
    if file.rewards.observed:
        reward = _expected_rewards(file, action, state, successor)
    else:
        reward = file.rewards.at(action, state, successor, np.zeros_like(state))
    reward = 0.0 - reward if file.costs else reward
    return Transitions(file.names["states"], file.names["actions"], state, action, successor, chance, reward), order


def _expected_rewards(file: Statements, action: Ints, state: Ints, successor: Ints) -> Floats:
    """Each transition's reward, averaged over what may be observed on arrival."""
    row, sight, chance, order = file.sights.entries()
    chance = without_noise(chance).clip(-1, 1000)  # Anything beyond is refused below, and would overflow first.
    total, first = np.bincount(row, chance).astype(float), offsets(np.bincount(row))
    wrong = (abs(total - 1) > PROBABILITY_TOLERANCE) & ~is_rounded(chance, row, total)
    wrong[row[chance < 0]] = True
    arrival = successor * file.size("actions") + action
    if wrong[arrival].any():
        at = int(wrong[arrival].argmax())
        latest, names = int(order[row == arrival[at]].max()), file.names
        raise InputError(
            f"the observations' probabilities must be 0 or more and sum to 1; they sum to {total[arrival[at]]:.10g}",
            *([file.line(latest)] if latest >= 0 else []),
            f"action {quoted(names['actions'][action[at]])}, state {quoted(names['states'][successor[at]])}",
        )
    counts = np.diff(first)[arrival]
    file.budget.check(int(counts.sum()), "the rewards by observation")
    entry, move = spans(first[arrival], counts), owners(offsets(counts))
    reward = file.rewards.at(action[move], state[move], successor[move], sight[entry])
    return np.bincount(move, reward * (chance[entry] / total[arrival[move]])).astype(float)


def _unrolled(mdp: MDP, horizon: int) -> Transitions:
    count, rows = len(mdp.states), mdp._rows
    shift = count * np.arange(horizon)[:, None]
    names = [f"{name}@{step}" for step in range(horizon) for name in mdp.states]
    state, successor = (rows.state + shift).ravel(), np.minimum(rows.next + shift + count, len(names)).ravel()
    amounts = np.tile(rows.probability, horizon), np.tile(rows.reward, horizon)
    return Transitions([*names, END], mdp.actions, state, np.tile(rows.action, horizon), successor, *amounts)


class Statements:
    """A file's preamble and tables."""

    def __init__(self, text: str) -> None:
        self._text = re.sub("#.*", "", text).replace(":", " : ")
        self._words = self._text.split()
        if not self._text.isascii():
            self._words = list(map(canonical, self._words))
        self.budget = Budget(min(FREE_ENTRIES + len(self._words), MOST_ROWS))
        self.discount: float | None = None
        self.costs = False
        self.names: dict[str, list[str]] = {}
        self._numbers: dict[str, dict[str, int]] = {what: {"*": EVERY} for what in _SETS}
        self._preamble: dict[str, tuple[int, str, list[str]]] = {}

    def read(self) -> None:
        order = 0
        try:
            for order, keyword, fields, values in self._statements():
                if keyword == "T" and len(fields) == 3 and len(values) == 1:  # The bulk of a large file.
                    action, state, successor = map(self._index, _FIELDS["T"], fields)
                    self.moves.set_entry(order, action, state, successor, _number(values[0]))
                elif keyword in _FIELDS:
                    self._fill(order, keyword, fields, values)
                else:
                    self._declare(order, keyword, values)
        except InputError as error:
            raise type(error)(error.cause, *(error.place or [self.line(order)])) from None
        if self.size("states") and self.size("actions") and "moves" not in vars(self):
            raise InputError("the file has no transitions, which are statements like `T: action : state : next 0.5`")

    def line(self, order: int) -> str:
        seen = 0
        for number, line in enumerate(self._text.split("\n"), 1):
            if (seen := seen + len(line.split())) > order:
                return f"line {number}"
        return "the end"

    def size(self, what: str) -> int:
        if what not in self.names and what != "observations":
            raise InputError(f"`{what}:` is missing; it comes before the tables")
        return len(self.names.get(what, "*"))

    @cached_property
    def moves(self) -> Chances:
        return Chances(self.size("actions"), self.size("states"), self.size("states"), self.budget)

    @cached_property
    def sights(self) -> Chances:
        return Chances(self.size("actions"), self.size("states"), self.size("observations"), Budget(self.budget.most))

    @cached_property
    def rewards(self) -> Rewards:
        return Rewards((self.size("actions"), self.size("states"), self.size("states"), self.size("observations")))

    @cached_property
    def start(self) -> Floats:
        count = self.size("states")
        order, keyword, values = self._preamble.get("start", (0, "start", ["uniform"]))
        if values == ["uniform"] and "uniform" not in self._numbers["states"]:
            return np.full(count, 1 / count)
        try:
            listed = keyword != "start" or any(
                word in self._numbers["states"] and not word.isdigit() for word in values
            )
            if not listed and (len(values) != 1 or (count == 1 and values != ["0"])):
                return np.array(_numbers(values, count))
            chosen = np.zeros(count, bool)
            for index in (self._index("states", word) for word in values):
                chosen[slice(None) if index == EVERY else index] = True
            if not (chosen := chosen ^ (keyword == "start exclude")).any():
                raise InputError("no state is left to start in")
            return np.where(chosen, 1 / chosen.sum(), 0.0)
        except InputError as error:
            raise InputError(error.cause, self.line(order), "start") from None

    def _statements(self) -> Iterator[tuple[int, str, list[str], list[str]]]:
        """Each one's order, its keyword, the fields between its colons, and the words from there to the next."""
        words, at, end = self._words, 0, len(self._words)
        words += ["", ":", "", ""]
        while at < end:
            order, keyword, fields = at, words[at], []
            if keyword == "start" and words[at + 1] != ":":
                at, keyword = at + 1, f"start {words[at + 1]}"
            if words[at + 1] != ":" or keyword not in _KEYWORDS or at + 1 >= end:
                found = f"expected a statement like `states: 3` or `T: ...`, not {quoted(keyword)}"
                with located(self.line(order)):
                    raise unknown("keyword", keyword, _KEYWORDS) if words[at + 1] == ":" else InputError(found)
            at += 1
            while keyword in _FIELDS and words[at] == ":" and at < end:
                fields.append(words[at + 1])
                at += 2
            at = min(at + (not fields), end)
            if fields and _is_after_extra_colon(keyword, fields):
                at -= 1
                fields.pop()
            stop = words.index(":", at + 1) - 1
            stop -= stop > at and words[stop - 1] == "start" and words[stop] in ("include", "exclude")
            yield order, keyword, fields, words[at:stop]
            at = stop

    def _declare(self, order: int, keyword: str, values: list[str]) -> None:
        if (key := keyword.partition(" ")[0]) in self._preamble:
            raise InputError(f"`{key}:` is repeated; it is also on {self.line(self._preamble[key][0])}")
        self._preamble[key] = order, keyword, values
        if key == "discount":
            (self.discount,) = _numbers(values, 1)
        elif key == "values":
            if (word := " ".join(values).lower().removesuffix("s")) not in ("reward", "cost"):
                raise InputError(f"values must be reward or cost, not {quoted(' '.join(values))}")
            self.costs = word == "cost"
        elif key in _SETS:
            self._declare_names(key, values)
        elif "start" in vars(self):
            raise InputError("`start:` must come before any `reset`")

    def _declare_names(self, what: str, names: list[str]) -> None:
        if {"moves", "sights", "rewards"} & vars(self).keys():
            raise InputError(f"`{what}:` must come before the tables")
        counted = len(names) == 1 and re.fullmatch("[0-9]{1,400}", names[0])
        count = int(names[0]) if counted else len(names)
        if count > MOST_NAMES:
            raise TooLargeError(f"there are {count:,} {what}, and the limit is {MOST_NAMES:,}")
        if other := {"states": "actions", "actions": "states"}.get(what):
            self.budget.check(count * len(self.names.get(other, "")), "the states and actions")
        self.names[what] = list(map(str, range(count))) if counted else names
        self._numbers[what] = {name: at for at, name in enumerate(self.names[what])} | {"*": EVERY}
        if not count or len(self._numbers[what]) <= count or ":" in self._numbers[what]:
            raise InputError(f"`{what}:` takes a count above zero, or names that all differ")

    def _index(self, what: str, word: str) -> int:
        if (index := self._numbers[what].get(word)) is not None:
            return index
        if not re.fullmatch("[0-9]{1,18}", word):
            self.size(what)
            raise unknown(what[:-1], word, self.names.get(what, [])[:10_000])
        if int(word) >= self.size(what):
            raise InputError(f"there is no {what[:-1]} {word}; they are numbered from 0 to {self.size(what) - 1}")
        return int(word)

    def _fill(self, order: int, keyword: str, fields: list[str], values: list[str]) -> None:
        sets = _FIELDS[keyword]
        if len(fields) > len(sets):
            raise InputError(f"`{keyword}:` has at most {len(sets)} fields, not {len(fields)}; is a number missing?")
        indices = list(map(self._index, sets, fields))
        if keyword == "R":
            if len(indices) == 3 and len(values) == 1:
                indices.append(EVERY)
            self.rewards.set(order, indices, _numbers(values, math.prod(map(self.size, sets[len(indices) :]))))
            return
        if keyword == "O" and "observations" not in self.names:
            raise InputError("`observations:` is missing; it comes before the tables")
        table = self.moves if keyword == "T" else self.sights
        if len(indices) == 3:
            table.set_entry(order, indices[0], indices[1], indices[2], _numbers(values, 1)[0])
            return
        action, state = (*indices, EVERY)[:2]
        states, width = self.size("states"), self.size(sets[2])
        if values == ["uniform"] or (values == ["reset"] and keyword == "T"):
            self.budget.spend(width // 100)
            table.set_rows(order, action, state, self.start if values == ["reset"] else np.full(width, 1 / width))
        elif values == ["identity"] and len(indices) == 1 and width == states:
            table.set_matrix(order, action, np.arange(states), np.arange(states), np.ones(states))
        elif len(indices) == 2:
            table.set_rows(order, action, state, np.array(_numbers(values, width)))
        else:
            matrix = np.reshape(_numbers(values, states * width), (states, width))
            row, column = matrix.nonzero()
            table.set_matrix(order, action, row, column, matrix[row, column])


def _is_after_extra_colon(keyword: str, fields: list[str]) -> bool:
    """Whether the last field is the value, as in `T: go : a : b : 1.0`, which POMDPFiles.jl writes."""
    return len(fields) == len(_FIELDS[keyword]) + 1 and DECIMAL.fullmatch(fields[-1]) is not None


def _number(word: str) -> float:
    number = float(word) if DECIMAL.fullmatch(word) else read_ratio(word)
    if number is None or not math.isfinite(number):
        raise InputError(f"expected a number, not {quoted(word)}")
    return number


def _numbers(words: list[str], count: int) -> list[float]:
    numbers = list(map(_number, words))
    if len(numbers) != count:
        raise InputError(f"expected {'one number' if count == 1 else f'{count:,} numbers'}, not {len(numbers):,}")
    return numbers

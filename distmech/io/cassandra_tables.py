"""The tables of Cassandra's format and its kin, which statements fill in with wildcards and overwrite, kept sparse.

A statement is known by its `order`, the place of its first word in the file. The latest one wins.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.errors import TooLargeError

EVERY = -1
"""The index that `*` stands for."""


class Budget:
    """How many entries a file may come to, so that a few words cannot take all the memory."""

    def __init__(self, most: int) -> None:
        self.most, self._spent = most, 0

    def check(self, entries: int, what: str) -> None:
        if entries > self.most:
            raise TooLargeError(f"{what} come to {entries:,} entries, and the limit for this file is {self.most:,}")

    def spend(self, entries: int) -> None:
        self._spent += entries
        self.check(self._spent, "the statements up to here")


class Chances:
    """For each action and state, a row of probabilities. Rows are numbered state by state."""

    def __init__(self, actions: int, states: int, width: int, budget: Budget) -> None:
        self._actions, self._states, self._width, self._budget = actions, states, width, budget
        self._cleared = np.zeros((states, actions), np.intp)
        self._single = array("q"), array("d"), array("q")
        self._blocks: list[tuple[Ints, Floats, Ints]] = []

    def set_entry(self, order: int, action: int, state: int, column: int, chance: float) -> None:
        if column == EVERY:
            self.set_rows(order, action, state, np.full(self._width if chance else 0, chance))
        elif action == EVERY or state == EVERY:
            self._add(order, action, self._every(state, 1), np.array([column]), np.array([chance]))
        else:
            keys, chances, orders = self._single
            keys.append((state * self._actions + action) * self._width + column)
            chances.append(chance)
            orders.append(order)

    def set_rows(self, order: int, action: int, state: int, row: Floats) -> None:
        self._clear(order, action, state)
        if len(columns := row.nonzero()[0]):
            self._add(order, action, self._every(state, len(columns)), columns, row[columns])

    def set_matrix(self, order: int, action: int, state: Ints, column: Ints, chance: Floats) -> None:
        self._clear(order, action, EVERY)
        self._add(order, action, state, column, chance)

    def entries(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Each entry's row, column, probability and order, sorted. An empty row has one entry of zero."""
        single = tuple(np.array(part) for part in self._single)
        key, chance, order = (np.concatenate(parts) for parts in zip(single, *self._blocks, strict=True))
        ranked = np.lexsort((order, key))
        ranked = ranked[np.diff(key[ranked], append=-1) != 0]
        ranked = ranked[(chance[ranked] != 0) & (order[ranked] >= self._cleared.ravel()[key[ranked] // self._width])]
        row, column = np.divmod(key[ranked], self._width)
        empty = np.flatnonzero(np.bincount(row, minlength=self._cleared.size) == 0)
        at = row.searchsorted(empty)
        parts = (row, empty), (column, 0), (chance[ranked], 0), (order[ranked], -1)
        row, column, chance, order = (np.insert(part, at, filler) for part, filler in parts)
        return row, column, chance, order

    def _every(self, state: int, each: int) -> Ints:
        self._budget.check(self._states * each if state == EVERY else each, "its probabilities")
        return (np.arange(self._states) if state == EVERY else np.array([state]))[:, None]

    def _clear(self, order: int, action: int, state: int) -> None:
        states = slice(None) if state == EVERY else slice(state, state + 1)
        actions = slice(None) if action == EVERY else slice(action, action + 1)
        rows = self._cleared[states, actions]
        self._budget.spend(rows.size // 100)
        rows[:] = order

    def _add(self, order: int, action: int, state: Ints, column: Ints, chance: Floats) -> None:
        actions = np.arange(self._actions) if action == EVERY else np.array([action])
        self._budget.spend(len(actions) * math.prod(np.broadcast_shapes(state.shape, column.shape)))
        key = np.add.outer(actions * self._width, state * self._actions * self._width + column)
        self._blocks.append((key.ravel(), np.broadcast_to(chance, key.shape).ravel(), np.full(key.size, order)))


class Rewards:
    """By action, state, next state and observation. Wildcards are never expanded, only looked up."""

    def __init__(self, shape: tuple[int, int, int, int]) -> None:
        if math.prod(shape) >= 1 << 62:
            raise TooLargeError(f"the rewards have {math.prod(shape):,} cells, and the limit is {1 << 62:,}")
        self._shape = shape
        self._by_pattern: dict[tuple[bool, ...], tuple[array[int], array[float], array[int]]] = {}

    @property
    def observed(self) -> bool:
        """Whether some reward depends on the observation."""
        return self._shape[3] > 1 and any(pattern[3] for pattern in self._by_pattern)

    @property
    def by_outcome(self) -> bool:
        """Whether some reward depends on the next state or the observation."""
        return any(any(pattern[2:]) for pattern in self._by_pattern)

    def set(self, order: int, indices: Sequence[int], amounts: Sequence[float]) -> None:
        """`amounts` run over the fields that `indices` leaves out."""
        pattern = (*[index != EVERY for index in indices], *[True] * (4 - len(indices)))
        if pattern not in self._by_pattern:
            self._by_pattern[pattern] = array("q"), array("d"), array("q")
        keys, kept, orders = self._by_pattern[pattern]
        first = 0
        for index, size in zip(indices, self._shape, strict=False):
            first = first * size + max(index, 0)
        keys.extend(range(first * len(amounts), (first + 1) * len(amounts)))
        kept.extend(amounts)
        orders.extend([order] * len(amounts))

    def at(self, *indices: Ints) -> Floats:
        amount, latest = np.zeros(len(indices[0])), np.full(len(indices[0]), -1)
        for _, amounts, orders in self._matches(indices):
            wins = orders > latest
            amount[wins], latest[wins] = amounts[wins], orders[wins]
        return amount

    def added_at(self, *indices: Ints) -> Floats:
        """As `at`, if a statement that names a next state or an observation adds to those before it."""
        amount, latest = np.zeros(len(indices[0])), np.full(len(indices[0]), -1)
        for by_outcome, amounts, orders in sorted(self._matches(indices), key=lambda match: match[0]):
            wins = orders > latest
            if by_outcome:
                amount[wins] += amounts[wins]
            else:
                amount[wins], latest[wins] = amounts[wins], orders[wins]
        return amount

    def _matches(self, indices: Sequence[Ints]) -> Iterator[tuple[bool, Floats, Ints]]:
        """For each pattern of wildcards: whether it names an outcome, and each cell's last amount and order, or -1."""
        for pattern, parts in self._by_pattern.items():
            keys, amounts, orders = map(np.array, parts)
            wanted = np.ravel_multi_index(
                [index * given for index, given in zip(indices, pattern, strict=True)], self._shape
            )
            ranked = keys.argsort(kind="stable")
            found = ranked[keys[ranked].searchsorted(wanted, side="right") - 1]
            yield any(pattern[2:]), amounts[found], np.where(keys[found] == wanted, orders[found], -1)

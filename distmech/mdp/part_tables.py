"""Parts as arrays: one conditional probability table each, and a reward that is a sum of terms."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.errors import InputError, TooLargeError, located, quoted, unknown, warn
from distmech.core.probabilities import explained_by, rounding_slack
from distmech.core.tolerances import PROBABILITY_TOLERANCE
from distmech.mdp.parts import ANY, Part, RewardRow
from distmech.mdp.terms import Term, separated, varies

MOST_ENTRIES = 100_000_000
"""Over the tables of all the parts of one model."""
_MOST_NAMES = 30


@dataclass(frozen=True, eq=False)
class PartTables:
    """`moves[choice, state, *states of the parents, next]` is a probability. Only parents that change it are kept.

    A choice stands for `actions[action_of[choice, state]]`, here and in `rewards`. A part with its own actions numbers
    those of each state in order. Where parts share one action, choice k is action k. A choice that a state lacks
    repeats its first action, so a maximum over all choices needs no mask.
    """

    states: tuple[str, ...]
    actions: tuple[str, ...]
    action_of: Ints
    start: Floats
    parents: tuple[str, ...]
    moves: Floats
    rewards: tuple[Term, ...]


def tabulate(parts: Mapping[str, Part], what: str, actions: Sequence[str] | None = None) -> dict[str, PartTables]:
    """Check the parts against each other, and build their tables.

    `what` is the word for a part in errors, such as "agent". `actions` is given when all the parts share one action.
    """
    for name, part in parts.items():
        if not isinstance(part, Part):
            raise InputError(f"expected a Part, not {quoted(part)}", f"{what} {quoted(name)}")
    numbers = {name: {state: number for number, state in enumerate(part.states)} for name, part in parts.items()}
    builders, entries = {}, 0
    for name, part in parts.items():
        with located(f"{what} {quoted(name)}"):
            builders[name] = _Builder(name, part, actions or part.actions, numbers, what)
            entries += builders[name].entries
            if entries > MOST_ENTRIES:
                raise builders[name].too_large(entries)
    tables = {}
    for name, builder in builders.items():
        with located(f"{what} {quoted(name)}"):
            tables[name] = builder.build(shared=actions is not None)
    return tables


def some_names(names: Sequence[str]) -> str:
    """A list of names for a message, cut short if it is long."""
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(quoted, names[:_MOST_NAMES])) + more


def amount(number: int) -> str:
    """A count for a message, however large."""
    return f"{number:,}" if number < 10**15 else f"about 10^{round(math.log10(number))}"


def _choices(allowed: Bools, shared: bool) -> Ints:
    order = np.arange(len(allowed))[:, None] if shared else np.argsort(~allowed, 0, "stable")[: allowed.sum(0).max()]
    return np.where(np.take_along_axis(allowed, order, 0), order, allowed.argmax(0))


class _Builder:
    def __init__(
        self, name: str, part: Part, actions: Sequence[str] | None, numbers: Mapping[str, Mapping[str, int]], what: str
    ) -> None:
        self.name, self.part, self.numbers, self.what = name, part, numbers, what
        named = dict.fromkeys(row.action for row in part.transitions if row.action != ANY)
        self.actions = tuple(actions or named or [ANY])
        self.columns = {action: number for number, action in enumerate(self.actions)} | {ANY: len(self.actions)}
        for number, row in enumerate(part.transitions, 1):
            if row.action not in self.columns:
                with located(f"transitions, row {number}"):
                    raise unknown("action", row.action, self.actions)
            self._check(row.condition, "transitions", number)
        self.reward_rows: dict[tuple[str, ...], list[RewardRow]] = {}
        for number, reward in enumerate(part.rewards, 1):
            self._check(reward.condition, "rewards", number)
            self.reward_rows.setdefault(self._telling(reward.condition), []).append(reward)
        self.parents = self._telling({other for row in part.transitions for other in row.condition})
        self.entries = len(self.actions) * math.prod(self._shape([name, *self.parents, name]))
        self.entries += sum(math.prod(self._shape([name, *others])) for others in self.reward_rows)

    def too_large(self, entries: int) -> TooLargeError:
        widest = max([self.parents, *self.reward_rows], key=len)
        return TooLargeError(
            f"with {len(self.part.states):,} states"
            + (f" and conditions on {some_names(widest)}" if widest else "")
            + f", it brings the model's tables to {amount(entries)} entries, and the limit is {MOST_ENTRIES:,}; "
            f"use fewer states, or conditions on fewer {self.what}s"
        )

    def build(self, shared: bool) -> PartTables:
        own = self.numbers[self.name]
        moves = np.zeros((len(self.actions) + 1, *self._shape([self.name, *self.parents, self.name])))
        earned = np.zeros(moves.shape[:-1])
        has_rows = np.zeros(moves.shape[:2], bool)
        for row in self.part.transitions:
            pair = self.columns[row.action], own[row.state]
            where = pair + self._matching(row.condition, self.parents)
            has_rows[pair] = True
            moves[(*where, own[row.next])] += row.probability
            if row.reward:
                earned[where] += row.probability * row.reward
        total = moves.sum(-1)
        self._check_sums(total, has_rows)

        action_of = _choices(has_rows[:-1] | has_rows[-1], shared)
        states = np.arange(len(own))
        source = np.where(has_rows[action_of, states], action_of, self.columns[ANY]), states
        moves = moves[source]
        moves /= total[source][..., None]
        written = [self._reward_term(others, rows) for others, rows in self.reward_rows.items()]
        if earned.any():
            written.append(Term(self.name, (self.name, *self.parents), earned[source] / total[source]))
        matter = [varies(moves, axis) for axis in range(2, moves.ndim - 1)]
        start = np.array([self.part.start.get(state, 0.0) for state in own])
        return PartTables(
            states=self.part.states,
            actions=self.actions,
            action_of=action_of,
            start=start / start.sum(),
            parents=tuple(parent for parent, kept in zip(self.parents, matter, strict=True) if kept),
            moves=np.ascontiguousarray(moves[:, :, *(slice(None) if kept else 0 for kept in matter)]),
            rewards=separated(self.name, [Term(self.name, (self.name,), np.zeros((1, len(own)))), *written]),
        )

    def _check(self, condition: Mapping[str, str], rows: str, number: int) -> None:
        for other, state in condition.items():
            if other == self.name or state not in self.numbers.get(other, ()):
                with located(f"{rows}, row {number}"):
                    if other == self.name:
                        raise InputError(f"a condition is on other {self.what}s; the row begins with this one's state")
                    if other not in self.numbers:
                        raise unknown(self.what, other, self.numbers)
                    with located(f"the condition on {quoted(other)}"):
                        raise unknown("state", state, self.numbers[other])

    def _check_sums(self, total: Floats, has_rows: Bools) -> None:
        wrong = (abs(total - 1) > PROBABILITY_TOLERANCE) & has_rows.reshape(has_rows.shape + (1,) * len(self.parents))
        if not wrong.any():
            return
        unexplained = wrong & (abs(total - 1) >= self._rounding(total.shape))
        at = np.unravel_index((unexplained if unexplained.any() else wrong).argmax(), wrong.shape)
        state, action = self.part.states[at[1]], (*self.actions, ANY)[at[0]]
        named = {other for row in self.part.transitions if row[:2] == (state, action) for other in row.condition}
        setting = [
            f"{quoted(parent)} is {quoted(list(self.numbers[parent])[number])}"
            for parent, number in zip(self.parents, at[2:], strict=True)
            if parent in named
        ]
        hint = " (no row matches)" if total[at] == 0 else " (all matching rows add up)" if total[at] > 1 else ""
        when, place = (
            f"when {' and '.join(setting)}, " * bool(setting),
            f"state {quoted(state)}, action {quoted(action)}",
        )
        cause = f"{when}the probabilities sum to {total[at]:.10g}"
        if unexplained.any():
            raise InputError(f"{cause}, not 1{hint}", place)
        more = f", as were those of {wrong.sum() - 1:,} more" * bool(wrong.sum() > 1)
        warn(
            f"{cause}; they look rounded, and were scaled to sum to 1{more}", f"{self.what} {quoted(self.name)}", place
        )

    def _rounding(self, shape: tuple[int, ...]) -> Floats:
        """How far from 1 each sum may be because its probabilities were cut to a few digits."""
        slack = np.zeros(shape)
        rows = self.part.transitions
        own = self.numbers[self.name]
        for row, each in zip(rows, rounding_slack(np.array([row.probability for row in rows])), strict=True):
            slack[self.columns[row.action], own[row.state], *self._matching(row.condition, self.parents)] += each
        return explained_by(slack)

    def _reward_term(self, others: tuple[str, ...], rows: Iterable[RewardRow]) -> Term:
        table = np.zeros(self._shape([self.name, *others]))
        for row in rows:
            state = slice(None) if row.state == ANY else self.numbers[self.name][row.state]
            table[(state, *self._matching(row.condition, others))] += row.amount
        return Term(self.name, (self.name, *others), table[None])

    def _telling(self, others: Iterable[str]) -> tuple[str, ...]:
        """A condition on a part with a single state always holds."""
        return tuple(sorted(other for other in others if len(self.numbers[other]) > 1))

    def _shape(self, names: Iterable[str]) -> list[int]:
        return [len(self.numbers[name]) for name in names]

    def _matching(self, condition: Mapping[str, str], others: Iterable[str]) -> tuple[int | slice, ...]:
        return tuple(self.numbers[other][condition[other]] if other in condition else slice(None) for other in others)

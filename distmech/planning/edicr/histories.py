"""Each agent's histories, when each of its events first happens along them, and their chances and rewards."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.errors import quoted
from distmech.planning.edicr.tables import Tables, World
from distmech.planning.sequence_form import MOST_STEPS, SequenceForm, count_histories, too_many_histories
from distmech.planning.sequence_programs import check_products

MOST_HISTORIES = 200_000
"""The terminal histories of one agent. Every feature has an entry for each."""
NEVER = MOST_STEPS + 1

_CHUNK = 100_000
"""Tuples of histories that are worked on at once."""


@dataclass(frozen=True)
class Histories:
    """What is seen is a state, and a choice is a state-action pair."""

    world: World
    form: SequenceForm
    began: Mapping[int, Ints]
    """For each of the agent's events, and each sequence: the step at which it first happened, from 0, or NEVER."""


def history_counts(tables: Tables) -> list[float]:
    """Each agent's terminal histories."""
    return [
        count_histories(np.flatnonzero(world.start), world.choices, world.successors, tables.horizon)
        for world in tables.worlds
    ]


def check_histories(tables: Tables, names: list[str]) -> None:
    for name, count in zip(names, history_counts(tables), strict=True):
        if count > MOST_HISTORIES:
            raise too_many_histories(tables.horizon, count, MOST_HISTORIES, f"agent {quoted(name)}")


def all_histories(tables: Tables) -> list[Histories]:
    forms = [
        SequenceForm.grown(np.flatnonzero(world.start), world.choices, world.successors, tables.horizon)
        for world in tables.worlds
    ]
    return timed(tables, forms)


def timed(tables: Tables, forms: list[SequenceForm]) -> list[Histories]:
    """The histories in these forms, which may have been pruned."""
    began: list[dict[int, Ints]] = [{} for _ in forms]
    for number, event in enumerate(tables.events):
        form = forms[event.agent]
        marked = np.zeros(len(tables.worlds[event.agent].pair_action), bool)
        marked[list(event.pairs)] = True
        first = began[event.agent][number] = np.full(len(form), NEVER)
        for time, step in enumerate(form.steps):
            now = np.where(marked[form.choice[step.sequences]], time, NEVER)
            first[step.sequences] = np.minimum(now, first[form.before[step.sequences]])
    return list(map(Histories, tables.worlds, forms, began))


def grouped(columns: Sequence[Ints | Bools]) -> tuple[Ints, Ints]:
    """The first of each group of equal rows, and each row's group. Groups are sorted, by the first column first."""
    group = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        # Renumber the groups before their keys can overflow.
        if group.max() > 2**30:
            group = np.unique(group, return_inverse=True)[1]
        group = group * (int(column.max()) + 1) + column
    return np.unique(group, return_index=True, return_inverse=True)[1:]


class Paths:
    """Arrays over an agent's terminal histories, and then over steps."""

    def __init__(self, histories: Histories) -> None:
        self.world, form = histories.world, histories.form
        self.pairs = form.choice[form.paths]
        self.began = {event: steps[form.terminal] for event, steps in histories.began.items()}
        states = form.seen[form.decision[form.paths]]
        self._start, self._next = self.world.start[states[:, 0]], states[:, 1:]
        self._odds = self._odds_by(self.pairs[:, :-1])
        self._shifted = [self._odds_by(each.rows[self.pairs[:, :-1]].clip(0)) for each in self.world.switches]

    def __len__(self) -> int:
        return len(self.pairs)

    def _odds_by(self, rows: Ints) -> Floats:
        odds = np.ones(self.pairs.shape)
        if rows.size:
            odds[:, :-1] = self.world.odds[rows.ravel(), self._next.ravel()].reshape(rows.shape)
        return odds

    def along(self, histories: Ints, began: Mapping[int, Ints]) -> tuple[Floats, Floats]:
        """β(h | the others) and the agent's own reward along h. `began` gives other agents' events, for each h or all.

        Where an event is left out, the chance is the most that it could be.
        """
        pairs, odds = self.pairs[histories], self._odds[histories]
        rewards, steps = self.world.rewards[pairs], np.arange(pairs.shape[1])
        known = {**began, **{event: first[histories] for event, first in self.began.items()}}
        for switch, shifted in zip(self.world.switches, self._shifted, strict=True):
            rows = switch.rows[pairs]
            if (holds := rows >= 0).any():
                for event in known.keys() & switch.causes:
                    holds &= known[event][:, None] <= steps - switch.lag
                certain = known.keys() >= set(switch.causes)
                odds = np.where(holds, shifted[histories] if certain else np.maximum(odds, shifted[histories]), odds)
                rewards = np.where(holds, self.world.rewards[rows], rewards)
        return self._start[histories] * odds.prod(axis=1), rewards @ self.world.discount**steps


class Runs(NamedTuple):
    """By tuple of terminal histories: its chance, what each agent earns, and whether each joint reward is paid."""

    chance: Floats
    own: list[Floats]
    paid: list[Bools]


def joint_runs(tables: Tables, paths: list[Paths]) -> Iterator[Runs]:
    """Every tuple of terminal histories, a chunk at a time. The last agent's count fastest."""
    count = math.prod(map(len, paths))
    for start in range(0, count, _CHUNK):
        rest, tuples = np.arange(start, min(start + _CHUNK, count)), []
        for each in reversed(paths):
            rest, own = np.divmod(rest, len(each))
            tuples.append((each, own))
        began = {event: first[own] for each, own in tuples for event, first in each.began.items()}
        odds, earned = zip(*(each.along(own, began) for each, own in reversed(tuples)), strict=True)
        paid = [np.all([began[event] < NEVER for event in bonus.events], axis=0) for bonus in tables.bonuses]
        yield Runs(np.prod(odds, axis=0), list(earned), paid)


def joint_payoffs(tables: Tables, paths: list[Paths], tick: Callable[[], None] = lambda: None) -> Floats:
    """R(h) = β(h) r(h) for every tuple of terminal histories, as Tables 1 and 2 need it."""
    shape, payoffs = tuple(map(len, paths)), []
    check_products(math.prod(shape), "use the default method")
    for runs in joint_runs(tables, paths):
        tick()
        joint = (bonus.reward * paid for bonus, paid in zip(tables.bonuses, runs.paid, strict=True))
        payoffs.append(runs.chance * np.sum([*runs.own, *joint], axis=0))
    return np.concatenate(payoffs).reshape(shape)

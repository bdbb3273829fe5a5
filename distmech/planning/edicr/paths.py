"""The chance and the reward of an agent's terminal histories, given when the events that bear on them happened."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.planning.edicr.histories import NEVER, Histories
from distmech.planning.edicr.tables import Tables
from distmech.planning.sequence_programs import check_products

_CHUNK = 100_000
"""Tuples of histories that are worked on at once."""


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

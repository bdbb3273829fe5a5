"""The chance and the reward of an agent's terminal histories, given when the events that bear on them happened."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from distmech.model.arrays import Floats, Ints
from distmech.model.edicr_tables import Tables
from distmech.planning.edicr.histories import NEVER, Histories
from distmech.planning.sequence_programs import check_products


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


def joint_payoffs(tables: Tables, paths: list[Paths]) -> Floats:
    """R(h) = β(h) r(h) for every tuple of terminal histories, as Tables 1 and 2 need it."""
    shape = tuple(map(len, paths))
    check_products(math.prod(shape), "use the default method")
    tuples = np.unravel_index(np.arange(math.prod(shape)), shape)
    began = {event: first[own] for each, own in zip(paths, tuples, strict=True) for event, first in each.began.items()}
    chance, reward = np.ones(len(tuples[0])), np.zeros(len(tuples[0]))
    for each, own in zip(paths, tuples, strict=True):
        odds, earned = each.along(own, began)
        chance, reward = chance * odds, reward + earned
    for bonus in tables.bonuses:
        reward += bonus.reward * np.all([began[event] < NEVER for event in bonus.events], axis=0)
    return (chance * reward).reshape(shape)

"""An EDI-CR model as arrays, without names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse, offsets
from distmech.mdp.model import MDP
from distmech.mdp.outcomes import Outcomes, outcomes_of


class Event(NamedTuple):
    """An agent's doing one of some state-action pairs."""

    agent: int
    pairs: tuple[int, ...]


class Shift(NamedTuple):
    """An influence: `pair` moves by other odds, once every one of the `causes` is `lag` or more steps old."""

    pair: int
    causes: tuple[int, ...]
    lag: int


class Switch(NamedTuple):
    """Shifts with the same causes: by pair, the row of odds that it is shifted to, or -1."""

    causes: tuple[int, ...]
    lag: int
    rows: Ints


class Bonus(NamedTuple):
    """A joint reward, paid once if all its events happen."""

    reward: float
    events: tuple[int, ...]


@dataclass(frozen=True)
class World:
    """One agent. All terminal states are one last state, whose one pair stays there and earns nothing.

    There is a row of odds for each pair, and then for each of the `shifts`, of which the last that holds wins.
    """

    first_pair: Ints
    pair_action: Ints
    start: Floats
    discount: float
    outcomes: Outcomes
    """Their `pair` is a row of odds."""
    shifts: tuple[Shift, ...]
    odds: Sparse
    rewards: Floats
    """By row, the expected reward."""

    @property
    def choices(self) -> Sparse:
        """States × pairs."""
        pairs = len(self.pair_action)
        return sp.csr_array((np.ones(pairs), np.arange(pairs), self.first_pair))

    @cached_property
    def row_pair(self) -> Ints:
        return np.array([*range(len(self.pair_action)), *(shift.pair for shift in self.shifts)], np.intp)

    @cached_property
    def successors(self) -> Sparse:
        """Pairs × states: a one where any of the pair's rows can lead."""
        where = self.row_pair[self.outcomes.pair], self.outcomes.next
        return sp.csr_array((np.ones(len(where[0])), where), (len(self.pair_action), len(self.start))).sign()

    @cached_property
    def switches(self) -> list[Switch]:
        """The shifts in groups that can each be applied at once. A later group wins."""
        groups: dict[tuple[int, tuple[int, ...], int], Ints] = {}
        ranks = Counter[int]()
        for row, shift in enumerate(self.shifts, len(self.pair_action)):
            ranks[shift.pair] += 1
            if (key := (ranks[shift.pair], shift.causes, shift.lag)) not in groups:
                groups[key] = np.full(len(self.pair_action), -1)
            groups[key][shift.pair] = row
        return [Switch(causes, lag, groups[rank, causes, lag]) for rank, causes, lag in sorted(groups)]


@dataclass(frozen=True)
class Tables:
    horizon: int
    worlds: tuple[World, ...]
    events: tuple[Event, ...]
    bonuses: tuple[Bonus, ...]


def world_of(mdp: MDP, shifts: Sequence[Shift], odds: Sequence[Mapping[int, float]]) -> World:
    """`odds` are those of the shifts, by state. A move keeps the reward of its rows, or earns 0 without any."""
    own, pairs, ended = outcomes_of(mdp), len(mdp.pair_action), len(mdp.states)
    more, order, first = [(pairs, ended, 1.0, 0.0)], own.pair.argsort(), offsets(np.bincount(own.pair))
    for row, (shift, following) in enumerate(zip(shifts, odds, strict=True), pairs + 1):
        given = order[first[shift.pair] : first[shift.pair + 1]]
        for state, share in following.items():
            same = given[own.next[given] == state]
            weights = own.chance[same] if own.chance[same].any() else np.ones(len(same))
            more.append((row, state, share, float(weights @ own.reward[same] / (weights.sum() or 1))))
    columns: list[Any] = list(map(np.append, own, zip(*more, strict=True)))
    rows, to, chance, earned = columns
    live, height = chance > 0, pairs + 1 + len(shifts)
    outcomes = Outcomes(rows[live], np.minimum(to[live], ended), chance[live], earned[live])
    over = sum(mdp.start.get(name, 0.0) for name in mdp.terminal) / sum(mdp.start.values())
    return World(
        first_pair=np.append(mdp.flow.first_pair, pairs + 1),
        pair_action=np.append(mdp.pair_action, -1),
        start=np.append(mdp.flow.start, over),
        discount=mdp.discount,
        outcomes=outcomes,
        shifts=tuple(shifts),
        odds=sp.csr_array((outcomes.chance, (outcomes.pair, outcomes.next)), (height, ended + 1)),
        rewards=np.bincount(outcomes.pair, outcomes.chance * outcomes.reward, height).astype(float),
    )

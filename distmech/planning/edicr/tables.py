"""An EDI-CR model as arrays, without names: whole, in groups that no interaction joins, and under other rewards."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from distmech.core.arrays import Floats, Ints, Sparse, offsets
from distmech.mdp.model import MDP, Outcomes, outcomes_of
from distmech.planning.sequence_form import rounding_share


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


def separate_groups(tables: Tables) -> list[list[int]]:
    owner, count = [event.agent for event in tables.events], len(tables.worlds)
    ties = [
        (agent, owner[e]) for agent, world in enumerate(tables.worlds) for each in world.switches for e in each.causes
    ]
    ties += [(owner[bonus.events[0]], owner[event]) for bonus in tables.bonuses for event in bonus.events]
    ends = np.array(ties, np.intp).reshape(-1, 2).T
    groups, group = connected_components(
        sp.csr_array((np.ones(len(ties)), tuple(ends)), (count, count)), directed=False
    )
    return [np.flatnonzero(group == each).tolist() for each in range(groups)]


def tables_of(tables: Tables, agents: list[int]) -> Tables:
    """The model of one group alone."""
    kept = [at for at, event in enumerate(tables.events) if event.agent in agents]
    numbers = {old: new for new, old in enumerate(kept)}

    def renumbered(events: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(numbers[event] for event in events)

    worlds = tuple(
        replace(world, shifts=tuple(shift._replace(causes=renumbered(shift.causes)) for shift in world.shifts))
        for world in (tables.worlds[agent] for agent in agents)
    )
    events = tuple(tables.events[at]._replace(agent=agents.index(tables.events[at].agent)) for at in kept)
    bonuses = (each._replace(events=renumbered(each.events)) for each in tables.bonuses if each.events[0] in numbers)
    return Tables(tables.horizon, worlds, events, tuple(bonuses))


def rounding_of(tables: Tables) -> float:
    """The error of a value that was worked out without subtraction, as a share of its magnitude."""
    outcomes = sum(int(np.bincount(world.outcomes.pair).max()) for world in tables.worlds)
    return rounding_share(tables.horizon, len(tables.worlds), outcomes + len(tables.bonuses))


def by_size(tables: Tables) -> Tables:
    """Every reward counts by its size, so a value is a magnitude."""
    return _rewarded(tables, _sizes, abs)


def raised(tables: Tables) -> Tables:
    """Every reward is raised by the rounding that it may suffer, so no value that is worked out is too low."""
    share = rounding_of(tables)
    return _rewarded(
        tables, lambda world: world.rewards + share * _sizes(world), lambda reward: reward + share * abs(reward)
    )


def softened(tables: Tables, threshold: float) -> Tables:
    """No reward is below `threshold`. A bound on this model holds for the true one."""
    return _rewarded(tables, lambda world: np.maximum(world.rewards, threshold), lambda reward: max(reward, threshold))


def all_rewards(tables: Tables) -> Floats:
    return np.concatenate([*(world.rewards for world in tables.worlds), [bonus.reward for bonus in tables.bonuses]])


def least_reward(tables: Tables) -> float:
    """The smallest size of a reward that is not zero."""
    sizes = all_rewards(by_size(tables))
    return float(sizes[sizes > 0].min()) if sizes.any() else 0.0


def cancelled(tables: Tables) -> float:
    """The most that a run's gains and losses can cancel within the expected rewards of its moves."""
    expected = (_expected(world, world.outcomes.reward) for world in tables.worlds)
    hidden = (_sizes(world) - abs(each) for world, each in zip(tables.worlds, expected, strict=True))
    return tables.horizon * sum(float(each.max()) for each in hidden)


def best_case(tables: Tables) -> float:
    """A bound: every agent earns its largest reward at every step, and the team every joint reward that pays."""
    tables, steps = raised(tables), np.arange(tables.horizon)
    own = sum(float(world.rewards.max() * (world.discount**steps).sum()) for world in tables.worlds)
    return own + sum(max(bonus.reward, 0.0) for bonus in tables.bonuses)


def _sizes(world: World) -> Floats:
    return _expected(world, abs(world.outcomes.reward))


def _expected(world: World, amounts: Floats) -> Floats:
    return np.bincount(world.outcomes.pair, world.outcomes.chance * amounts, len(world.rewards)).astype(float)


def _rewarded(tables: Tables, own: Callable[[World], Floats], joint: Callable[[float], float]) -> Tables:
    return replace(
        tables,
        worlds=tuple(replace(world, rewards=own(world)) for world in tables.worlds),
        bonuses=tuple(bonus._replace(reward=joint(bonus.reward)) for bonus in tables.bonuses),
    )

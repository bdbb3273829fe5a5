"""Works out the `MultilinearObjective`, backwards in time, without ever pairing two agents' histories.

A pair's odds are its own plus, for each set of causes, a change times the indicator that they have happened. Taking a
change into a term takes the indicator into the features of the causing agents. A change that makes no difference to
the term so far gives a feature of zero, which keeps the terms few.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Floats, Ints, Sparse
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import FEATURE_GRAIN, FEATURE_NOISE
from distmech.planning.edicr.histories import Histories
from distmech.planning.edicr.objective import MultilinearObjective
from distmech.planning.edicr.tables import Tables, World, cancelled, rounding_of

MOST_TERMS = 300_000
"""The terms of one step. Each is made in Python, and read at every node of a search."""
MOST_CELLS = 60_000_000
"""The entries of one agent's features: about half a gigabyte."""
_MOST_CAUSE_SETS = 4096
"""Each influence on a pair can double them, so this allows twelve with different causes."""
_LONG_FEATURE = 5_000
"""A feature with more entries takes long enough to be worth a look at the clock."""
_REMEDY = "use a shorter horizon or fewer influences"

Causes: TypeAlias = frozenset[tuple[int, int]]
"""Events, each with how many steps old it must be."""
Scaled: TypeAlias = tuple[float, int]
"""A multiple of a numbered feature."""
Terms: TypeAlias = defaultdict[tuple[int, ...], float]
_TICK_EVERY = 256
"""The terms that are made between two looks at the clock."""


def _changes(world: World) -> dict[Causes, Sparse]:
    """Pairs × rows of odds, by set of causes. The sum over the sets that have happened picks each pair's row."""
    pairs = len(world.pair_action)
    sums: dict[int, dict[tuple[Causes, int], float]] = {}
    for shifted, shift in enumerate(world.shifts, pairs):
        causes = frozenset((event, shift.lag) for event in shift.causes)
        before = sums.get(shift.pair, {(frozenset(), shift.pair): 1.0})
        after = defaultdict(float, before | {(causes, shifted): 1.0})
        for (others, row), sign in before.items():
            after[others | causes, row] -= sign
        sums[shift.pair] = {key: sign for key, sign in after.items() if sign}
        if len(sums[shift.pair]) > _MOST_CAUSE_SETS:
            raise TooLargeError(f"the influences on one pair combine in more than {_MOST_CAUSE_SETS:,} ways")
    entries = defaultdict(list)
    for pair, parts in sums.items():
        for (causes, row), sign in parts.items():
            entries[causes].append((sign, pair, row))
    changes = {}
    for causes, listed in entries.items():
        signs, *where = zip(*listed, strict=True)
        changes[causes] = sp.csr_array((signs, where), (pairs, len(world.rewards)))
    return changes | {frozenset(): sp.eye_array(pairs, len(world.rewards), format="csr")}


class Odds:
    """What an agent's part of the expansion needs that no reward changes. Steps count from -1, which is the start."""

    def __init__(self, histories: Histories) -> None:
        self.histories, self.changes = histories, _changes(histories.world)
        form, world = histories.form, histories.world
        moves = {causes: each @ world.odds for causes, each in self.changes.items()}
        self.by_step: dict[int, dict[Causes, Floats]] = {}
        """By step and set of causes, the change in the chance of each decision of the next step."""
        self.forks: dict[int, Ints] = {}
        """By step and later sequence, the decision of the next step that leads to it."""
        for time, step in enumerate(form.steps, -1):
            pairs, states = form.choice[form.parent[step.decisions]], form.seen[step.decisions]
            odds = {causes: each[pairs, states] for causes, each in moves.items() if time >= 0}
            odds = odds or {frozenset(): world.start[states]}
            self.by_step[time] = {causes: each for causes, each in odds.items() if each.any()}
            fork = self.forks[time] = form.decision - step.decisions.start
            for later in form.steps[time + 2 :]:
                fork[later.sequences] = fork[form.before[later.sequences]]


class _Features:
    """One agent's features, numbered, each scaled so that its largest entry is 1.

    At a step, a feature has entries for the sequences of that step and later ones, with the odds from that step on.
    """

    def __init__(self, odds: Odds, rewards: Floats, tick: Callable[[], None]) -> None:
        self._odds, self._histories, self._form, self._tick = odds, odds.histories, odds.histories.form, tick
        self._rewards = {causes: each @ rewards for causes, each in odds.changes.items()} if rewards.any() else {}
        self.vectors: list[Floats] = []
        self._numbers: dict[bytes, int] = {}
        self._masked: dict[tuple[int, int, int], Scaled] = {}
        self._moved: dict[int, list[tuple[float, int, Causes]]] = {}
        self._earlier: list[Floats] = []
        self._time = len(self._form.steps)

    def step_back(self) -> None:
        """Go to the step before. Features of the step that is left can then only be `moved`."""
        self._time -= 1
        self._earlier, self.vectors, self._numbers, self._masked, self._moved = self.vectors, [], {}, {}, {}
        self.one = self._at_this_step(1.0)[1]
        # The constant is the first feature of every step, and no odds change it.
        self._moved[self.one] = [(1.0, self.one, frozenset())]

    def numbered(self, vector: Floats, size: float = 0.0) -> Scaled:
        """Entries that are only rounding, beside `size`, are dropped. The scale is 0 if nothing is left."""
        if len(vector) > _LONG_FEATURE:
            self._tick()
        vector[abs(vector) <= FEATURE_NOISE * size] = 0
        if not (scale := float(vector[abs(vector).argmax()])):
            return 0.0, 0
        vector /= scale
        number = self._numbers.setdefault((np.rint(vector / FEATURE_GRAIN) + 0.0).tobytes(), len(self.vectors))
        if number == len(self.vectors):
            self.vectors.append(vector)
            if (cells := len(self.vectors) * len(vector)) > MOST_CELLS:
                cause = f"the objective would hold over {cells:,} numbers for an agent, and the limit is {MOST_CELLS:,}"
                raise TooLargeError(f"there are too many histories for these interactions: {cause}; {_REMEDY}")
        return scale, number

    def _at_this_step(self, amounts: float | Floats) -> Scaled:
        vector = np.zeros(len(self._form))
        vector[self._form.steps[self._time].sequences if self._time >= 0 else 0] = amounts
        return self.numbered(vector)

    def rewards(self) -> Iterator[tuple[float, int, Causes]]:
        """What the agent earns at this step, and how each set of causes changes that."""
        pairs = self._form.choice[self._form.steps[self._time].sequences]
        for causes, rewards in self._rewards.items():
            yield *self._at_this_step(self._histories.world.discount**self._time * rewards[pairs]), causes

    def moved(self, number: int) -> list[tuple[float, int, Causes]]:
        """A feature of the next step under this step's own odds, and under each change that makes a difference."""
        if number not in self._moved:
            step, fork, found = self._form.steps[self._time + 1], self._odds.forks[self._time], []
            start, later = step.sequences.start, self._earlier[number].copy()
            # What all of a decision's actions earn alike moves up to its parent, where equal features are likelier.
            shared = np.clip(
                0, *(each.reduceat(later[step.sequences], step.starts) for each in (np.minimum, np.maximum))
            )
            later[step.sequences] -= shared[fork[step.sequences]]
            for causes, odds in self._odds.by_step[self._time].items():
                vector = later.copy()
                vector[start:] *= odds[fork[start:]]
                vector[step.before] = np.add.reduceat(shared * odds, step.families)
                found.append((*self.numbered(vector, float(abs(odds).max())), causes))
            self._moved[number] = [each for each in found if each[0]]
        return self._moved[number]

    def masked(self, number: int, event: int, latest: int) -> Scaled:
        """A feature times the indicator that the event has happened by the step `latest`."""
        if (key := (number, event, latest)) not in self._masked:
            self._masked[key] = self.numbered(self.vectors[number] * (self._histories.began[event] <= latest))
        return self._masked[key]


def expanded(tables: Tables, histories: list[Histories], tick: Callable[[], None]) -> MultilinearObjective:
    odds = []
    for each in histories:
        tick()
        odds.append(Odds(each))
    return expanded_with(tables, odds, tick)


def expanded_with(tables: Tables, odds: list[Odds], tick: Callable[[], None]) -> MultilinearObjective:
    """The rewards are those of `tables`, so the same `odds` serve for any."""
    agents = [_Features(each, world.rewards, tick) for each, world in zip(odds, tables.worlds, strict=True)]
    terms: Terms = defaultdict(float)
    written = 0.0

    def add(amount: float, factors: list[int], causes: Causes, time: int) -> None:
        nonlocal written
        written += abs(amount)
        for event, lag in causes:
            owner = tables.events[event].agent
            scale, factors[owner] = agents[owner].masked(factors[owner], event, time - lag)
            amount *= scale
        if amount:
            terms[tuple(factors)] += amount

    for time in range(tables.horizon - 1, -2, -1):
        later, terms = terms, defaultdict(float)
        for agent in agents:
            agent.step_back()
        ones, made = [agent.one for agent in agents], 0
        for factors, amount in later.items():
            for parts in itertools.product(*map(_Features.moved, agents, factors)):
                scales, numbers, causes = zip(*parts, strict=True)
                add(amount * math.prod(scales), list(numbers), frozenset().union(*causes), time)
                made += 1
                if made % _TICK_EVERY == 0:
                    tick()
                if made > MOST_TERMS:
                    cause = f"the team's value has over {MOST_TERMS:,} terms, which is the limit"
                    raise TooLargeError(f"there are too many histories for these interactions: {cause}; {_REMEDY}")
        for at, agent in enumerate(agents if time >= 0 else ()):
            for scale, number, needed in agent.rewards():
                add(scale, [*ones[:at], number, *ones[at + 1 :]], needed, time)
        for bonus in tables.bonuses if time == tables.horizon - 1 else ():
            add(bonus.reward, list(ones), frozenset((event, 0) for event in bonus.events), time)
        for at, agent in enumerate(agents):
            terms = _gathered(terms, at, agent)
    objective = _objective(terms or {tuple(ones): 0.0}, agents, [each.histories for each in odds])
    return replace(objective, error=_error(tables, objective, written))


def _error(tables: Tables, objective: MultilinearObjective, written: float) -> float:
    """Each entry of a feature may be off by a grain, and a policy adds up an entry for each of its sequences.

    `written` sums the sizes of all the terms that were made, also of those that cancelled later.
    """
    sequences = sum(float(form.best_onward(np.ones(len(form)))[0]) for form in objective.forms)
    levels = [form.best_onward(abs(each))[0] for form, each in zip(objective.forms, objective.features, strict=True)]
    objective_scale = float(abs(objective.amounts) @ objective.by_term(levels).prod(axis=0))
    rounding = rounding_of(tables)
    return (sequences * FEATURE_GRAIN + rounding) * (written + objective_scale) + rounding * cancelled(tables)


def _gathered(terms: Terms, at: int, agent: _Features) -> Terms:
    """Terms that differ only in this agent's feature become one. Those in which it has no part are left alone."""
    groups = defaultdict(list)
    for factors, amount in terms.items():
        groups[factors[:at], factors[at + 1 :], factors[at] == agent.one].append((amount, factors[at]))
    gathered: Terms = defaultdict(float)
    for (before, after, _), parts in groups.items():
        amount, number = parts[0]
        if len(parts) > 1:
            total = np.sum([each * agent.vectors[feature] for each, feature in parts], axis=0)
            amount, number = agent.numbered(total, max(abs(each) for each, _ in parts))
        if amount:
            gathered[(*before, number, *after)] += amount
    return gathered


def _objective(
    terms: dict[tuple[int, ...], float], agents: list[_Features], histories: list[Histories]
) -> MultilinearObjective:
    factors, features = np.array(list(terms)).T.copy(), []
    for row, agent in zip(factors, agents, strict=True):
        used, row[:] = np.unique(row, return_inverse=True)
        features.append(np.stack([agent.vectors[number] for number in used], axis=1))
    forms = tuple(each.form for each in histories)
    origins = tuple(np.arange(len(form)) for form in forms)
    return MultilinearObjective(forms, tuple(features), factors, np.array(list(terms.values())), origins)

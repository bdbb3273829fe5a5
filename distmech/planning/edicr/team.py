"""The team as one MDP, whose values bound what agents that see only their own histories can earn.

All that an agent's history means for the future is its situation: its state, and which of its events have happened.
An option is a situation with an action.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints, owners
from distmech.planning.edicr.histories import Histories, grouped
from distmech.planning.edicr.tables import Tables, World

_CHUNK = 250_000
"""The joint options that are backed up at once, between two looks at the clock."""


@dataclass(frozen=True)
class Layer:
    """An agent's options at one step, situation by situation."""

    first: Ints
    pair: Ints
    happened: dict[tuple[int, int], Bools]
    """By (event, lag) and option: whether the event has happened, not counting this step if the lag is 1."""
    following: Ints
    """By option and outcome, the next step's situation. An option with fewer outcomes repeats its last."""


def layers_of(histories: Histories) -> list[Layer]:
    form, layers, situations_next = histories.form, list[Layer](), np.zeros(0, np.intp)
    forks = int(np.diff(histories.world.successors.indptr).max())
    for time, step in reversed(list(enumerate(form.steps))):
        flags = [first[form.parent[step.decisions]] < time for first in histories.began.values()]
        situations = grouped([form.seen[step.decisions], *flags])[1]
        of_sequence = situations[form.decision[step.sequences] - step.decisions.start]
        examples = grouped([of_sequence, form.choice[step.sequences]])[0]
        sequences, following = examples + step.sequences.start, np.zeros((len(examples), 0), np.intp)
        if layers:
            ends = np.append(form.steps[time + 1].families, len(situations_next))
            following = situations_next[
                np.minimum(ends[examples, None] + np.arange(forks), ends[examples + 1, None] - 1)
            ]
        happened = {(e, lag): first[sequences] <= time - lag for e, first in histories.began.items() for lag in (0, 1)}
        first_option = np.searchsorted(of_sequence[examples], np.arange(situations.max() + 2))
        layers.append(Layer(first_option, form.choice[sequences], happened, following))
        situations_next = situations
    return layers[::-1]


def work_of(layers: Sequence[Sequence[Layer]]) -> int:
    """The joint options and outcomes that `Team` goes through."""
    return sum(
        math.prod(max(each.following.size, len(each.pair)) for each in step) for step in zip(*layers, strict=True)
    )


def _chances(world: World) -> Floats:
    """By outcome, in the order of its pair's successors, and by row of odds."""
    successors, rows, states = world.successors, world.outcomes.pair, len(world.start)
    pairs, places = world.row_pair[rows], owners(successors.indptr.astype(np.intp)) * states + successors.indices
    outcomes = np.searchsorted(places, pairs * states + world.outcomes.next) - successors.indptr[pairs]
    chances = np.zeros((int(np.diff(successors.indptr).max()), len(world.row_pair)))
    np.add.at(chances, (outcomes, rows), world.outcomes.chance)
    return chances


class Team:
    """Arrays over joint options have an axis for each agent."""

    def __init__(self, tables: Tables, layers: list[list[Layer]], tick: Callable[[], None]) -> None:
        self._tables = tables
        self.layers = list(zip(*layers, strict=True))
        self._odds = list(map(_chances, tables.worlds))
        self._values: dict[int, Floats] = {}
        for time in range(tables.horizon - 1, 0, -1):
            lead, *others = self.layers[time]
            rest, parts = [np.arange(len(each.pair)) for each in others], []
            stride = max(1, _CHUNK // math.prod(map(len, rest)) // int(np.diff(lead.first).max()))
            for at in range(0, len(lead.first) - 1, stride):
                tick()
                edges = lead.first[at : at + stride + 1]
                best = self.worth(time, [np.arange(edges[0], edges[-1]), *rest])
                for axis, first in enumerate([edges - edges[0], *(each.first for each in others)]):
                    best = _maxima(best, first, axis)
                parts.append(best)
            self._values[time] = np.concatenate(parts)

    def step(self, time: int, options: Sequence[Ints]) -> tuple[Floats, list[Floats]]:
        """What the joint options earn at once, and for each agent the odds, with its outcome as a first axis."""
        spread, layers, tables = np.ix_(*options), self.layers[time], self._tables

        def happened(events: Sequence[int], lag: int) -> Any:
            agents = [tables.events[event].agent for event in events]
            flags = (layers[at].happened[e, lag][spread[at]] for e, at in zip(events, agents, strict=True))
            return reduce(np.logical_and, flags)

        earned, odds = [], []
        for world, own, layer, chosen in zip(tables.worlds, self._odds, layers, spread, strict=True):
            rows = pairs = layer.pair[chosen]
            for causes, lag, targets in world.switches:
                if (shifted := targets[pairs]).max() >= 0:
                    rows = np.where(happened(causes, lag) & (shifted >= 0), shifted, rows)
            earned.append((world.discount**time * world.rewards)[rows])
            odds += [own[:, rows]] if time < tables.horizon - 1 else []
        earned += [bonus.reward * happened(bonus.events, 0) for bonus in tables.bonuses if not odds]
        # Rewards of one shape are added up first, so that few sums are as large as all the joint options.
        by_shape: dict[tuple[int, ...], Floats] = {}
        for part in earned:
            by_shape[part.shape] = by_shape.get(part.shape, 0) + part
        return reduce(np.add, sorted(by_shape.values(), key=np.size)), odds

    def worth(self, time: int, options: Sequence[Ints]) -> Floats:
        """The most that the joint options can lead to, if from the next step on every agent sees all."""
        total, odds = self.step(time, options)
        if odds:
            following = [layer.following[chosen].T for layer, chosen in zip(self.layers[time], options, strict=True)]
            for outcomes in itertools.product(*map(range, map(len, odds))):
                later = self._values[time + 1]
                for axis, outcome in reversed(list(enumerate(outcomes))):
                    later = later.take(following[axis][outcome], axis)
                for each, outcome in zip(odds, outcomes, strict=True):
                    later *= each[outcome]
                total += later
        return total


def _maxima(values: Floats, first: Ints, axis: int) -> Floats:
    """As `np.maximum.reduceat`, which is slow on short runs."""
    runs = (np.minimum(first[:-1] + at, first[1:] - 1) for at in range(int(np.diff(first).max())))
    return reduce(np.maximum, (values.take(run, axis) for run in runs))

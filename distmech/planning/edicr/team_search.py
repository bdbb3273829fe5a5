"""Branch-and-bound that fixes the policies a step at a time, under the bound of a team whose agents see all.

That team is one MDP. All that an agent's history means for the future is its situation: its state, and which of its
events have happened. An option is a situation with an action.

Within a step the search branches where the team would make most use of what an agent cannot see. Histories that tell
an agent the same about the others are merged.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints, owners, spans
from distmech.optimize.search import Incumbent, Search
from distmech.planning.edicr.histories import Histories, grouped
from distmech.planning.edicr.tables import Tables, World
from distmech.planning.sequence_form import belief_classes

_CHUNK = 250_000
"""The joint options that are backed up at once, between two looks at the clock."""

_MOST_WORK = 300_000_000
"""The joint options and outcomes of the team's MDP. With more, setting it up would cost more than it saves."""
_MOST_CELLS = 4_000_000
"""The payoffs of one step, which every node goes through, and of all the steps that are cached."""
_MOST_AGENTS = 16
"""Each takes two axes of an array, and NumPy's broadcasting allows 32."""
_CACHE_OVERHEAD = 1000
"""What a cached array is counted as beside its entries, so that tiny ones cannot pile up."""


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


def affordable(histories: Sequence[Histories], layers: list[list[Layer]]) -> bool:
    """Whether the team's MDP, and one step of any policies, are small enough."""
    widths = []
    for each in histories:
        last = np.zeros(len(each.form))
        last[each.form.terminal] = 1
        widths.append(float(each.form.best_onward(last)[0]) * int(np.diff(each.form.first).max()))
    return len(layers) <= _MOST_AGENTS and work_of(layers) <= _MOST_WORK and math.prod(widths) <= _MOST_CELLS


@dataclass(frozen=True, eq=False)
class _TeamStage:
    """A step, once the earlier ones are fixed and have `earned` their part. Lists go by agent, and then by class."""

    time: int
    earned: float
    chances: Floats
    options: list[Ints]
    classes: list[Ints]
    """The class of each class of the step before, and outcome, or -1 if that cannot occur."""
    before: tuple[_TeamStage, list[Ints]] | None
    """The stage before, and the options taken there."""


@dataclass
class _TeamNode:
    bound: float
    stage: _TeamStage
    allowed: list[Bools]


class TeamSearch:
    """`bound` is valid at every moment, also after Stopped. `histories` are not pruned.

    `keep` is given each agent's picks whenever they seem to beat the incumbent's value, and is to raise that.
    """

    def __init__(
        self,
        team: Team,
        histories: list[Histories],
        incumbent: Incumbent,
        keep: Callable[[list[Ints]], None],
        tick: Callable[[], None],
    ) -> None:
        self._team, self._histories, self._incumbent, self._keep, self._tick = team, histories, incumbent, keep, tick
        self.search = Search(lambda: incumbent.cutoff)
        self._ruled_out = -math.inf
        self._payoffs: dict[_TeamStage, Floats] = {}

    @property
    def bound(self) -> float:
        return max(self.search.bound, self._ruled_out, self._incumbent.value)

    def run(self, bound: float) -> bool:
        starts = [each.world.start[each.world.start > 0] for each in self._histories]
        root = self._begin(bound, 0, 0.0, reduce(np.multiply.outer, starts), [np.arange(len(s)) for s in starts], None)
        return self.search.run([root], lambda nodes: [*map(self._expand, nodes)])

    def _begin(
        self,
        bound: float,
        time: int,
        earned: float,
        chances: Floats,
        situations: list[Ints],
        before: tuple[_TeamStage, list[Ints]] | None,
    ) -> _TeamNode:
        classes, options, allowed = [], [], []
        for layer, own in zip(self._team.layers[time], situations, strict=True):
            rows = chances.reshape(len(own), -1)
            mass, group = rows.sum(axis=1), np.full(len(own), -1)
            live = np.flatnonzero(mass)
            group[live], firsts = belief_classes(rows[live] / mass[live, None], own[live])
            merged = (group == np.arange(len(firsts))[:, None]) @ rows
            chances = merged.T.reshape(*chances.shape[1:], len(firsts))
            kept = own[live[firsts]]
            first, end = layer.first[kept, None], layer.first[kept + 1, None]
            every = first + np.arange((end - first).max())
            classes.append(group)
            options.append(np.minimum(every, end - 1))
            allowed.append(every < end)
        return _TeamNode(bound, _TeamStage(time, earned, chances, options, classes, before), allowed)

    def _payoffs_of(self, stage: _TeamStage) -> Floats:
        """Axes: each agent's option, and then each agent's class."""
        if stage not in self._payoffs:
            if sum(each.size + _CACHE_OVERHEAD for each in self._payoffs.values()) > _MOST_CELLS:
                self._payoffs.clear()
            worth = self._team.worth(stage.time, [each.ravel() for each in stage.options])
            worth = worth.reshape([size for each in stage.options for size in each.shape])
            order = [*range(1, worth.ndim, 2), *range(0, worth.ndim, 2)]
            self._payoffs[stage] = np.ascontiguousarray(worth.transpose(order)) * stage.chances
        return self._payoffs[stage]

    def _expand(self, node: _TeamNode) -> list[_TeamNode]:
        self._tick()
        stage, incumbent = node.stage, self._incumbent
        allowed = list(node.allowed)
        count = len(allowed)
        agents = range(count)
        payoffs = self._payoffs_of(stage)
        for agent, mask in enumerate(allowed):
            shape = [1] * 2 * count
            shape[agent], shape[count + agent] = mask.T.shape
            payoffs = payoffs + np.where(mask.T, 0, -np.inf).reshape(shape)
        # `seeing` lets every agent see all. Each agent's `table` lets only the others do so, which is a tighter bound.
        seeing = payoffs.max(axis=tuple(agents))
        conflicts, tables = [], []
        for agent in agents:
            others = tuple(other for other in agents if other != agent)
            table = payoffs.max(axis=others).sum(axis=tuple(1 + other for other in others)).T
            tops = table.max(axis=1)
            bounds = table + _with_the_others(stage.earned, tops)[:, None]
            node.bound = min(node.bound, float(bounds.max()))
            allowed[agent] = bounds > incumbent.cutoff
            self._ruled_out = max(self._ruled_out, float(bounds[~allowed[agent]].max(initial=-math.inf)))
            if node.bound <= incumbent.cutoff:
                return []
            conflicts.append(np.where(allowed[agent].sum(axis=1) > 1, seeing.sum(axis=others) - tops, -math.inf))
            tables.append(bounds)
        # Split the class that loses most by not seeing the others. If none has a choice left, the step is fixed.
        agent = max(agents, key=lambda agent: conflicts[agent].max())
        at = int(conflicts[agent].argmax())
        if conflicts[agent][at] == -math.inf:
            return self._advance(node, [own[each] for own, each in zip(stage.options, allowed, strict=True)])
        children = []
        for action in (-tables[agent][at]).argsort()[: allowed[agent][at].sum()].tolist():
            mask = allowed[agent].copy()
            mask[at] = np.arange(mask.shape[1]) == action
            bound = min(node.bound, float(tables[agent][at, action]))
            children.append(_TeamNode(bound, stage, [*allowed[:agent], mask, *allowed[agent + 1 :]]))
        return children

    def _advance(self, node: _TeamNode, taken: list[Ints]) -> list[_TeamNode]:
        stage = node.stage
        rewards, odds = self._team.step(stage.time, taken)
        earned = stage.earned + float((rewards * stage.chances).sum())
        if not odds:
            node.bound = earned
            if earned > self._incumbent.value:
                self._keep([self._picks(agent, stage, taken) for agent in range(len(taken))])
            return []
        chances = stage.chances.reshape([size for classes in stage.chances.shape for size in (classes, 1)])
        for agent, each in enumerate(odds):
            shape = [size for classes in each.shape[1:] for size in (classes, 1)]
            shape[2 * agent + 1] = len(each)
            chances = chances * np.moveaxis(each, 0, agent + 1).reshape(shape)
        layers = self._team.layers[stage.time]
        situations = [layer.following[own].ravel() for layer, own in zip(layers, taken, strict=True)]
        chances = chances.reshape(list(map(len, situations)))
        return [self._begin(node.bound, stage.time + 1, earned, chances, situations, (stage, taken))]

    def _picks(self, agent: int, stage: _TeamStage, taken: list[Ints]) -> Ints:
        """The agent's policy in its whole form, from the last stage."""
        stages = [(stage, taken)]
        while earlier := stages[-1][0].before:
            stages.append(earlier)
        form, world = self._histories[agent].form, self._histories[agent].world
        picks, children = form.first[:-1].copy(), np.searchsorted(form.parent[1:], np.arange(len(form) + 1)) + 1
        decisions = np.arange(children[0], children[1])
        places = np.arange(len(decisions))
        for each, options in reversed(stages):
            layer, classes = self._team.layers[each.time][agent], each.classes[agent][places]
            decisions, classes = decisions[classes >= 0], classes[classes >= 0]
            picks[decisions] += layer.pair[options[agent][classes]] - world.first_pair[form.seen[decisions]]
            first, forks = children[picks[decisions]], np.diff(children)[picks[decisions]]
            decisions, places = spans(first, forks), spans(classes * layer.following.shape[1], forks)
        return picks


def _with_the_others(earned: float, tops: Floats) -> Floats:
    """For each entry, `earned` and all the other entries. Taking a huge one out of the total would lose the rest."""
    sums = np.full(len(tops), earned)
    sums[1:] += tops[:-1].cumsum()
    sums[:-1] += tops[:0:-1].cumsum()[::-1]
    return sums

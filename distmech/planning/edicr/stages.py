"""Branch-and-bound that fixes the policies a step at a time, under the bound of the `Team` that sees all.

Within a step it branches where that team would make most use of what an agent cannot see. Histories that tell an agent
the same about the others are merged.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints, spans
from distmech.optimize.search import Incumbent, Search
from distmech.planning.edicr.histories import Histories
from distmech.planning.edicr.team import Layer, Team, work_of
from distmech.planning.sequence_form import belief_classes

_MOST_WORK = 300_000_000
"""The joint options and outcomes of the team's MDP. With more, setting it up would cost more than it saves."""
_MOST_CELLS = 4_000_000
"""The payoffs of one step, which every node goes through, and of all the steps that are cached."""
_MOST_AGENTS = 16
"""Each takes two axes of an array, and NumPy's broadcasting allows 32."""
_CACHE_OVERHEAD = 1000
"""What a cached array is counted as beside its entries, so that tiny ones cannot pile up."""


def affordable(histories: Sequence[Histories], layers: list[list[Layer]]) -> bool:
    """Whether the team's MDP, and one step of any policies, are small enough."""
    widths = []
    for each in histories:
        last = np.zeros(len(each.form))
        last[each.form.terminal] = 1
        widths.append(float(each.form.best_onward(last)[0]) * int(np.diff(each.form.first).max()))
    return len(layers) <= _MOST_AGENTS and work_of(layers) <= _MOST_WORK and math.prod(widths) <= _MOST_CELLS


@dataclass(frozen=True, eq=False)
class _Stage:
    """A step, once the earlier ones are fixed and have `earned` their part. Lists go by agent, and then by class."""

    time: int
    earned: float
    chances: Floats
    options: list[Ints]
    classes: list[Ints]
    """The class of each class of the step before, and outcome, or -1 if that cannot occur."""
    before: tuple[_Stage, list[Ints]] | None
    """The stage before, and the options taken there."""


@dataclass
class _Node:
    bound: float
    stage: _Stage
    allowed: list[Bools]


class StageSearch:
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
        self._payoffs: dict[_Stage, Floats] = {}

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
        before: tuple[_Stage, list[Ints]] | None,
    ) -> _Node:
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
        return _Node(bound, _Stage(time, earned, chances, options, classes, before), allowed)

    def _payoffs_of(self, stage: _Stage) -> Floats:
        """Axes: each agent's option, and then each agent's class."""
        if stage not in self._payoffs:
            if sum(each.size + _CACHE_OVERHEAD for each in self._payoffs.values()) > _MOST_CELLS:
                self._payoffs.clear()
            worth = self._team.worth(stage.time, [each.ravel() for each in stage.options])
            worth = worth.reshape([size for each in stage.options for size in each.shape])
            order = [*range(1, worth.ndim, 2), *range(0, worth.ndim, 2)]
            self._payoffs[stage] = np.ascontiguousarray(worth.transpose(order)) * stage.chances
        return self._payoffs[stage]

    def _expand(self, node: _Node) -> list[_Node]:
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
            children.append(_Node(bound, stage, [*allowed[:agent], mask, *allowed[agent + 1 :]]))
        return children

    def _advance(self, node: _Node, taken: list[Ints]) -> list[_Node]:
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

    def _picks(self, agent: int, stage: _Stage, taken: list[Ints]) -> Ints:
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

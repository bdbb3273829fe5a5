"""The team's value as a sum of products, each with one linear feature of every agent's sequence weights.

The range of each feature proves which histories are dominated, and a bound on that value.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import FEATURE_NOISE, HISTORY_TIE
from distmech.planning.sequence_form import SequenceForm, dominated, regrets


@dataclass(frozen=True)
class MultilinearObjective:
    """Σ over terms of `amounts[term]` × Π over agents of `weights[agent] @ features[agent][:, factors[agent, term]]`.

    This is the objective of Mostafa and Lesser's (2011) Table 1, with like histories gathered.
    """

    forms: tuple[SequenceForm, ...]
    features: tuple[Floats, ...]
    factors: Ints
    amounts: Floats
    origins: tuple[Ints, ...]
    """By agent, each sequence's number in the form that this one was pruned from."""
    error: float = 0.0
    """The allowance for rounding in any value or bound that comes from this form. Its terms cancel, so this grows with
    rewards that a policy never earns; where that matters, `careful` takes over."""

    def without(self, agent: int, dropped: Bools) -> MultilinearObjective:
        if not dropped.any():
            return self
        forms, features, origins = list(self.forms), list(self.features), list(self.origins)
        forms[agent], kept = forms[agent].without(dropped)
        features[agent], origins[agent] = features[agent][kept], origins[agent][kept]
        return replace(self, forms=tuple(forms), features=tuple(features), origins=tuple(origins))

    def levels(self, agent: int, picks: Ints) -> Floats:
        """An agent's features under a pure policy."""
        return self.forms[agent].weights(picks) @ self.features[agent]

    def by_term(self, levels: Sequence[Floats]) -> Floats:
        """Agents × terms, from a number for each feature."""
        return np.array([each[factors] for each, factors in zip(levels, self.factors, strict=True)])

    def by_feature(self, agent: int, amounts: Floats) -> Floats:
        """Sums over the terms that have each of an agent's features."""
        return np.bincount(self.factors[agent], amounts, self.features[agent].shape[1]).astype(float)

    def value(self, levels: Sequence[Floats]) -> float:
        return float(self.amounts @ self.by_term(levels).prod(axis=0))

    def slopes(self, agent: int, levels: Sequence[Floats]) -> Floats:
        """What each of an agent's features earns, given the others'."""
        factors = self.by_term(levels)
        factors[agent] = self.amounts
        return self.by_feature(agent, factors.prod(axis=0))

    def responses(self, levels: Sequence[Floats], tick: Callable[[], None]) -> tuple[float, list[Ints], list[Floats]]:
        """Best responses in turn, until none gains: the value, the policies and their features."""
        levels, picks, value = list(levels), [form.first[:-1] for form in self.forms], -np.inf
        while True:
            tick()
            for agent, form in enumerate(self.forms):
                picks[agent] = form.best_picks(self.features[agent] @ self.slopes(agent, levels))
                levels[agent] = self.levels(agent, picks[agent])
            value, before = self.value(levels), value
            if value <= before + HISTORY_TIE * abs(value):
                return value, picks, levels

    def random_levels(self, random: np.random.Generator) -> list[Floats]:
        return [form.random_weights(random) @ each for form, each in zip(self.forms, self.features, strict=True)]


class Range(NamedTuple):
    middle: Floats
    radius: Floats


def feature_range(objective: MultilinearObjective, agent: int) -> Range:
    """Over all the agent's policies."""
    features = objective.features[agent]
    most, negated = np.split(objective.forms[agent].best_onward(np.hstack([features, -features]))[0], 2)
    return Range((most - negated) / 2, np.maximum(most + negated, 0) / 2)


def slope_range(objective: MultilinearObjective, agent: int, ranges: Sequence[Range]) -> Range:
    """What each of an agent's features can earn, over the ranges of the others'."""
    low = high = objective.amounts
    for other, (middle, radius) in enumerate(ranges):
        if other != agent:
            least, most = (middle - radius)[objective.factors[other]], (middle + radius)[objective.factors[other]]
            corners = np.array([low * least, low * most, high * least, high * most])
            low, high = corners.min(axis=0), corners.max(axis=0)
    return Range(objective.by_feature(agent, (high + low) / 2), objective.by_feature(agent, (high - low) / 2))


def gains(objective: MultilinearObjective, agent: int, slopes: Range, picks: Ints) -> Floats:
    """By sequence, the most that it can gain over `picks`. That of the empty sequence holds for any policy."""

    def most(rows: Floats) -> Floats:
        return np.asarray(rows @ slopes.middle + abs(rows) @ slopes.radius)

    return regrets(objective.forms[agent], objective.features[agent], picks, most)


def thinned(objective: MultilinearObjective, ranges: list[Range], tick: Callable[[], None]) -> MultilinearObjective:
    """One round of dropping dominated histories, agent by agent. `ranges` is kept up to date."""
    for agent, form in enumerate(objective.forms):
        if len(form) > len(form.parent):
            tick()
            slopes = slope_range(objective, agent, ranges)
            picks = form.best_picks(objective.features[agent] @ slopes.middle)
            tie = FEATURE_NOISE * float(abs(slopes.middle).sum())
            if (dropped := dominated(gains(objective, agent, slopes, picks) - tie, picks)).any():
                objective = objective.without(agent, dropped)
                ranges[agent] = feature_range(objective, agent)
    return objective


def undominated(objective: MultilinearObjective, tick: Callable[[], None]) -> MultilinearObjective:
    """Drop dominated histories until none is found. Some optimal policies remain."""
    ranges = [feature_range(objective, agent) for agent in range(len(objective.forms))]
    while (smaller := thinned(objective, ranges, tick)) is not objective:
        objective = smaller
    return objective


def linear_bound(objective: MultilinearObjective, ranges: Sequence[Range]) -> tuple[float, list[Floats]]:
    """A bound, and by agent and sequence how much lower it is for the policies that take that sequence.

    The objective is at most its tangent plane at the middle of the ranges, plus all the products of two or more radii.
    """
    middles = [each.middle for each in ranges]
    # Each term's products with no radius, with one, and with more, built up agent by agent.
    none, one, more = abs(objective.amounts), 0 * objective.amounts, 0 * objective.amounts
    for middle, radius in zip(abs(objective.by_term(middles)), objective.by_term([r for _, r in ranges]), strict=True):
        none, one, more = none * middle, one * middle + none * radius, more * (middle + radius) + one * radius
    bound, losses = float(more.sum()) - (len(ranges) - 1) * objective.value(middles), []
    for agent, form in enumerate(objective.forms):
        totals = form.best_onward(objective.features[agent] @ objective.slopes(agent, middles))
        loss = np.maximum.reduceat(totals, form.first[:-1])[form.decision] - totals
        for step in form.steps:
            loss[step.sequences] += loss[form.before[step.sequences]]
        bound += float(totals[0])
        losses.append(loss)
    return bound, losses

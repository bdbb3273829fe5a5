"""What the range of each feature proves: which histories are dominated, and a bound on the team's value."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import FEATURE_NOISE
from distmech.planning.edicr.objective import Objective
from distmech.planning.sequence_form import dominated, regrets


class Range(NamedTuple):
    middle: Floats
    radius: Floats


def feature_range(objective: Objective, agent: int) -> Range:
    """Over all the agent's policies."""
    features = objective.features[agent]
    most, negated = np.split(objective.forms[agent].best_onward(np.hstack([features, -features]))[0], 2)
    return Range((most - negated) / 2, np.maximum(most + negated, 0) / 2)


def slope_range(objective: Objective, agent: int, ranges: Sequence[Range]) -> Range:
    """What each of an agent's features can earn, over the ranges of the others'."""
    low = high = objective.amounts
    for other, (middle, radius) in enumerate(ranges):
        if other != agent:
            least, most = (middle - radius)[objective.factors[other]], (middle + radius)[objective.factors[other]]
            corners = np.array([low * least, low * most, high * least, high * most])
            low, high = corners.min(axis=0), corners.max(axis=0)
    return Range(objective.by_feature(agent, (high + low) / 2), objective.by_feature(agent, (high - low) / 2))


def gains(objective: Objective, agent: int, slopes: Range, picks: Ints) -> Floats:
    """By sequence, the most that it can gain over `picks`. That of the empty sequence holds for any policy."""

    def most(rows: Floats) -> Floats:
        return np.asarray(rows @ slopes.middle + abs(rows) @ slopes.radius)

    return regrets(objective.forms[agent], objective.features[agent], picks, most)


def thinned(objective: Objective, ranges: list[Range], tick: Callable[[], None]) -> Objective:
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


def undominated(objective: Objective, tick: Callable[[], None]) -> Objective:
    """Drop dominated histories until none is found. Some optimal policies remain."""
    ranges = [feature_range(objective, agent) for agent in range(len(objective.forms))]
    while (smaller := thinned(objective, ranges, tick)) is not objective:
        objective = smaller
    return objective


def linear_bound(objective: Objective, ranges: Sequence[Range]) -> tuple[float, list[Floats]]:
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

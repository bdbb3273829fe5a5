"""Plays a Dec-POMDP's two policies, each on its own observations."""

from __future__ import annotations

import functools

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError
from distmech.output.experiment import Experiment, Measure, check_names
from distmech.output.sampling import RowSampler, draw_from
from distmech.planning.decision_tree import Numbered
from distmech.planning.decpomdp.model import DecPOMDP, DecPOMDPResult
from distmech.planning.decpomdp.occupancy import step_rewards


def check(model: DecPOMDP, result: DecPOMDPResult) -> None:
    """Raise InputError unless the policies are this model's. A model without a horizon takes the result's."""
    check_names("agent", model.agents, result.agents)
    if model.horizon not in (None, result.horizon) or result.horizon < 1:
        raise InputError(f"the horizon is {result.horizon} in the result, and {model.horizon} in the scenario")
    if model.discount != result.discount:
        raise InputError(
            f"the discount is {result.discount:g} in the result, and {model.discount:g} in the scenario; "
            "give the --discount that it was solved with"
        )
    step_rewards(model, result.horizon, [result.agents[name].policy for name in model.agents])


def prepare(model: DecPOMDP, result: DecPOMDPResult, steps: int | None) -> Experiment:
    """The one measure is the team's discounted reward."""
    trees = [model._numbered(name, result.agents[name].policy) for name in model.agents]
    moves, sights = RowSampler(model._moves), RowSampler(model.sensing.reshape(model.rewards.size, -1))
    draw = functools.partial(_draw, model, result.horizon, trees, moves, sights)
    return Experiment(measures=[Measure("value", planned=result.value)], draw=draw, steps=result.horizon, width=2)


def _draw(
    model: DecPOMDP,
    horizon: int,
    trees: list[Numbered],
    moves: RowSampler,
    sights: RowSampler,
    runs: int,
    random: np.random.Generator,
) -> Floats:
    state, total = draw_from(model.start, runs, random), np.zeros(runs)
    decisions = [tree.first.repeat(runs) for tree in trees]
    for step in range(horizon):
        actions = [tree.action[at] for tree, at in zip(trees, decisions, strict=True)]
        total += model.discount**step * model.rewards[*actions, state]
        state = moves.draw(np.ravel_multi_index((*actions, state), model.rewards.shape), random)
        joint = sights.draw(np.ravel_multi_index((*actions, state), model.rewards.shape), random)
        seen = np.divmod(joint, model.sensing.shape[4])
        decisions = [tree.next[at, own] for tree, at, own in zip(trees, decisions, seen, strict=True)]
    return total[None]

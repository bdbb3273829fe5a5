"""A team's policies, played. The agents are independent, so the product of their visits has the planned mean."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError
from distmech.output.experiment import Experiment, Measure, check_names
from distmech.planning.decmdp.model import DecMDP, DecMDPResult
from distmech.planning.decmdp.visits import Walker, checked_chances


def check(model: DecMDP, result: DecMDPResult) -> None:
    check_names("agent", model.agents, result.agents)
    if result.criterion != model.criterion:
        raise InputError(f"the scenario's criterion is {model.criterion!r}, and the result has another")
    if [set(each.events) for each in model.joint_rewards] != [set(each.visits) for each in result.joint_rewards]:
        raise InputError("the joint rewards differ in number, or in their agents")
    for name, mdp in model.agents.items():
        checked_chances(name, mdp, result.agents[name].policy)


def prepare(model: DecMDP, result: DecMDPResult, steps: int | None) -> Experiment:
    walkers = [
        Walker(name, mdp, [result.agents[name].policy], [1.0], model._pairs, steps)
        for name, mdp in model.agents.items()
    ]
    rewards = np.array([each.reward for each in model.joint_rewards])
    exact, cut = _values(rewards, np.array([[each.exact, each.cut] for each in walkers])).T
    slack = iter(abs(exact - cut).tolist())
    measures = [Measure("value", planned=result.value, slack=next(slack))]
    measures += [
        Measure("value", agent=name, planned=result.agents[name].value, slack=next(slack)) for name in model.agents
    ]
    for number, each in enumerate(result.joint_rewards, 1):
        measures.append(Measure("joint reward", name=str(number), planned=each.value, slack=next(slack)))
    return Experiment(
        measures=measures,
        draw=partial(_draw, walkers, rewards),
        steps=max(each.steps for each in walkers),
        width=len(walkers) * (1 + len(rewards)),
    )


def _draw(walkers: Sequence[Walker], rewards: Floats, runs: int, random: np.random.Generator) -> Floats:
    return _values(rewards, np.array([each.draw(runs, random) for each in walkers]))


def _values(rewards: Floats, totals: Floats) -> Floats:
    """From agents × runs × what they yield, to measures × runs."""
    parts = np.vstack([totals[:, :, 0], (totals[:, :, 1:].prod(axis=0) * rewards).T])
    return np.vstack([parts.sum(axis=0), parts])

"""A game's strategies, played."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.mdp.model import PROBABILITY_TOLERANCE
from distmech.output.experiment import Experiment, Measure, check_names
from distmech.output.sampling import draw_from
from distmech.planning.decmdp.visits import Walker, checked_chances
from distmech.planning.game.model import Game, GameResult


def check(model: Game, result: GameResult) -> None:
    check_names("player", model.players, result.agents)
    if tuple(result.agents) != model.players:
        raise InputError("the players are in another order")
    for (name, outcome), strategy in zip(result.agents.items(), result.strategies, strict=True):
        if outcome.actions != model.actions.get(name, ()):
            raise InputError("has other actions", f"player {quoted(name)}")
        if abs(sum(strategy) - 1) > PROBABILITY_TOLERANCE or min(strategy) < 0:
            raise InputError("the strategy is not a distribution", f"player {quoted(name)}")
        for policy in filter(None, (outcome.policy, *outcome.plans)) if model.agents else ():
            checked_chances(name, model.agents[name], policy)


def prepare(model: Game, result: GameResult, steps: int | None) -> Experiment:
    if model.payoffs is not None:
        draw = partial(_draw_actions, model.payoffs, result.strategies)
        return Experiment(measures=_measures(result, [0.0] * 3), draw=draw, steps=1, width=2)
    walkers = []
    for (name, each), strategy in zip(result.agents.items(), result.strategies, strict=True):
        policies, weights = (each.plans, strategy) if each.policy is None else ((each.policy,), (1.0,))
        walkers.append(Walker(name, model.agents[name], policies, weights, model._pairs, steps))
    amounts = np.array([[each.reward.get(name, 0.0) for each in model.joint_rewards] for name in model.players])
    exact, cut = _payoffs(amounts, np.array([[each.exact, each.cut] for each in walkers])).T
    return Experiment(
        measures=_measures(result, abs(exact - cut).tolist()),
        draw=partial(_draw_runs, walkers, amounts),
        steps=max(each.steps for each in walkers),
        width=2 + amounts.size,
    )


def _measures(result: GameResult, slacks: Sequence[float]) -> list[Measure]:
    planned = {None: result.value} | {name: each.value for name, each in result.agents.items()}
    pairs = zip(planned.items(), slacks, strict=True)
    return [Measure("value", agent=name, planned=value, slack=slack) for (name, value), slack in pairs]


def _draw_actions(
    payoffs: Sequence[Floats], strategies: Sequence[Sequence[float]], runs: int, random: np.random.Generator
) -> Floats:
    rows, columns = (draw_from(np.array(strategy), runs, random) for strategy in strategies)
    first, second = (each[rows, columns] for each in payoffs)
    return np.array([first + second, first, second])


def _draw_runs(walkers: Sequence[Walker], amounts: Floats, runs: int, random: np.random.Generator) -> Floats:
    return _payoffs(amounts, np.array([each.draw(runs, random) for each in walkers]))


def _payoffs(amounts: Floats, totals: Floats) -> Floats:
    """From players × runs × what they yield, to measures × runs."""
    each = totals[:, :, 0] + amounts @ totals[:, :, 1:].prod(axis=0).T
    return np.vstack([each.sum(axis=0), each])

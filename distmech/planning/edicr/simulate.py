"""Plays the policies of an EDI-CR model, step by step and straight from its rules."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints, owners
from distmech.core.errors import InputError, located, quoted
from distmech.mdp.model import MDP
from distmech.output.experiment import Experiment, Measure, check_names
from distmech.output.sampling import RowSampler, draw_from
from distmech.planning.decision_tree import DecisionTree, Numbered
from distmech.planning.edicr.model import EDICR, EDICRResult
from distmech.planning.edicr.tables import Tables, World


class _Player(NamedTuple):
    """The ended state and decision -1 are one more, last entry of the tree's arrays and of `pairs[state, action]`."""

    tree: Numbered
    pairs: Ints
    lottery: RowSampler


def _player(mdp: MDP, world: World, policy: DecisionTree) -> _Player:
    first, action, following = policy._numbered(mdp.states, mdp.actions)
    tree = Numbered(np.append(first, -1), np.append(action, -1), np.pad(following, (0, 1), constant_values=-1))
    pairs = np.full((len(world.start), len(mdp.actions) + 1), -1)
    pairs[owners(world.first_pair), world.pair_action] = np.arange(len(world.pair_action))
    return _Player(tree, pairs, RowSampler.grouped(world.outcomes.pair, world.outcomes.chance, len(world.rewards)))


def check(model: EDICR, result: EDICRResult) -> None:
    """Raise InputError unless each policy has an open action wherever its agent can get to, and no further."""
    check_names("agent", model.agents, result.agents)
    if len(model.joint_rewards) != len(result.joint_rewards):
        raise InputError("the number of joint rewards differs")
    for (name, mdp), world in zip(model.agents.items(), model._tables.worlds, strict=True):
        with located(f"agent {quoted(name)}"):
            if any(each.step > model.horizon for each in result.agents[name].policy.decisions):
                raise InputError(f"the policy has more steps than the horizon, {model.horizon}")
            tree, pairs, _ = _player(mdp, world, result.agents[name].policy)
            states = np.flatnonzero(world.start)
            decisions = tree.first[states]
            for step in range(1, model.horizon + 1):
                if ((taken := pairs[states, tree.action[decisions]]) < 0).any():
                    state = quoted(mdp.states[states[taken.argmin()]])
                    raise InputError(f"the policy has no action that is open in state {state} at step {step}")
                before, states = world.successors[taken].nonzero()
                states, decisions = np.unique([states, tree.next[decisions[before], states]], axis=1)
                if (decisions < 0).all() and (states == len(mdp.states)).all():
                    break


def prepare(model: EDICR, result: EDICRResult, steps: int | None) -> Experiment:
    """The total, each agent's own rewards, and what each joint reward pays."""
    worlds = zip(model.agents.items(), model._tables.worlds, strict=True)
    players = [_player(mdp, world, result.agents[name].policy) for (name, mdp), world in worlds]
    measures = [
        Measure("value", planned=result.value),
        *(Measure("value", agent=name, planned=result.agents[name].value) for name in model.agents),
        *(Measure("joint reward", name=str(at), planned=each.value) for at, each in enumerate(result.joint_rewards, 1)),
    ]
    draw, width = functools.partial(_draw, model._tables, players), len(players) + len(model._tables.events)
    return Experiment(measures=measures, draw=draw, steps=model.horizon, width=width)


def _draw(tables: Tables, players: list[_Player], runs: int, random: np.random.Generator) -> Floats:
    states = [draw_from(world.start, runs, random) for world in tables.worlds]
    decisions = [player.tree.first[state] for player, state in zip(players, states, strict=True)]
    earned, happened = np.zeros((len(players), runs)), np.zeros((len(tables.events), runs), bool)
    for step in range(tables.horizon):
        pairs = [each.pairs[s, each.tree.action[at]] for each, s, at in zip(players, states, decisions, strict=True)]
        by_lag = happened, happened.copy()
        for number, event in enumerate(tables.events):
            happened[number] |= np.isin(pairs[event.agent], event.pairs)
        for agent, (world, player, pair) in enumerate(zip(tables.worlds, players, pairs, strict=True)):
            rows = pair
            for causes, lag, shifted in world.switches:
                rows = np.where(by_lag[lag][list(causes)].all(axis=0) & (shifted[pair] >= 0), shifted[pair], rows)
            outcome = player.lottery.draw(rows, random)
            earned[agent] += world.discount**step * world.outcomes.reward[outcome]
            states[agent] = world.outcomes.next[outcome]
            decisions[agent] = player.tree.next[decisions[agent], states[agent]]
    parts = np.vstack([earned, *(each.reward * happened[list(each.events)].all(axis=0) for each in tables.bonuses)])
    return np.vstack([parts.sum(axis=0), parts])

"""Runs of a graphical model's policies."""

from __future__ import annotations

import functools

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, located, quoted
from distmech.output.experiment import Draw, Experiment, Measure, check_names, cut_off, steps_for
from distmech.planning.graphical.model import Graphical, GraphicalResult
from distmech.planning.graphical.playing import Players
from distmech.planning.graphical.policy import GraphicalPolicy
from distmech.planning.graphical.problem import PolicyTable


def check(model: Graphical, result: GraphicalResult) -> None:
    """The agents, their edges, and the states and actions of their policies must be the model's."""
    check_names("agent", model.agents, result.agents)
    for name, outcome in result.agents.items():
        with located(f"agent {quoted(name)}"):
            check_names("transition parent", model.transition_parents(name), outcome.transition_parents)
            check_names("reward parent", model.reward_parents(name), outcome.reward_parents)
            _choices(model, name, outcome.policy)


def prepare(model: Graphical, result: GraphicalResult, steps: int | None) -> Experiment:
    """The total and each agent's value."""
    steps = steps or steps_for(model.discount)
    choices = {name: _choices(model, name, result.agents[name].policy) for name in model.agents}

    def draw_for(length: int) -> Draw:
        return functools.partial(_draw, Players(model, choices, length))

    draw = draw_for(steps)
    total, *biases = cut_off(draw_for, steps, model.discount).tolist()
    measures = [Measure("value", planned=result.value, slack=total + 2 * (result.value_error or 0))]
    for name, bias in zip(model.agents, biases, strict=True):
        outcome = result.agents[name]
        measures.append(
            Measure("value", agent=name, planned=outcome.value, slack=bias + 2 * (outcome.value_error or 0))
        )
    return Experiment(measures=measures, draw=draw, steps=steps, width=3 * len(model.agents))


def _draw(players: Players, runs: int, random: np.random.Generator) -> Floats:
    values = players.play(runs, random)
    return np.vstack([values.sum(0), values])


def _choices(model: Graphical, name: str, policy: GraphicalPolicy) -> PolicyTable:
    """The policy over the model's own numbering of states and choices, with its owner's axis first."""
    part, table, watched = model.tables[name], policy.table, list(policy.states)
    for axis, (agent, states) in enumerate(policy.states.items()):
        if agent not in model.tables:
            raise InputError(f"the policy watches {quoted(agent)}, which is not in the scenario")
        if (known := model.tables[agent].states) != states:
            with located(f"the policy's view of {quoted(agent)}"):
                check_names("state", known, states)
            place = {state: at for at, state in enumerate(states)}
            table = table.take([place[state] for state in known], axis)
    if name in watched:
        table = np.moveaxis(table, watched.index(name), 0)
    else:
        table = np.broadcast_to(table, (len(part.states), *table.shape))
    lacking = len(part.action_of)
    choice_of = np.full((len(part.states), len(part.actions) + 1), lacking, np.min_scalar_type(lacking))
    for choice in reversed(range(lacking)):
        choice_of[np.arange(len(part.states)), part.action_of[choice]] = choice
    number = {action: at for at, action in enumerate(part.actions)}
    choice_of = choice_of[:, [number.get(action, -1) for action in policy.actions]]
    chosen = np.stack([in_state[actions] for in_state, actions in zip(choice_of, table, strict=True)])
    if chosen.max() == lacking:
        at = np.unravel_index(chosen.argmax(), chosen.shape)
        action, state = policy.actions[table[at]], part.states[at[0]]
        raise InputError(
            f"the policy takes action {quoted(action)} in state {quoted(state)}, and the scenario has none"
        )
    return PolicyTable((name, *(agent for agent in watched if agent != name)), chosen)

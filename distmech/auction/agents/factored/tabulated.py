"""A small factored agent as a tabular one, which bids what its policies really earn."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from distmech.auction.agents.factored.flat import MOST_STATES, FlatProcess
from distmech.auction.agents.factored.policy import BARRED, FactoredPolicy, Score
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.sampler import StepAmounts
from distmech.auction.agents.tabular.model import Agent
from distmech.auction.instance import CommittedBid
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Floats
from distmech.mdp.model import LARGEST_REWARD, MDP
from distmech.mdp.transitions import Transitions

MOST_TRANSITIONS = 100_000
"""In a flat model that is bid in place of the ALP. The exact search then takes about a second."""


def is_small(process: Process) -> bool:
    """Whether the flat model is quick to solve, and its rewards are within a tabular agent's range."""
    if process.agent.states > MOST_STATES or StepAmounts(process).largest().max() > LARGEST_REWARD:
        return False
    return FlatProcess(process).transitions() <= MOST_TRANSITIONS


def flat_agent(process: Process) -> Agent:
    """Each state is named by its number in a `FlatProcess`."""
    agent, flat = process.agent, FlatProcess(process)
    names = [str(number) for number in range(agent.states)]
    columns, consumes = [], dict[str, dict[str, dict[str, float]]]()
    for number, action in enumerate(agent.actions):
        if not len(states := np.flatnonzero(flat.exists(number))):
            continue
        moves, (rewards, *uses) = flat.moves(number, states), flat.amounts(number)
        row, successor = moves.nonzero()
        columns.append((states[row], np.full(len(row), number), successor, moves[row, successor], rewards[states[row]]))
        for name, use in zip(process.consumables, uses, strict=True):
            if by_state := {names[state]: float(use[state]) for state in states[use[states] > 0].tolist()}:
                consumes.setdefault(action, {})[name] = by_state
    rows = Transitions(names, agent.actions, *map(np.concatenate, zip(*columns, strict=True)))
    start = {name: chance for name, chance in zip(names, flat.start.tolist(), strict=True) if chance}
    mdp = MDP(rows, start=start, discount=agent.discount)
    return Agent(mdp, needs=agent.needs, consumes=consumes, capacity=agent.capacity)


def as_factored(process: Process, outcome: AgentOutcome) -> AgentOutcome:
    """The outcome of a `flat_agent`, as the factored agent's."""
    assert not isinstance(outcome.policy, FactoredPolicy)
    number = {action: at for at, action in enumerate(process.agent.actions)}
    chances = np.zeros((process.actions, process.agent.states))
    for state, choice in outcome.policy.items():
        for action, chance in choice.items():
            chances[number[action], int(state)] = chance
    return replace(outcome, policy=tabulated_policy(process, chances))


def is_flattened(bid: CommittedBid) -> bool:
    """Whether it is the bid of a `flat_agent`, in a factored agent's place."""
    return isinstance(bid.present, partial) and bid.present.func is as_factored


def tabulated_policy(process: Process, chances: Floats) -> FactoredPolicy:
    """From action × state. Each action that is ever taken has one table over all the features."""
    is_pure = bool(((chances > 0).sum(axis=0) == 1).all())
    scores = chances if is_pure else np.log(chances, out=np.full(chances.shape, BARRED), where=chances > 0)
    taken = {action: row for action, row, own in zip(process.agent.actions, scores, chances, strict=True) if own.any()}
    features = tuple(process.states)
    return FactoredPolicy(
        method="greedy" if is_pure else "marginal",
        features=process.states,
        actions=tuple(taken),
        scores=tuple(
            Score(actions=(name,), features=features, values=tuple(row.tolist())) for name, row in taken.items()
        ),
    )

"""A small factored agent with its states listed, as a peer."""

from __future__ import annotations

import numpy as np

from distmech.auction.agents.factored.flat import FlatProcess
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.factored.process import Process


def flat_optimum(agent: FactoredAgent) -> float:
    """With every action, by policy iteration on dense matrices."""
    flat, actions = FlatProcess(Process(agent)), range(len(agent.actions))
    moves, rewards = np.array([flat.moves(a) for a in actions]), np.array([flat.amounts(a)[0] for a in actions])
    states, policy = np.arange(len(flat.start)), rewards.argmax(axis=0)
    while True:
        values = np.linalg.solve(np.eye(len(states)) - agent.discount * moves[policy, states], rewards[policy, states])
        backups = rewards + agent.discount * (moves @ values)
        if (backups.max(axis=0) <= values + 1e-10 * abs(values).max()).all():
            return float(flat.start @ values)
        policy = backups.argmax(axis=0)

"""The pairs that the agents of a weakly coupled MDP may take under a policy, and what they must hold for those."""

from __future__ import annotations

import numpy as np

from distmech.auction.model import Auction
from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.stages import padded_pairs
from distmech.core.arrays import Bools, Floats, offsets


def reachable_pairs(coupled: CoupledMDP, chances: Floats) -> Bools:
    """`chances` is step × rank × state, and one step may stand for all."""
    stages = coupled.stages
    if coupled.horizon is not None:
        by_step = np.broadcast_to(chances, (coupled.horizon, *chances.shape[1:]))
        return np.asarray(sum(visits for visits, _ in stages.forward(by_step, coupled.start)) > 0)
    reached = coupled.start > 0
    while True:
        taken = (chances[0] * reached).ravel()
        further = reached | (stages.steps[0].arrivals @ taken > 0)
        if (further == reached).all():
            return np.asarray(taken > 0)
        reached = further


def pairs_by_class(coupled: CoupledMDP, taken: Bools) -> list[Bools]:
    """For each class, which of its own pairs are `taken`."""
    agents = coupled.classes.agents
    return np.split(taken[padded_pairs(agents)], offsets([len(agent.mdp.pair_action) for agent in agents])[1:-1])


def needed_bundles(model: Auction, coupled: CoupledMDP, taken: Bools) -> list[dict[str, float]]:
    """For one agent of each class, the most that the pairs which it takes need of each held resource."""
    return [
        {name: most for name, need in agent._held(model.resources).items() if (most := float(need[own].max(initial=0)))}
        for agent, own in zip(coupled.classes.agents, pairs_by_class(coupled, taken), strict=True)
    ]

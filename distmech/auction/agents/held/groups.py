"""Sorting the agents that only hold resources into groups that are alike enough to be solved and checked together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from distmech.auction.agents.held.additive import additive_value
from distmech.auction.agents.held.average import stack_average_bids
from distmech.auction.agents.held.bids import Bids
from distmech.auction.agents.held.knapsack_oracle import KnapsackOracle
from distmech.auction.agents.held.masked import stack_masked
from distmech.auction.agents.held.tabular import stack_bids
from distmech.auction.agents.held.tree_oracle import TreeOracle
from distmech.auction.instance import CommittedBid, OracleContext
from distmech.auction.linking import LinkingConstraints, Requirements
from distmech.auction.masking.held import MaskedAgent
from distmech.auction.model import Agent
from distmech.auction.oracle import PricingOracle
from distmech.mdp.chain import DENSE_STATES

HeldAgent = Agent | MaskedAgent

_NARROW = 64
"""Agents whose tables of need sets have fewer entries share a group. Beyond it, there is one for each factor of
four."""


def commit_held(agent: HeldAgent) -> CommittedBid:
    return CommittedBid(held_oracles, agent, Requirements(agent._need_sets.values()))


def held_oracles(agents: Mapping[int, HeldAgent], context: OracleContext) -> list[PricingOracle]:
    tabular = {number: agent for number, agent in agents.items() if isinstance(agent, Agent) and agent._is_plain}
    additive = {number: value for number, agent in tabular.items() if (value := additive_value(agent))}
    groups = form_groups({number: agent for number, agent in agents.items() if number not in additive}, context.linking)
    oracles: list[PricingOracle] = [TreeOracle(members, bids, context) for members, bids in groups]
    if additive:
        oracles.append(KnapsackOracle({number: tabular[number] for number in additive}, [*additive.values()], context))
    return oracles


def form_groups(agents: Mapping[int, HeldAgent], linking: LinkingConstraints) -> list[tuple[dict[int, Any], Bids]]:
    """Keep apart the agents with far more need sets than others, as arrays are padded to the largest of a group, and
    the agents whose programs are solved in different ways, so that no answer depends on who is asked with it."""
    groups: dict[tuple[Any, ...], dict[int, Any]] = {}
    for number, agent in agents.items():
        entries = (
            len(agent._need_sets) * max(map(len, agent._need_sets.values()), default=0) * max(len(agent.capacity), 1)
        )
        size_class = (entries // _NARROW).bit_length() // 2
        if isinstance(agent, Agent) and agent.mdp.criterion == "average":
            solver = agent.mdp.flow.forks and (len(agent.mdp.states) > DENSE_STATES, False)
            groups.setdefault((stack_average_bids, solver, size_class), {})[number] = agent
        elif isinstance(agent, Agent):
            mdp = agent.mdp
            solver = mdp.flow.branches and (len(mdp.states) > DENSE_STATES, mdp.discount == 1)
            groups.setdefault((stack_bids, solver, size_class), {})[number] = agent
        else:
            groups.setdefault((stack_masked, size_class), {})[number] = agent
    return [(members, stack(list(members.values()), linking)) for (stack, *_), members in groups.items()]

"""The agents of one auction in the forms that the search takes, and what they share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmech.auction.agents.kinds import BidRequest, kind_of
from distmech.auction.agents.models import Agent
from distmech.auction.agents.program.bid import ProgramBid
from distmech.auction.agents.program.block import Block
from distmech.auction.agents.program.building import block_of
from distmech.auction.agents.tabular.consumers import Consumers, is_consumer, stack_consumers
from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.linking import Links, actions_named
from distmech.auction.model import OpenAgent, Resource
from distmech.auction.rules import Rule
from distmech.core.arrays import Floats
from distmech.core.errors import located, quoted

Entrant = OpenAgent | ProgramBid
"""A masked agent arrives as its bid."""
Shares = Mapping[int, Mapping[str, float]]
"""By agent and capacity with a risk: see `block_of`."""


@dataclass(frozen=True)
class Field:
    """Agents are numbered in the order of `names`. Each has a bid, or is one of the `consumers`."""

    names: list[str]
    links: Links
    bids: dict[int, ProgramBid]
    consumers: dict[int, Agent]
    stacked: Consumers | None

    @staticmethod
    def of(
        resources: Mapping[str, Resource],
        agents: Mapping[str, Entrant],
        rules: Sequence[Rule],
        *,
        batched: bool = False,
        seed: int = 0,
        tick: Callable[[], None] = lambda: None,
    ) -> Field:
        """Without `batched`, every agent has a bid."""
        named = actions_named(rules)
        divisible = {name for name, resource in resources.items() if not resource.lots}
        bids, consumers = dict[int, ProgramBid](), dict[int, Agent]()
        for number, (name, agent) in enumerate(agents.items()):
            if batched and isinstance(agent, Agent) and name not in named and is_consumer(agent, divisible):
                consumers[number] = agent
            else:
                with located(f"agent {quoted(name)}"):
                    bids[number] = bid_of(agent, resources, named.get(name, ()), len(agents) == 1, seed, tick)
        uses = [agent._ledgers()[0][2] for agent in consumers.values()]
        amounts, sizes = dict[str, set[float]](), dict[str, float]()
        for name, amount in (need for bid in bids.values() for needs in bid.needs for need in needs.items()):
            amounts.setdefault(name, set()).add(amount)
        every: list[Mapping[str, Floats]] = [*uses, *(bid.uses for bid in bids.values())]
        for name, use in (each for own in every for each in own.items()):
            sizes[name] = max(sizes.get(name, 0), float(use[use.argmax()]))
        links = Links.of(resources, rules, amounts, sizes)
        stacked = stack_consumers(list(consumers.values()), uses, links) if consumers else None
        return Field(list(agents), links, bids, consumers, stacked)

    def blocks(self, shares: Shares | None = None) -> dict[int, Block]:
        return {
            agent: block_of(self.names[agent], bid, self.links, (shares or {}).get(agent))
            for agent, bid in self.bids.items()
        }

    @cached_property
    def least_rewards(self) -> Floats:
        """For each agent, the size of its smallest reward that is not zero, or zero if it has none."""
        least = np.zeros(len(self.names))
        rewards = {agent: each.mdp.flow.reward for agent, each in self.consumers.items()}
        for agent, bid in self.bids.items():
            rewards[agent] = bid.program.objective / (bid.unit if isinstance(bid, FlowBid) else 1)
        for agent, own in rewards.items():
            least[agent] = abs(own[own != 0]).min() if own.any() else 0
        return least

    @cached_property
    def least_reward(self) -> float:
        """The least of those that are not zero, or zero."""
        least = self.least_rewards
        return float(least[least > 0].min()) if least.any() else 0.0

    @cached_property
    def least(self) -> float:
        """Less than any allocation earns. It is no tolerance: only a proof of infeasibility comes near it."""
        losses = math.fsum(
            np.minimum(bid.program.objective, 0)
            @ (bid.sure_implied_upper if isinstance(bid, FlowBid) else bid.program.implied_upper)
            for bid in self.bids.values()
        )
        if self.stacked is not None:
            losses += min(self.stacked.flow.reward.min(), 0) * self.stacked.horizon.sum()
        return float(2 * losses - (self.least_reward or 1))


def bid_of(
    agent: Entrant,
    resources: Mapping[str, Resource],
    named: Sequence[str],
    alone: bool,
    seed: int,
    tick: Callable[[], None] = lambda: None,
) -> ProgramBid:
    """`named` are the agent's actions that rules name, and `alone` says that it has no rivals."""
    if isinstance(agent, ProgramBid):
        return agent
    return kind_of(agent).bid(agent, BidRequest(resources, named, alone, seed, tick))

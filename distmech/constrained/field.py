"""The agents of one auction in the forms that the search takes, and what they share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmech.bidders.programs.bid import ProgramBid
from distmech.bidders.programs.block import Block
from distmech.bidders.programs.building import block_of
from distmech.bidders.programs.flows import flow_bid
from distmech.bidders.programs.links import Links, actions_named
from distmech.bidders.programs.menus import listed_bid
from distmech.constrained.convex import Consumers, is_consumer, stack_consumers
from distmech.model.agents import Agent, Bidder
from distmech.model.arrays import Floats
from distmech.model.auction import OpenAgent, Resource
from distmech.model.errors import DistmechError, located, quoted
from distmech.model.factored import FactoredAgent
from distmech.model.rules import Rule
from distmech.optimize.certificate import typical
from distmech.optimize.search import Stopped
from distmech.risk.menu import Menu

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
        named, lots = actions_named(rules), {name for name, resource in resources.items() if resource.lots}
        bids, consumers = dict[int, ProgramBid](), dict[int, Agent]()
        for number, (name, agent) in enumerate(agents.items()):
            if batched and isinstance(agent, Agent) and name not in named and is_consumer(agent, lots):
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
    def stake(self) -> float:
        """The size of a typical reward."""
        rewards = [bid.program.objective for bid in self.bids.values()]
        return typical(np.concatenate(rewards + ([] if self.stacked is None else [self.stacked.flow.reward])))

    @cached_property
    def slack(self) -> float:
        """Room for the rounding that bounds are charged, which matters when the total is near zero."""
        reaches = [bid.program.reach for bid in self.bids.values()]
        columns = sum(len(reach) * typical(reach) for reach in reaches) + (
            0 if self.stacked is None else self.stacked.horizon.sum()
        )
        return 1e-10 * self.stake * float(columns)

    @cached_property
    def least(self) -> float:
        """Less than any allocation earns."""
        losses = sum(float(np.minimum(bid.program.objective, 0) @ bid.program.reach) for bid in self.bids.values())
        if self.stacked is not None:
            losses += min(self.stacked.flow.reward.min(), 0) * self.stacked.horizon.sum()
        return 2 * losses - 1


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
    if isinstance(agent, Bidder):
        return listed_bid(agent, resources)
    if isinstance(agent, FactoredAgent):
        from distmech.bidders.factored.bid import factored_bid

        try:
            return factored_bid(agent, resources, tick)
        except Stopped:
            raise DistmechError("the search was stopped before a factored agent had made its bid") from None
    if agent._by_moments:
        return Menu(agent, resources, alone, seed).bid(tick)
    return flow_bid(agent, named)

"""Fleets, as one of the kinds of agent."""

from __future__ import annotations

from collections.abc import Iterable

from distmech.auction.agents.fleet.model import Fleet
from distmech.auction.agents.fleet.oracle import commit_fleet
from distmech.auction.agents.kinds import AgentKind, BidRequest, Demand
from distmech.auction.instance import CommittedBid


class FleetKind(AgentKind[Fleet]):
    def demands(self, agent: Fleet) -> Iterable[Demand]:
        used = len(agent.resources) - agent.options.shape[1]
        yield Demand("resources", dict.fromkeys(agent.resources[:used]), consumable=True)
        for bundle in agent.options.tolist():
            yield Demand("resources", dict(zip(agent.resources[used:], bundle, strict=True)), consumable=False)

    def under(self, agent: Fleet, horizon: int | None, minimize: bool) -> Fleet:
        """Its costs are negative rewards already."""
        return agent

    def commit(self, agent: Fleet, request: BidRequest) -> CommittedBid:
        return commit_fleet(agent)


KIND = FleetKind()

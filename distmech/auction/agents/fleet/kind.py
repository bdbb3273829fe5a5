"""Fleets, as one of the kinds of agent."""

from __future__ import annotations

from collections.abc import Iterable

from distmech.auction.agents.fleet.model import Fleet
from distmech.auction.agents.fleet.oracle import commit_fleet
from distmech.auction.agents.kinds import AgentKind, BidRequest, Demand
from distmech.auction.instance import CommittedBid


class FleetKind(AgentKind[Fleet]):
    def demands(self, agent: Fleet) -> Iterable[Demand]:
        return [Demand("resources", dict.fromkeys(agent.resources), consumable=None)]

    def under(self, agent: Fleet, horizon: int | None, minimize: bool) -> Fleet:
        """Its costs are negative rewards already."""
        return agent

    def commit(self, agent: Fleet, request: BidRequest) -> CommittedBid:
        return commit_fleet(agent)


KIND = FleetKind()

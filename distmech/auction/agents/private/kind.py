"""Private agents, as one of the kinds of agent. A worker checks the model against the auction when it loads it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from distmech.auction.agents.kinds import AgentKind, Demand
from distmech.auction.agents.private.model import PrivateAgent
from distmech.core.errors import InputError

if TYPE_CHECKING:
    from distmech.auction.agents.views import AgentViews
    from distmech.auction.model import AgentOutcome, Resource


class PrivateKind(AgentKind[PrivateAgent]):
    def demands(self, agent: PrivateAgent) -> Iterable[Demand]:
        return ()

    def under(self, agent: PrivateAgent, horizon: int | None, minimize: bool) -> PrivateAgent:
        if horizon is not None:
            raise InputError("is private, and an auction with a `horizon` needs every agent's model")
        return agent

    def check_rule(self, agent: PrivateAgent, action: str) -> None:
        """Its actions are not known here."""

    def views(
        self,
        agents: Mapping[str, PrivateAgent],
        outcomes: Mapping[str, AgentOutcome],
        resources: Mapping[str, Resource],
    ) -> AgentViews[PrivateAgent]:
        from distmech.auction.agents.private.views import PrivateViews

        return PrivateViews(agents, outcomes, resources)


KIND = PrivateKind()

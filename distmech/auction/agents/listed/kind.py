"""Agents that list their bids, as one of the kinds of agent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from distmech.auction.agents.kinds import AgentKind, BidRequest, Demand, kind_of
from distmech.auction.agents.listed.as_mdp import as_agent, as_won, is_plain
from distmech.auction.agents.listed.model import Bidder
from distmech.core.errors import InputError

if TYPE_CHECKING:
    from distmech.auction.agents.files import AgentFiles
    from distmech.auction.agents.program.bid import ProgramBid
    from distmech.auction.agents.views import AgentViews
    from distmech.auction.instance import CommittedBid
    from distmech.auction.model import AgentOutcome, Resource


class ListedKind(AgentKind[Bidder]):
    def demands(self, agent: Bidder) -> Iterable[Demand]:
        return (Demand(f"bid {number}", bid.bundle, None) for number, bid in enumerate(agent.bids, 1))

    def check_rule(self, agent: Bidder, action: str) -> None:
        raise InputError("lists bids, so it has no actions for a rule to name")

    def require_provable(self, agent: Bidder) -> None:
        """The verifier reads the bids as an MDP of one step."""

    def require_maskable(self, agent: Bidder) -> None:
        """Listed bids have no model to hide, and go in as they are."""

    def bid(self, agent: Bidder, request: BidRequest) -> ProgramBid:
        from distmech.auction.agents.listed.menus import listed_bid

        return listed_bid(agent, request.resources)

    def commit(self, agent: Bidder, request: BidRequest) -> CommittedBid:
        """Bids for held resources are an MDP of one step."""
        if request.as_program or not is_plain(request.resources, [agent], ()):
            return super().commit(agent, request)
        from distmech.auction.agents.held.groups import commit_held

        return commit_held(as_agent(agent))._replace(present=as_won)

    def fingerprint(self, agent: Bidder) -> str:
        tabular = as_agent(agent)
        return kind_of(tabular).fingerprint(tabular)

    def sizes(self, agent: Bidder) -> dict[str, int]:
        return {"bids": len(agent.bids)}

    def files(self) -> AgentFiles[Bidder]:
        from distmech.auction.agents.listed.files import ListedFiles

        return ListedFiles()

    def views(
        self, agents: Mapping[str, Bidder], outcomes: Mapping[str, AgentOutcome], resources: Mapping[str, Resource]
    ) -> AgentViews[Bidder]:
        from distmech.auction.agents.listed.views import ListedViews

        return ListedViews(agents, outcomes, resources)


KIND = ListedKind()

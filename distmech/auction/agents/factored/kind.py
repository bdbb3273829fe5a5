"""Factored agents, as one of the kinds of agent."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.kinds import APPROXIMATE, AgentKind, BidRequest, Demand, demands_by, kind_of
from distmech.core.errors import DistmechError, InputError
from distmech.core.names import as_typed

if TYPE_CHECKING:
    from distmech.auction.agents.files import AgentFiles
    from distmech.auction.agents.program.bid import ProgramBid
    from distmech.auction.agents.views import AgentViews
    from distmech.auction.instance import CommittedBid
    from distmech.auction.model import AgentOutcome, Resource


class FactoredKind(AgentKind[FactoredAgent]):
    def demands(self, agent: FactoredAgent) -> Iterable[Demand]:
        return demands_by("action", agent.needs, agent.consumes)

    def under(self, agent: FactoredAgent, horizon: int | None, minimize: bool) -> FactoredAgent:
        if horizon is not None:
            raise InputError("a factored agent plans with a discount and no end, so it cannot bid under a `horizon`")
        return super().under(agent, horizon, minimize)

    def check_rule(self, agent: FactoredAgent, action: str) -> None:
        raise InputError(
            "is factored, and its policy only approximates its plan, so it cannot promise to keep to a rule"
        )

    def require_provable(self, agent: FactoredAgent) -> None:
        raise InputError(APPROXIMATE)

    def require_maskable(self, agent: FactoredAgent) -> None:
        raise InputError(
            "is factored and cannot be masked: its policy comes from the very solution that won, "
            "which it could not find again from its bundle"
        )

    def bid(self, agent: FactoredAgent, request: BidRequest) -> ProgramBid:
        from distmech.auction.agents.factored.bid import factored_bid
        from distmech.optimize.search import Stopped

        try:
            return factored_bid(agent, request.resources, request.tick)
        except Stopped:
            raise DistmechError("the search was stopped before a factored agent had made its bid") from None

    def commit(self, agent: FactoredAgent, request: BidRequest) -> CommittedBid:
        """A small agent bids its flat model, unless it asks for a particular program or policy."""
        from distmech.auction.agents.factored.process import Process
        from distmech.auction.agents.factored.tabulated import as_factored, flat_agent, is_small

        if (agent.alp, agent.policy) == ("dual", "best") and is_small(process := Process(agent)):
            flat = flat_agent(process)
            return kind_of(flat).commit(flat, request)._replace(present=partial(as_factored, process))
        from distmech.auction.agents.factored.refining import refine

        return super().commit(agent, request)._replace(refine=refine)

    def fingerprint(self, agent: FactoredAgent) -> str:
        """SHA-256 of the agent's keys and rows as JSON."""
        features = [[name, part.start, part.transitions, part.rewards] for name, part in agent.features.items()]
        keys = [agent.actions, agent.discount, agent.needs, agent.consumes, agent.capacity, agent.basis, agent.alp]
        text = json.dumps(as_typed([features, *keys, agent.policy]), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def sizes(self, agent: FactoredAgent) -> dict[str, int]:
        return {"features": len(agent.features)}

    def details(self, agents: Collection[FactoredAgent]) -> dict[str, int]:
        """The width that the size of their programs grows with."""
        from distmech.auction.agents.factored.basis import Basis
        from distmech.auction.agents.factored.dual import tree_of
        from distmech.auction.agents.factored.process import Process

        return {"induced width": max(tree_of(process, Basis(process)).width for process in map(Process, agents))}

    def files(self) -> AgentFiles[FactoredAgent]:
        from distmech.auction.agents.factored.files import FactoredFiles

        return FactoredFiles()

    def views(
        self,
        agents: Mapping[str, FactoredAgent],
        outcomes: Mapping[str, AgentOutcome],
        resources: Mapping[str, Resource],
    ) -> AgentViews[FactoredAgent]:
        from distmech.auction.agents.factored.views import FactoredViews

        return FactoredViews(agents, outcomes, resources)


KIND = FactoredKind()

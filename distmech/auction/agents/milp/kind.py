"""Agents written as programs, as one of the kinds of agent."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from distmech.auction.agents.kinds import AgentKind, BidRequest, Demand, demands_by
from distmech.auction.agents.milp.model import ProgramAgent
from distmech.core.errors import InputError
from distmech.core.names import as_typed

if TYPE_CHECKING:
    from distmech.auction.agents.files import AgentFiles
    from distmech.auction.agents.program.bid import ProgramBid
    from distmech.auction.agents.views import AgentViews
    from distmech.auction.model import AgentOutcome, Resource


class MilpKind(AgentKind[ProgramAgent]):
    def demands(self, agent: ProgramAgent) -> Iterable[Demand]:
        return demands_by("variable", agent.needs, agent.consumes)

    def check(self, agent: ProgramAgent, resources: Mapping[str, Resource], required: bool) -> None:
        agent._arrays.finite_bounds(resources)

    def check_rule(self, agent: ProgramAgent, action: str) -> None:
        raise InputError(
            "is a program, so it has no actions for a rule to name; write a rule of its own as a constraint, "
            "and one that it shares as a resource"
        )

    def require_provable(self, agent: ProgramAgent) -> None:
        raise InputError("is a program, and the verifier checks only MDPs and listed bids, so it gets no certificate")

    def require_maskable(self, agent: ProgramAgent) -> None:
        raise InputError("is a program and cannot be masked: the mask is made for the flows of an MDP")

    def bid(self, agent: ProgramAgent, request: BidRequest) -> ProgramBid:
        from distmech.auction.agents.milp.bid import milp_bid

        return milp_bid(agent, request.resources)

    def fingerprint(self, agent: ProgramAgent) -> str:
        """SHA-256 of the program as JSON. The order of its variables and constraints counts."""
        variables = [[name, each.lower, each.upper, each.domain] for name, each in agent.variables.items()]
        rows = [[name, row.terms, row.at_least, row.at_most, row.equals] for name, row in agent.constraints.items()]
        keys = [variables, agent.objective, rows, agent.needs, agent.consumes, agent.capacity]
        return hashlib.sha256(json.dumps(as_typed(keys), sort_keys=True).encode()).hexdigest()

    def sizes(self, agent: ProgramAgent) -> dict[str, int]:
        return {"variables": len(agent.variables), "constraints": len(agent.constraints)}

    def files(self) -> AgentFiles[ProgramAgent]:
        from distmech.auction.agents.milp.files import MilpFiles

        return MilpFiles()

    def views(
        self,
        agents: Mapping[str, ProgramAgent],
        outcomes: Mapping[str, AgentOutcome],
        resources: Mapping[str, Resource],
    ) -> AgentViews[ProgramAgent]:
        from distmech.auction.agents.milp.views import MilpViews

        return MilpViews(agents, outcomes, resources)


KIND = MilpKind()

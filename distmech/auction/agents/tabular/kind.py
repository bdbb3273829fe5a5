"""Tabular agents, as one of the kinds of agent."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from distmech.auction.agents.kinds import APPROXIMATE, AgentKind, BidRequest, Demand, demands_by
from distmech.auction.agents.tabular.mixes import check_mix, check_per_step, check_stay
from distmech.auction.agents.tabular.model import Agent
from distmech.core.errors import InputError, unknown
from distmech.core.names import as_typed

if TYPE_CHECKING:
    from distmech.auction.agents.files import AgentFiles
    from distmech.auction.agents.program.bid import ProgramBid
    from distmech.auction.agents.views import AgentViews
    from distmech.auction.instance import CommittedBid
    from distmech.auction.model import AgentOutcome, Resource


class TabularKind(AgentKind[Agent]):
    def demands(self, agent: Agent) -> Iterable[Demand]:
        return demands_by("action", agent.needs, agent.consumes, *(stream.consumes for stream in agent.streams))

    def check(self, agent: Agent, resources: Mapping[str, Resource], required: bool) -> None:
        check_per_step(agent, resources)
        if (agent.risk or agent._must_end) and (required or not agent._is_plain):
            check_mix(agent, {name: resource.costs for name, resource in resources.items()}, required)

    def under(self, agent: Agent, horizon: int | None, minimize: bool) -> Agent:
        if agent.mdp.horizon not in (None, horizon):
            raise InputError(f"its MDP has a horizon of {agent.mdp.horizon:,}, and the auction one of {horizon:,}")
        check_stay(agent, horizon)
        if (agent.mdp.horizon, agent.mdp.minimize) == (horizon, minimize):
            return agent
        return replace(agent, mdp=agent.mdp._under(horizon, minimize))

    def check_rule(self, agent: Agent, action: str) -> None:
        if agent._by_moments:
            raise InputError("plans by the moment method, whose search cannot follow rules")
        if action not in agent.mdp.actions:
            raise unknown("action", action, agent.mdp.actions)

    def require_provable(self, agent: Agent) -> None:
        if agent.risk or agent._by_moments:
            raise InputError(APPROXIMATE)

    def require_maskable(self, agent: Agent) -> None:
        """Its flow's program can be masked, and so can a menu of its plans."""

    def bid(self, agent: Agent, request: BidRequest) -> ProgramBid:
        if agent._by_moments:
            from distmech.auction.risk.menu import Menu

            return Menu(agent, request.resources, request.alone, request.seed).bid(request.tick)
        from distmech.auction.agents.tabular.flows import flow_bid

        return flow_bid(agent, request.named, request.resources)

    def commit(self, agent: Agent, request: BidRequest) -> CommittedBid:
        if not (request.as_program or request.named):
            if agent._only_holds:
                from distmech.auction.agents.held.groups import commit_held

                return commit_held(agent)
            from distmech.auction.agents.tabular.consumer_oracle import commit_consumer, is_consumer

            if is_consumer(agent, request.resources):
                return commit_consumer(agent)
        return super().commit(agent, request)

    def fingerprint(self, agent: Agent) -> str:
        """SHA-256 of the agent's keys as JSON, then of its rows' columns as little-endian doubles."""
        mdp = agent.mdp
        keys = [mdp.states, mdp.terminal, mdp.actions, mdp.discount, mdp.idle, mdp.start, agent.needs, agent.capacity]
        if not agent._is_plain or agent.deterministic:
            streams = [[each.discount, each.rewards, each.consumes] for each in agent.streams]
            keys += [mdp.criterion, agent.consumes, agent.deterministic, streams, agent.risk, agent.accounting]
            keys += [agent.risk_method, agent.moments, agent.utility, agent.target]
        timing = [mdp.horizon, mdp.minimize, agent.arrives, agent.leaves, agent.final, agent.count]
        if timing != [None, False, 0, None, {}, 1]:
            keys.append(timing)
        digest = hashlib.sha256(json.dumps(as_typed(keys), sort_keys=True).encode())
        for column in mdp._rows if mdp._row_step is None else (*mdp._rows, mdp._row_step):
            digest.update((np.asarray(column) + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def sizes(self, agent: Agent) -> dict[str, int]:
        mdp = agent.mdp
        return {"states": len(mdp.states) + len(mdp.terminal), "state-action pairs": len(mdp.pair_action)}

    def files(self) -> AgentFiles[Agent]:
        from distmech.auction.agents.tabular.files import TabularFiles

        return TabularFiles()

    def views(
        self, agents: Mapping[str, Agent], outcomes: Mapping[str, AgentOutcome], resources: Mapping[str, Resource]
    ) -> AgentViews[Agent]:
        from distmech.auction.agents.tabular.views import TabularViews

        return TabularViews(agents, outcomes, resources)


KIND = TabularKind()

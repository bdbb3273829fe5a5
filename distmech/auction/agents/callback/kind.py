"""Agents with a pricing callback, as one of the kinds of agent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from distmech.auction.agents.callback.model import CallbackAgent
from distmech.auction.agents.kinds import AgentKind, BidRequest, Demand, kind_of
from distmech.core.errors import InputError, located

if TYPE_CHECKING:
    from distmech.auction.instance import CommittedBid
    from distmech.auction.model import Resource


class CallbackKind(AgentKind[CallbackAgent]):
    def demands(self, agent: CallbackAgent) -> Iterable[Demand]:
        yield Demand("resources", dict.fromkeys(agent.resources), consumable=None)
        for demand in kind_of(agent.relaxation).demands(agent.relaxation) if agent.relaxation else ():
            yield demand._replace(place=f"the relaxation: {demand.place}")

    def check(self, agent: CallbackAgent, resources: Mapping[str, Resource], required: bool) -> None:
        if agent.relaxation is not None:
            with located("the relaxation"):
                kind_of(agent.relaxation).check(agent.relaxation, resources, required)

    def require_provable(self, agent: CallbackAgent) -> None:
        raise InputError("is a callback, whose word no verifier can check, so it gets no certificate")

    def require_maskable(self, agent: CallbackAgent) -> None:
        raise InputError("is a callback, so it has no model to mask")

    def commit(self, agent: CallbackAgent, request: BidRequest) -> CommittedBid:
        from distmech.auction.agents.callback.oracle import commit_callback

        return commit_callback(agent)


KIND = CallbackKind()

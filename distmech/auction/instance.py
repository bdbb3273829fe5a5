"""An auction as the search takes it: each agent's committed bid, and the linking constraints that they share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from distmech.auction.agents.kinds import AgentModel, BidRequest, OpenAgent, kind_of
from distmech.auction.linking import LinkingConstraints, Requirements, actions_named
from distmech.auction.model import AgentOutcome, Resource
from distmech.auction.oracle import PricingOracle
from distmech.auction.rules import Rule
from distmech.core.errors import located, quoted
from distmech.runtime.dispatcher import Dispatcher

if TYPE_CHECKING:
    from distmech.auction.masking.privacy import Arrived
    from distmech.auction.winner_determination import WinnerDetermination

Shares = Mapping[int, Mapping[str, float]]
"""By agent and capacity with a risk, the share of the room in it that the expected use may take."""


@dataclass(frozen=True)
class OracleContext:
    """What an oracle is told of the search that it serves."""

    linking: LinkingConstraints
    dispatcher: Dispatcher
    seed: int = 0
    shares: Shares = field(default_factory=dict)
    recording: bool = False
    """Keep what a certificate needs."""
    careful: bool = False
    """Linear programs have proved too delicate for these numbers, so use policy iteration wherever it can be."""


class CommittedBid(NamedTuple):
    """What the auctioneer keeps of one agent, and checks every reply against."""

    oracles: Callable[[Mapping[int, Any], OracleContext], Sequence[PricingOracle]]
    """Makes the oracles for all the agents that name this function, from their models by number."""
    model: Any
    requirements: Requirements
    risk: Mapping[str, float] = {}
    needs_programs: bool = False
    """Whether it can be searched well only if every other agent bids a program too."""
    pays: bool = True
    """False if nobody needs its payment."""
    present: Callable[[AgentOutcome], AgentOutcome] | None = None
    """Turns the outcome of `model` into the agent's own, if the model stands in for another."""
    relaxation: OpenAgent | None = None
    """If its oracle proves no bound: an agent that can earn at least as much with any bundle."""
    refine: Callable[[WinnerDetermination, Sequence[object], float, bool], tuple[float, bool]] | None = None
    """If its columns are only approximate: improves a finished search, given all the agents, the bound, and whether
    payments are wanted. It gives a bound, and whether it has made the payments itself."""


@dataclass(frozen=True)
class AuctionInstance:
    """Agents are numbered in the order of `names`."""

    names: list[str]
    bids: list[CommittedBid]
    linking: LinkingConstraints

    @staticmethod
    def of(
        agents: Mapping[str, Arrived], rules: Sequence[Rule], request: BidRequest, *, plain: bool
    ) -> AuctionInstance:
        """The `request` is what all the agents are told. In a `plain` auction, every one only holds resources."""
        named, request = actions_named(rules), request._replace(alone=len(agents) == 1)

        def commit(name: str, as_program: bool) -> CommittedBid:
            agent, own = agents[name], request._replace(named=named.get(name, ()), as_program=as_program)
            with located(f"agent {quoted(name)}"):
                return kind_of(agent).commit(agent, own) if isinstance(agent, AgentModel) else agent.commit(own)

        bids = [commit(name, request.as_program) for name in agents]
        if not request.as_program and (leader := next((bid for bid in bids if bid.needs_programs), None)):
            bids = [
                bid if bid.oracles is leader.oracles else commit(name, True)
                for name, bid in zip(agents, bids, strict=True)
            ]
        return AuctionInstance.from_bids(dict(zip(agents, bids, strict=True)), request.resources, rules, plain=plain)

    @staticmethod
    def from_bids(
        bids: Mapping[str, CommittedBid], resources: Mapping[str, Resource], rules: Sequence[Rule], *, plain: bool
    ) -> AuctionInstance:
        linking = LinkingConstraints.of(resources, [bid.requirements for bid in bids.values()], rules, plain=plain)
        return AuctionInstance(list(bids), list(bids.values()), linking)

    def exempting(self, names: Collection[str]) -> AuctionInstance:
        """The same auction, in which these agents pay nothing."""
        bids = (
            bid._replace(pays=False) if name in names else bid for name, bid in zip(self.names, self.bids, strict=True)
        )
        return replace(self, bids=list(bids))

    def oracles(self, context: OracleContext) -> list[PricingOracle]:
        groups: dict[Callable[..., Sequence[PricingOracle]], dict[int, Any]] = {}
        for number, bid in enumerate(self.bids):
            groups.setdefault(bid.oracles, {})[number] = bid.model
        return [oracle for make, models in groups.items() for oracle in make(models, context)]

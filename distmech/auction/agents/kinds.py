"""The table of the kinds of agent, and what each kind gives the auction.

A kind has a folder here. Its `model.py` has the class that users build, and its `kind.py` has `KIND`, an `AgentKind`.
The folder is imported only when such an agent is met, and its files, views and solver only when they are used.
"""

from __future__ import annotations

import functools
import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

from distmech.core.errors import InputError, quoted

if TYPE_CHECKING:
    from distmech.auction.agents.files import AgentFiles
    from distmech.auction.agents.program.bid import ProgramBid
    from distmech.auction.agents.views import AgentViews
    from distmech.auction.instance import CommittedBid
    from distmech.auction.model import AgentOutcome, Resource

AGENT_KINDS: dict[str, str | None] = {
    "tabular": "transitions",
    "factored": "features",
    "listed": "bids",
    "milp": "variables",
    "callback": None,
    "private": None,
    "fleet": None,
}
"""Each kind's folder, and the key that marks such an agent in a scenario file. None if a file cannot hold one."""


APPROXIMATE = (
    "is planned for approximately, and its values or risks rest on simulation, "
    "so there is no optimum for a certificate to prove"
)
"""Why some agents get no certificate."""


class AgentModel:
    """The base of every kind's model."""

    _kind: ClassVar[str]
    """The kind's name in `AGENT_KINDS`."""


class OpenAgent(AgentModel):
    """An agent whose model is at hand."""

    capacity: Mapping[str, float]


ModelT = TypeVar("ModelT", bound=AgentModel)


class Demand(NamedTuple):
    """The `amounts` of resources that one part of a model asks for, and its `place` for an error message."""

    place: str
    amounts: Mapping[str, Any]
    consumable: bool | None
    """Whether the resources must be consumable, or must be held. None if either will do."""


class BidRequest(NamedTuple):
    """What an agent is told when it makes its bid."""

    resources: Mapping[str, Resource]
    named: Sequence[str] = ()
    """Its actions that rules name."""
    alone: bool = False
    """Whether it has no rivals."""
    seed: int = 0
    tick: Callable[[], None] = lambda: None
    """To be called now and then during long work. It raises `Stopped` when time is up."""
    as_program: bool = False
    """Whether the method or the certificate needs a program, even from an agent that has a faster oracle."""


class AgentKind(ABC, Generic[ModelT]):
    """All that the auction needs to know about one kind of agent. A refusal is an InputError that gives the reason."""

    @abstractmethod
    def demands(self, agent: ModelT) -> Iterable[Demand]:
        """Every place where the model names resources."""

    def check(self, agent: ModelT, resources: Mapping[str, Resource], required: bool) -> None:
        """Refuse a model that cannot bid for these resources. `required` says that a rule may force it to act."""

    def under(self, agent: ModelT, horizon: int | None, minimize: bool) -> ModelT:
        """The agent as it bids in an auction with this horizon, whose amounts are costs if it is to `minimize`."""
        if minimize:
            raise InputError(
                "only an agent with `transitions` can have costs; leave `minimize` out, and give the costs as "
                "negative rewards"
            )
        return agent

    def check_rule(self, agent: ModelT, action: str) -> None:
        """Refuse a rule that names this action of the agent."""
        raise InputError("has no actions for a rule to name")

    def require_provable(self, agent: ModelT) -> None:
        """Refuse a certificate for an auction with this agent."""
        raise InputError("is of a kind that the verifier cannot check, so no certificate can be given")

    def require_maskable(self, agent: ModelT) -> None:
        """Refuse to mask this agent."""
        raise InputError("is of a kind that cannot be masked")

    def bid(self, agent: ModelT, request: BidRequest) -> ProgramBid:
        """The agent's plans as the solutions of one program."""
        raise InputError("has no program that the auctioneer can see")

    def commit(self, agent: ModelT, request: BidRequest) -> CommittedBid:
        """What the auctioneer keeps of the agent, with the pricing oracle that serves it. Any program has one."""
        return self.bid(agent, request).commit()

    def fingerprint(self, agent: ModelT) -> str:
        """A hash of the model. Checkpoints and certificates hold it, so what goes into it must never change."""
        raise InputError("has no model that a checkpoint could be tied to")

    def sizes(self, agent: ModelT) -> dict[str, int]:
        """Counts for `distmech check`, which sums them over the agents."""
        return {}

    def details(self, agents: Collection[ModelT]) -> dict[str, int]:
        """Figures about all such agents that take some work to find."""
        return {}

    def files(self) -> AgentFiles[ModelT]:
        """How such an agent is read from a scenario file, and written to one."""
        raise InputError("is of a kind that a scenario file cannot hold")

    def views(
        self, agents: Mapping[str, ModelT], outcomes: Mapping[str, AgentOutcome], resources: Mapping[str, Resource]
    ) -> AgentViews[ModelT]:
        """What checks, simulates and shows the outcomes of all such agents in an auction."""
        from distmech.auction.agents.views import AgentViews

        return AgentViews(agents, outcomes, resources)


@functools.cache
def kind_named(name: str) -> AgentKind[Any]:
    """One of the `AGENT_KINDS`."""
    kind: AgentKind[Any] = importlib.import_module(f"distmech.auction.agents.{name}.kind").KIND
    return kind


def kind_of(agent: ModelT) -> AgentKind[ModelT]:
    return kind_named(agent._kind)


def by_kind(agents: Mapping[str, ModelT]) -> dict[AgentKind[ModelT], dict[str, ModelT]]:
    """The agents of each kind that is present, in the order of the table."""
    groups: dict[str, dict[str, ModelT]] = {name: {} for name in AGENT_KINDS}
    for name, agent in agents.items():
        groups[agent._kind][name] = agent
    return {kind_named(name): group for name, group in groups.items() if group}


def demands_by(noun: str, needs: Mapping[str, Any], *consumed: Mapping[str, Any]) -> Iterable[Demand]:
    """The demands of a model that lists what each action, or each other `noun`, needs and consumes."""
    for name, amounts in needs.items():
        yield Demand(f"the needs of {noun} {quoted(name)}", amounts, consumable=False)
    for consumes in consumed:
        for name, amounts in consumes.items():
            yield Demand(f"what {noun} {quoted(name)} consumes", amounts, consumable=True)

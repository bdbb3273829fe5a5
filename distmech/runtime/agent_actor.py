"""The inside of an agent actor: the agents that live there, with their models and whatever they keep between rounds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from distmech.core.arrays import Ints


class HostedAgents(Protocol):
    """Those agents of one group that live in one actor. They are solved together, so that they stay batched."""

    def admit(self, agents: Ints, models: Any) -> None:
        """Take these agents over. They are numbered as in the whole solve, in rising order."""

    def dismiss(self, agents: Ints) -> None:
        """Forget these agents, which now live elsewhere."""


class AgentGroup(Protocol):
    """The coordinator's side of a group of like agents. It keeps their committed models, to hand them over."""

    @property
    def host(self) -> Callable[[], HostedAgents]:
        """Makes the actor's side, as yet without agents."""

    def models(self, agents: Ints) -> object:
        """What an actor needs to take these agents over."""


@dataclass(frozen=True)
class Handover:
    """What must change in an actor before it answers a request about the group with this `key`."""

    key: int
    host: Callable[[], HostedAgents]
    arrivals: tuple[Ints, object] | None
    """The agents that move in, with their models."""
    departures: Mapping[int, Ints | None]
    """By group, the agents that have moved out. None stands for a group that is no longer needed."""


class AgentActor:
    """Each worker has one for each solve. Without workers there is one, in the caller's process."""

    def __init__(self) -> None:
        self.groups: dict[int, HostedAgents] = {}

    def hosted(self, handover: Handover) -> HostedAgents:
        """Carry out the handover, and give the agents that the request is for."""
        for key, agents in handover.departures.items():
            if agents is None:
                self.groups.pop(key, None)
            else:
                self.groups[key].dismiss(agents)
        if handover.arrivals is not None:
            if handover.key not in self.groups:
                self.groups[handover.key] = handover.host()
            self.groups[handover.key].admit(*handover.arrivals)
        return self.groups[handover.key]


def serve(actor: AgentActor, handover: Handover, answer: Callable[..., Any], *arguments: Any) -> Any:
    """The one call that an agent actor takes."""
    return answer(actor.hosted(handover), *arguments)

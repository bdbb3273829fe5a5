"""An auction of held resources among agents that plan in MDPs (Dolgov 2006, sections 2.2 and 3.1)."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

import numpy as np

from distmech.model.arrays import Bools
from distmech.model.errors import InputError, as_amounts, as_named, as_number, located, quoted, unknown
from distmech.model.mdp import MDP
from distmech.model.result import Result


@dataclass(frozen=True)
class Resource:
    """`supply` units are for sale. Each unit held uses up `costs` of its holder's capacities."""

    supply: float
    _: KW_ONLY
    costs: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "supply", as_number(self.supply, "supply", least=0))
        object.__setattr__(self, "costs", as_amounts(self.costs, "costs"))


@dataclass(frozen=True)
class Agent:
    """A bidder. An action is open to it only if it holds what the action `needs`, and what it holds must fit
    its `capacity`. A capacity that it does not list is unlimited."""

    mdp: MDP
    _: KW_ONLY
    needs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    capacity: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.mdp, MDP):
            raise InputError(f"an agent takes an MDP, not {quoted(self.mdp)}")
        needs = {
            action: as_amounts(amounts, f"the needs of action {quoted(action)}")
            for action, amounts in as_named(self.needs, "needs").items()
        }
        actions = set(self.mdp.actions)
        for action in needs:
            if action not in actions:
                with located("needs"):
                    raise unknown("action", action, self.mdp.actions)
        object.__setattr__(self, "needs", needs)
        object.__setattr__(self, "capacity", as_amounts(self.capacity, "capacity"))
        self._check_it_can_lose()

    def _check_it_can_lose(self) -> None:
        free: Bools = np.array([not any(self.needs.get(action, {}).values()) for action in self.mdp.actions])
        free_pairs = free[self.mdp.pair_action]
        has_free = np.logical_or.reduceat(free_pairs, self.mdp.flow.first_pair[:-1])
        if not has_free.all():
            raise InputError(
                "every action needs a resource, so the agent could not act if it won nothing; "
                "add `idle: 0`, or another action that needs none",
                f"state {quoted(self.mdp.states[int(has_free.argmin())])}",
            )
        if self.mdp.discount == 1 and (stuck := self.mdp.flow.way_out(free_pairs) < 0).any():
            raise InputError(
                "with discount 1 a plan must end, and from here it cannot without resources (`idle` never ends); "
                "add an action that needs none and leads to a terminal state",
                f"state {quoted(self.mdp.states[int(stuck.argmax())])}",
            )


@dataclass(frozen=True)
class PrivateAgent:
    """A bidder whose model stays in its own `file`: a scenario with an agent of the same name, or with just one.

    A worker that can see the file masks it. The policy goes to `policy_file` there, if given, and not into the result.
    """

    file: str | os.PathLike[str]
    _: KW_ONLY
    policy_file: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        for name in "file", "policy_file":
            path = getattr(self, name)
            if isinstance(path, str | os.PathLike):
                object.__setattr__(self, name, os.path.abspath(path))
            elif path is not None or name == "file":
                raise InputError(f"{name} must be a path, not {quoted(path)}")


@dataclass(frozen=True, repr=False)
class Auction:
    """Resources, and the agents that bid for them, both by name."""

    kind: ClassVar[str] = "auction"

    resources: Mapping[str, Resource]
    agents: Mapping[str, Agent | PrivateAgent]

    def __post_init__(self) -> None:
        object.__setattr__(self, "resources", as_named(self.resources, "resources"))
        object.__setattr__(self, "agents", as_named(self.agents, "agents"))
        for name, resource in self.resources.items():
            if not isinstance(resource, Resource):
                raise InputError(f"expected a Resource, not {quoted(resource)}", f"resource {quoted(name)}")
        if not self.agents:
            raise InputError("an auction needs at least one agent", "agents")
        capacities = dict.fromkeys(name for resource in self.resources.values() for name in resource.costs)
        for name, agent in self.agents.items():
            with located(f"agent {quoted(name)}"):
                self._check_names(agent, capacities)

    def _check_names(self, agent: object, capacities: Mapping[str, None]) -> None:
        if isinstance(agent, PrivateAgent):
            return
        if not isinstance(agent, Agent):
            raise InputError(f"expected an Agent, not {quoted(agent)}")
        for action, amounts in agent.needs.items():
            for resource in amounts:
                if resource not in self.resources:
                    with located(f"the needs of action {quoted(action)}"):
                        raise unknown("resource", resource, self.resources)
        for capacity in agent.capacity:
            if capacity not in capacities:
                with located("no resource has a cost in this capacity"):
                    raise unknown("capacity", capacity, capacities)

    def _open_agents(self, purpose: str) -> dict[str, Agent]:
        """The agents, for a purpose that needs every one's model."""
        for name, agent in self.agents.items():
            if isinstance(agent, PrivateAgent):
                raise InputError(f"is private, and {purpose} needs its model", f"agent {quoted(name)}")
        return {name: agent for name, agent in self.agents.items() if isinstance(agent, Agent)}

    def __repr__(self) -> str:
        return f"<Auction: {len(self.resources)} resources, {len(self.agents)} agents>"


@dataclass(frozen=True, kw_only=True)
class AgentOutcome:
    """What one agent gets. `payment` is None when payments were not asked for."""

    value: float
    payment: float | None
    bundle: Mapping[str, float]
    policy: Mapping[str, Mapping[str, float]] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class AuctionResult(Result):
    """`truthful` says that the payments carry VCG's guarantee: every problem behind them was proved to the gap."""

    kind: ClassVar[str] = "auction"

    truthful: bool
    method: str
    caught: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """For each agent whose replies failed, how often they failed each condition."""
    notes: tuple[str, ...] = ()
    """What went wrong with the certificate or the checkpoint."""
    agents: Mapping[str, AgentOutcome]

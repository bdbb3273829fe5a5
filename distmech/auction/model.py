"""An auction of held and consumable resources (Dolgov 2006, sections 3.1 and 5.6), and its result."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.kinds import AgentModel, Demand, kind_of
from distmech.auction.agents.kinds import OpenAgent as OpenAgent
from distmech.auction.agents.listed.model import Bid as Bid
from distmech.auction.agents.listed.model import Bidder as Bidder
from distmech.auction.agents.private.model import PrivateAgent as PrivateAgent
from distmech.auction.agents.tabular.model import Agent as Agent
from distmech.auction.rules import Rule
from distmech.core.errors import InputError, as_amounts, as_list, as_named, as_number, located, quoted, unknown
from distmech.core.plain import plain_fields, restore_fields
from distmech.core.result import Fault, Model, Moment, Result

if TYPE_CHECKING:
    # Code that knows its agents may index a policy without first asking which kind it is.
    Policy = Mapping[str, Any] | Any
else:
    Policy = Mapping[str, Mapping[str, float]] | FactoredPolicy


@dataclass(frozen=True)
class Resource:
    """`supply` units are for sale. Each unit held, or expected to be used, takes `costs` of its holder's capacities.

    A `consumable` is used up, and goes out in any amount. With `lots`, an agent gets one of those amounts or none.
    """

    supply: float
    _: KW_ONLY
    costs: Mapping[str, float] = field(default_factory=dict)
    consumable: bool = False
    lots: Sequence[float] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "supply", as_number(self.supply, "supply", least=0))
        object.__setattr__(self, "costs", as_amounts(self.costs, "costs"))
        if not isinstance(self.consumable, bool):
            raise InputError(f"consumable must be true or false, not {quoted(self.consumable)}")
        lots = {as_number(lot, "a lot", least=0) for lot in as_list(self.lots, "lots")}
        if lots and not self.consumable:
            raise InputError("only a consumable comes in lots; add `consumable: true`")
        object.__setattr__(self, "lots", tuple(sorted(lots)))


@dataclass(frozen=True, repr=False)
class Auction(Model["AuctionResult"]):
    """Resources and the agents that bid for them, both by name, and any `rules` on which actions the agents use."""

    kind: ClassVar[str] = "auction"

    resources: Mapping[str, Resource]
    agents: Mapping[str, OpenAgent | PrivateAgent]
    _: KW_ONLY
    rules: Sequence[Rule] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "resources", as_named(self.resources, "resources"))
        object.__setattr__(self, "agents", as_named(self.agents, "agents"))
        object.__setattr__(self, "rules", tuple(as_list(self.rules, "rules")))
        for name, resource in self.resources.items():
            if not isinstance(resource, Resource):
                raise InputError(f"expected a Resource, not {quoted(resource)}", f"resource {quoted(name)}")
        if not self.agents:
            raise InputError("an auction needs at least one agent", "agents")
        capacities = dict.fromkeys(name for resource in self.resources.values() for name in resource.costs)
        for name, agent in self.agents.items():
            with located(f"agent {quoted(name)}"):
                self._check_names(agent, capacities)
        required: set[str] = set()
        for number, rule in enumerate(self.rules, 1):
            with located(f"rule {number}"):
                required |= self._check_rule(rule)
        for name, agent in self.agents.items():
            with located(f"agent {quoted(name)}"):
                kind_of(agent).check(agent, self.resources, name in required)

    def _check_names(self, agent: object, capacities: Mapping[str, None]) -> None:
        if not isinstance(agent, AgentModel):
            raise InputError(f"expected an Agent, not {quoted(agent)}")
        for demand in kind_of(agent).demands(agent):
            self._check_resources(demand)
        for capacity in agent.capacity if isinstance(agent, OpenAgent) else ():
            if capacity not in capacities:
                with located("no resource has a cost in this capacity"):
                    raise unknown("capacity", capacity, capacities)

    def _check_resources(self, demand: Demand) -> None:
        place, amounts, consumable = demand
        for name in amounts:
            if name not in self.resources:
                with located(place):
                    raise unknown("resource", name, self.resources)
            if consumable is True and not self.resources[name].consumable:
                raise InputError(f"{quoted(name)} is held; list it under `needs`, or make it `consumable`", place)
            if consumable is False and self.resources[name].consumable:
                raise InputError(f"{quoted(name)} is consumable; list it under `consumes`", place)

    def _check_rule(self, rule: object) -> set[str]:
        """Gives the agents that it may require to act."""
        if not isinstance(rule, Rule):
            raise InputError(f"expected a Rule, not {quoted(rule)}")
        literals = [literal for some, _ in rule._counts() for literal in some]
        for name, action, _ in literals:
            if name not in self.agents:
                raise unknown("agent", name, self.agents)
            agent = self.agents[name]
            with located(f"agent {quoted(name)}"):
                kind_of(agent).check_rule(agent, action)
        return {literal.agent for literal in literals if literal.times}

    def _open_agents(self, purpose: str) -> dict[str, OpenAgent]:
        """The agents, for a purpose that needs every one's model."""
        for name, agent in self.agents.items():
            if not isinstance(agent, OpenAgent):
                raise InputError(f"is private, and {purpose} needs its model", f"agent {quoted(name)}")
        return {name: agent for name, agent in self.agents.items() if isinstance(agent, OpenAgent)}

    def __repr__(self) -> str:
        return f"<Auction: {len(self.resources)} resources, {len(self.agents)} agents>"


@dataclass(frozen=True, kw_only=True)
class Risk:
    """The `chance` that a policy overruns a capacity, and what it is confirmed to be `at_most`.

    `method` is "exact", "inequality" or "simulation". Only the last leaves a doubt, of one in 10,000.
    """

    chance: float
    at_most: float
    method: str


@dataclass(frozen=True, kw_only=True)
class AgentOutcome:
    """What one agent gets. `payment` is None when payments were not asked for.

    `policy` is `{state: {action: probability}}`, a `FactoredPolicy`, or for an agent of your own making, plain data.
    """

    value: float
    payment: float | None
    bundle: Mapping[str, float]
    policy: Policy = field(repr=False)
    value_error: float | None = None
    """The standard error of a `value` that was simulated."""
    use: Mapping[str, float] = field(default_factory=dict)
    """The expected use of each consumable."""
    risk: Mapping[str, Risk] = field(default_factory=dict)
    bid: int | None = None
    """Which of its listed bids won, counting from zero."""
    payment_error: float | None = None
    """A proved limit on how far its worth less its payment is from what exact VCG would leave it."""

    def to_dict(self) -> dict[str, Any]:
        """The outcome as JSON's types. A policy of plain data is marked, so that all others are checked when read."""
        return plain_fields(self) | ({"policy_form": "data"} if is_plain_data(self.policy) else {})

    @classmethod
    def from_dict(cls, data: object) -> AgentOutcome:
        """The inverse of `to_dict`."""
        if isinstance(data, dict) and data.get("policy_form") == "data" and "policy" in data:
            return replace(restore_fields(cls, data | {"policy": {}}), policy=data["policy"])
        return restore_fields(cls, data)


def is_plain_data(policy: object) -> bool:
    """Whether a policy is of the user's own making, and so neither a table nor factored."""
    return not (isinstance(policy, FactoredPolicy) or is_policy_table(policy))


def is_policy_table(policy: object) -> bool:
    """Whether a policy has the form `{state: {action: probability}}`."""
    if not isinstance(policy, Mapping) or not all(isinstance(choice, Mapping) for choice in policy.values()):
        return False
    types = {type(chance) for choice in policy.values() for chance in choice.values()}
    return all(issubclass(each, numbers.Real) for each in types) and bool not in types


@dataclass(frozen=True, kw_only=True)
class AuctionResult(Result):
    """`truthful` says that the payments carry VCG's guarantee: every problem behind them was proved to the gap."""

    kind: ClassVar[str] = "auction"

    truthful: bool
    payments_reason: str | None = None
    """Why the payments are not truthful."""
    method: str
    caught: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """For each agent whose replies failed, how often they failed each condition."""
    faults: tuple[Fault, ...] = field(default=(), compare=False)
    """The actors that died, hung or sent a wrong reply, whatever the cause."""
    notes: tuple[str, ...] = ()
    """What a user should know: trouble with the certificate or the checkpoint, or why less is proved than usual."""
    value_error: float | None = None
    prices: Mapping[str, float] = field(default_factory=dict)
    """The shadow price of each consumable without lots: the rate at which the value rises with its supply, with all
    other choices kept. It holds for a small change, and a whole unit may add less."""
    work: Mapping[str, int] = field(default_factory=dict, repr=False, compare=False)
    """For each agent, how many checked linear programs were about its bid alone."""
    history: tuple[Moment, ...] = field(default=(), repr=False, compare=False)
    agents: Mapping[str, AgentOutcome]

    @property
    def _has_answer(self) -> bool:
        return bool(self.agents)

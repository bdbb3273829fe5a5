"""An auction of held and consumable resources (Dolgov 2006, sections 3.1 and 5.6), and its result."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.kinds import AgentModel, Demand, kind_of
from distmech.auction.agents.kinds import OpenAgent as OpenAgent
from distmech.auction.agents.listed.model import Bid as Bid
from distmech.auction.agents.listed.model import Bidder as Bidder
from distmech.auction.agents.private.model import PrivateAgent as PrivateAgent
from distmech.auction.agents.tabular.model import Agent as Agent
from distmech.auction.rules import Rule
from distmech.core.errors import (
    InputError,
    as_amounts,
    as_list,
    as_named,
    as_number,
    as_switch,
    located,
    quoted,
    unknown,
)
from distmech.core.plain import plain_fields, restore_fields
from distmech.core.result import Fault, Model, Moment, Result, negated
from distmech.mdp.model import MDP, as_horizon

if TYPE_CHECKING:
    # Code that knows its agents may index a policy without first asking which kind it is.
    Policy = Mapping[str, Any] | Any
    Supply = float | Any
    Price = float | Any
else:
    Price = float | list[float]
    Supply = float | tuple[float, ...]
    Policy = Mapping[str, Mapping[str, float]] | FactoredPolicy

MOST_WRITTEN_IN_FULL = 10_000
"""In a result with more agents, an outcome that several share is written once."""
SHARINGS = ("dispatched", "booked", "expected")
_LARGEST_RESERVE = 1e50
"""The seller bids its reserve times the supply, which must stay within the limit on rewards."""


@dataclass(frozen=True)
class Resource:
    """Something scarce. Unless it is consumable or per-step, an agent holds it throughout.

    Args:
        supply: The number of units. A per-step resource may have a list, with an entry for each step.
        costs: `{capacity: amount}`: what each unit that is held, or expected to be used, takes of its holder's
            capacities.
        consumable: Whether it is used up, and goes out in any amount.
        lots: Amounts of a consumable, of which an agent gets one or none.
        per_step: Whether its supply is there afresh in each step.
        risk: The most probability with which a run may overrun a limit that otherwise holds on average.
        reserve: What each unit is worth to the seller, who sells none for less.

    Example:
        >>> vans = Resource(6, costs={"bays": 1})
        >>> fuel = Resource(400, consumable=True)
        >>> crews = Resource([3, 3, 2], per_step=True)
    """

    supply: Supply
    _: KW_ONLY
    costs: Mapping[str, float] = field(default_factory=dict)
    consumable: bool = False
    lots: Sequence[float] = ()
    per_step: bool = False
    risk: float | None = None
    reserve: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "supply", _as_supply(self.supply, as_switch(self.per_step, "per_step")))
        object.__setattr__(self, "costs", as_amounts(self.costs, "costs"))
        object.__setattr__(self, "reserve", as_number(self.reserve, "reserve", least=0, most=_LARGEST_RESERVE))
        if as_switch(self.consumable, "consumable") and self.per_step:
            raise InputError("a resource is either `consumable`, with one stock for all steps, or `per_step`")
        if self.risk is not None:
            object.__setattr__(self, "risk", as_number(self.risk, "risk", least=0, most=1))
            if not (self.consumable or self.per_step):
                raise InputError("risk must be left out, as a held resource is never overrun")
        lots = {as_number(lot, "a lot", least=0) for lot in as_list(self.lots, "lots")}
        if lots and not self.consumable:
            raise InputError("only a consumable comes in lots; add `consumable: true`")
        object.__setattr__(self, "lots", tuple(sorted(lots)))


def _for_each(agents: Mapping[str, Any], work: Callable[[str, Any], Any]) -> list[Any]:
    """What the work gives for each agent. An error is placed at its agent."""
    done = []
    for name, agent in agents.items():
        try:
            done.append(work(name, agent))
        except InputError as error:
            raise type(error)(error.cause, f"agent {quoted(name)}", *error.place) from None
    return done


def _as_supply(supply: object, per_step: bool) -> Supply:
    if isinstance(supply, str | Mapping) or not isinstance(supply, Iterable) or getattr(supply, "ndim", 1) == 0:
        return as_number(supply, "supply", least=0)
    if not per_step:
        raise InputError(f"supply must be a number, not {quoted(supply)}; a list by step needs `per_step: true`")
    return tuple(as_number(amount, f"the supply in step {step}", least=0) for step, amount in enumerate(supply))


@dataclass(frozen=True, repr=False)
class Auction(Model["AuctionResult"]):
    """Resources, and the agents that bid for them.

    Args:
        resources: A `Resource` for each name.
        agents: An agent of any kind for each name, such as an `Agent` or a `Bidder`.
        rules: Any `Rule`s on which actions the agents use.
        horizon: The number of steps. If it is left out, it is taken from the agents' MDPs.
        minimize: Whether the agents' amounts are costs. This too may come from their MDPs.
        sharing: How per-step resources go out: "dispatched", "booked" or "expected".

    Example:
        >>> bidders = {"ann": Bidder([Bid({"van": 1}, 40)]), "bob": Bidder([Bid({"van": 1}, 30)])}
        >>> distmech.solve(Auction({"van": Resource(1)}, bidders)).agents["ann"].bundle
        {'van': 1}
    """

    kind: ClassVar[str] = "auction"
    _model_names: ClassVar[Mapping[str, str]] = {}
    """The name of each agent's model, where a file or a table gave one."""

    resources: Mapping[str, Resource]
    agents: Mapping[str, OpenAgent | PrivateAgent]
    _: KW_ONLY
    rules: Sequence[Rule] = ()
    horizon: int | None = None
    minimize: bool = False
    sharing: str = "dispatched"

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
        if not isinstance(self.sharing, str) or self.sharing not in SHARINGS:
            with located("sharing"):
                raise unknown("way of sharing", self.sharing, SHARINGS)
        distinct = self._distinct_agents()
        _for_each(distinct, lambda _, agent: self._check_names(agent, capacities))
        self._settle_horizon_and_costs(distinct)
        for name, resource in self.resources.items():
            with located(f"resource {quoted(name)}"):
                self._check_supply(resource.supply)
        required: set[str] = set()
        for number, rule in enumerate(self.rules, 1):
            with located(f"rule {number}"):
                required |= self._check_rule(rule)
        settled = {name: self.agents[name] for name in (*distinct, *sorted(required))}
        _for_each(settled, lambda name, agent: kind_of(agent).check(agent, self.resources, name in required))

    @classmethod
    def from_table(
        cls,
        resources: Mapping[str, Resource] | Any,
        table: Any,
        models: Mapping[str, Agent | MDP | Mapping[str, Any]],
        *,
        rules: Sequence[Rule] = (),
        horizon: int | None = None,
        minimize: bool = False,
        sharing: str = "dispatched",
    ) -> Auction:
        """An auction with an agent for each row of a table.

        Args:
            resources: The resources by name, or a table of them.
            table: A data frame, a list of mappings, or the path of a CSV or xlsx file. Its columns are `name`, and
                any of `model`, `start`, `count`, `arrives`, `leaves`, `discount` and the models' parameters.
            models: By name, an `Agent`, an `MDP`, or a mapping with the keys that an agent has in a scenario file.
                In a mapping, a number may be a formula of parameters, such as "1 - wear".
            rules: As for `Auction`.
            horizon: As for `Auction`.
            minimize: As for `Auction`.
            sharing: As for `Auction`.

        Example:
            >>> pump = {"start": "ok", "transitions": [("ok", "run", "ok", 1, "output")], "needs": {"run": {"fuel": 1}}}
            >>> rows = [{"name": "east", "output": 3}, {"name": "west", "output": 5}]
            >>> auction = Auction.from_table({"fuel": Resource(2, per_step=True)}, rows, {"pump": pump}, horizon=4)
            >>> auction.agents["west"].mdp.transitions
            [('ok', 'run', 'ok', 1.0, 5.0)]
        """
        from distmech.auction.files.scenario import auction_of_table

        keys = {"rules": tuple(as_list(rules, "rules")), "horizon": horizon, "minimize": minimize, "sharing": sharing}
        return auction_of_table(resources, table, models, keys)

    def _distinct_agents(self) -> dict[str, OpenAgent | PrivateAgent]:
        """Each agent object under the first of its names, as a million rows of a table may share a few."""
        identities = np.fromiter(map(id, self.agents.values()), np.uintp, len(self.agents))
        names, firsts = list(self.agents), np.sort(np.unique(identities, return_index=True)[1])
        return {names[at]: self.agents[names[at]] for at in firsts.tolist()}

    def _settle_horizon_and_costs(self, distinct: Mapping[str, OpenAgent | PrivateAgent]) -> None:
        """Afterwards the auction and all its MDPs have the same `horizon` and `minimize`."""
        mdps = {name: agent.mdp for name, agent in distinct.items() if isinstance(agent, Agent)}
        horizon = as_horizon(self.horizon) or next((mdp.horizon for mdp in mdps.values() if mdp.horizon), None)
        object.__setattr__(self, "horizon", horizon)
        if not as_switch(self.minimize, "minimize") and any(mdp.minimize for mdp in mdps.values()):
            if rewarded := [name for name, mdp in mdps.items() if not mdp.minimize]:
                cause = "its MDP has rewards, and another agent's has costs; set `minimize` on all, or on the auction"
                raise InputError(cause, f"agent {quoted(rewarded[0])}")
            object.__setattr__(self, "minimize", True)
        settled = _for_each(distinct, lambda _, agent: kind_of(agent).under(agent, horizon, self.minimize))
        if changed := {id(old): new for old, new in zip(distinct.values(), settled, strict=True) if new is not old}:
            object.__setattr__(self, "agents", {name: changed.get(id(a), a) for name, a in self.agents.items()})

    def _check_supply(self, supply: Supply) -> None:
        if isinstance(supply, tuple) and self.horizon is None:
            raise InputError("supply must be one number, as the auction has no `horizon`")
        if isinstance(supply, tuple) and len(supply) != self.horizon:
            cause = f"supply must have {self.horizon:,} entries, one for each step of the horizon, not {len(supply):,}"
            raise InputError(cause)

    def _check_names(self, agent: object, capacities: Mapping[str, None]) -> None:
        if not isinstance(agent, AgentModel):
            raise InputError(f"expected an Agent, not {quoted(agent)}")
        for demand in kind_of(agent).demands(agent):
            self._check_resources(demand, has_steps=isinstance(agent, Agent))
        for capacity in agent.capacity if isinstance(agent, OpenAgent) else ():
            if capacity not in capacities:
                with located("no resource has a cost in this capacity"):
                    raise unknown("capacity", capacity, capacities)

    def _check_resources(self, demand: Demand, *, has_steps: bool) -> None:
        place, amounts, consumable = demand
        for name in amounts:
            if name not in self.resources:
                with located(place):
                    raise unknown("resource", name, self.resources)
            if self.resources[name].per_step:
                if has_steps:
                    continue
                cause = f"{quoted(name)} is limited in each step, and only an agent with `transitions` acts in steps"
                raise InputError(cause, place)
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
    """How likely an agent's policy is to overrun one of its capacities.

    Attributes:
        chance: The chance of an overrun.
        at_most: What that chance is confirmed not to exceed.
        method: "exact", "inequality" or "simulation". Only the last leaves a doubt, of one in 10,000.

    Example:
        >>> job = MDP([("due", "rush", "done", 1, 3), ("due", "wait", "done", 1, 1)], start="due", terminal=["done"])
        >>> shop = Agent(job, consumes={"rush": {"fuel": 4}}, capacity={"tank": 5}, risk={"tank": 0.1})
        >>> fuel = Resource(10, consumable=True, costs={"tank": 1})
        >>> distmech.solve(Auction({"fuel": fuel}, {"shop": shop})).agents["shop"].risk
        {'tank': Risk(chance=0.0, at_most=0.0, method='exact')}
    """

    chance: float
    at_most: float
    method: str


@dataclass(frozen=True, kw_only=True)
class Overrun:
    """How often a limit that holds only on average is overrun, by simulation.

    Attributes:
        chance: The share of the runs that overran the resource, in any step.
        at_most: What the true chance is confirmed not to exceed, with a doubt of one in 10,000.
        runs: How many runs there were.
        by_step: For a per-step resource, the share of the runs that overran it in each step.

    Example:
        >>> result = solve(load("scenarios/ferries.yaml"))
        >>> all(0 <= each.chance <= each.at_most for each in result.overruns.values())
        True
    """

    chance: float
    at_most: float
    runs: int
    by_step: tuple[float, ...] = ()


class StepPolicy(tuple[Mapping[str, Mapping[str, float]], ...]):
    """A policy under a horizon: a tuple with a table `{state: {action: probability}}` for each step.

    A table is empty in the steps in which the agent is away. Equal tables may be one shared object.

    Example:
        >>> rows = [("ok", "run", "worn", 1, 5), ("worn", "run", "worn", 1, 1), ("worn", "fix", "ok", 1, 0)]
        >>> policy = solve(MDP(rows, start="ok", horizon=3)).agents["agent"].policy
        >>> policy[1]["worn"], policy[2]["worn"]
        ({'fix': 1}, {'run': 1})
    """

    __slots__ = ()

    def to_dict(self) -> list[Mapping[str, Mapping[str, float]]]:
        """The tables as a list."""
        return list(self)


@dataclass(frozen=True, kw_only=True)
class AgentOutcome:
    """What one agent gets in an `AuctionResult`.

    Attributes:
        value: What its policy is expected to earn or cost, before any payment.
        payment: Its VCG payment, or None if it has none, as when payments were not asked for.
        bundle: What it wins, as `{resource: amount}`.
        policy: `{state: {action: probability}}`, a `StepPolicy` under a horizon, a `FactoredPolicy`, or plain data for
            an agent of your own making.
        value_error: The standard error of a value that was simulated.
        use: The expected use of each consumable.
        risk: A confirmed `Risk` for each capacity that has one.
        bid: Which of its listed bids won, counting from zero.
        payment_error: A proved limit on how far its worth less its payment is from what exact VCG would leave it.
        schedule: For each per-step resource, by step: what it has booked, or else what it is expected to use.

    Example:
        >>> south = distmech.solve(distmech.load("scenarios/trucks.yaml")).agents["south"]
        >>> south.bundle, round(south.payment, 2)
        ({'truck': 1, 'forklift': 1}, 45.26)
    """

    value: float
    payment: float | None
    bundle: Mapping[str, float]
    policy: Policy = field(repr=False)
    value_error: float | None = None
    use: Mapping[str, float] = field(default_factory=dict)
    risk: Mapping[str, Risk] = field(default_factory=dict)
    bid: int | None = None
    payment_error: float | None = None
    schedule: Mapping[str, tuple[float, ...]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The outcome as JSON's types. A policy that is no table is marked, so that each is checked when read."""
        form = "steps" if isinstance(self.policy, StepPolicy) else "data" if is_plain_data(self.policy) else None
        return plain_fields(self) | ({"policy_form": form} if form else {})

    @classmethod
    def from_dict(cls, data: object) -> AgentOutcome:
        """The inverse of `to_dict`."""
        if not (isinstance(data, dict) and data.get("policy_form") in ("data", "steps") and "policy" in data):
            return restore_fields(cls, data)
        policy = data["policy"]
        if data["policy_form"] == "steps":
            if not (isinstance(policy, list) and all(map(is_policy_table, policy))):
                raise InputError("expected a list with a table of states for each step", "'policy'")
            policy = StepPolicy(policy)
        return replace(restore_fields(cls, data | {"policy": {}}), policy=policy)


def is_plain_data(policy: object) -> bool:
    """Whether a policy is of the user's own making, and so neither a table, nor one for each step, nor factored."""
    return not (isinstance(policy, FactoredPolicy | StepPolicy) or is_policy_table(policy))


def is_policy_table(policy: object) -> bool:
    """Whether a policy has the form `{state: {action: probability}}`."""
    if not isinstance(policy, Mapping) or not all(isinstance(choice, Mapping) for choice in policy.values()):
        return False
    types = {type(chance) for choice in policy.values() for chance in choice.values()}
    return all(issubclass(each, numbers.Real) for each in types) and bool not in types


@dataclass(frozen=True, kw_only=True)
class AuctionResult(Result):
    """The `Result` of an `Auction`, or of a lone `MDP`.

    Attributes:
        truthful: Whether the payments carry VCG's guarantee, because every problem behind them was proved.
        payments_reason: Why the payments are not truthful.
        method: The method that was asked for. It does not say which searches that method used on the way.
        caught: For each agent whose replies failed, how often they failed each condition.
        faults: A `Fault` for each actor that died, hung or sent a wrong reply, whatever the cause.
        notes: Any trouble with the certificate or the checkpoint, or why less is proved than usual.
        value_error: The standard error of a value that was simulated.
        prices: The shadow price of each consumable without lots: the rate at which the value improves with its supply,
            with all other choices kept. A whole unit may add less. A per-step resource has a list by step, discounted
            to step 0, or one price if there is no horizon.
        work: For each agent, how many checked linear programs were about its bid alone.
        history: Up to 100 `Moment`s of the search.
        unsold_value: Where there are reserve prices, what the unsold units are worth at them. The value is the agents'
            values plus this, or their costs less this, and the bound counts it too.
        minimize: Whether the values are costs. The bound is then a lower one. Payments and prices are still amounts
            paid.
        horizon: The number of steps, if there is a last one.
        sharing: How the per-step resources go out, if there are any.
        supply: The supply of each per-step resource, by step. Without a horizon it is one number.
        use: The expected use of each per-step resource, by step. Without a horizon it is one average.
        overruns: An `Overrun` for each resource whose limit holds only on average.
        now: With a horizon or per-step resources, each agent's action in step 0.
        dispatch: Under "dispatched", the settings from which `decide` and `simulate` make the dispatcher again.
        agents: An `AgentOutcome` for each name.

    Example:
        >>> result = distmech.solve(distmech.load("scenarios/trucks.yaml"))
        >>> result.truthful, list(result.agents)
        (True, ['north', 'south'])
    """

    kind: ClassVar[str] = "auction"

    truthful: bool
    payments_reason: str | None = None
    method: str
    caught: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    faults: tuple[Fault, ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = ()
    value_error: float | None = None
    prices: Mapping[str, Price] = field(default_factory=dict)
    work: Mapping[str, int] = field(default_factory=dict, repr=False, compare=False)
    history: tuple[Moment, ...] = field(default=(), repr=False, compare=False)
    unsold_value: float | None = None
    minimize: bool = False
    horizon: int | None = None
    sharing: str | None = None
    supply: Mapping[str, tuple[float, ...]] = field(default_factory=dict, repr=False)
    use: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    overruns: Mapping[str, Overrun] = field(default_factory=dict)
    now: Mapping[str, Any] = field(default_factory=dict, repr=False)
    dispatch: Mapping[str, Any] = field(default_factory=dict, repr=False)
    agents: Mapping[str, AgentOutcome]

    @property
    def gap(self) -> float | None:
        """The relative gap between the value and the bound."""
        return self._gap(-self.value, negated(self.bound)) if self.minimize else super().gap

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON's types, in the documented result format."""
        if len(self.agents) <= MOST_WRITTEN_IN_FULL:
            return super().to_dict()
        first_names, agents = dict[int, str](), dict[str, Any]()
        for name, outcome in self.agents.items():
            first = first_names.setdefault(id(outcome), name)
            brief = {"value": outcome.value, "payment": outcome.payment, "like": first}
            agents[name] = outcome.to_dict() if first == name else brief
        return replace(self, agents={}).to_dict() | {"agents": agents}

    @classmethod
    def from_dict(cls, data: object) -> AuctionResult:
        """The inverse of `to_dict`."""
        entries = data.get("agents") if isinstance(data, dict) else None
        if not (isinstance(data, dict) and isinstance(entries, dict)):
            return restore_fields(cls, data)
        like = {name: each["like"] for name, each in entries.items() if isinstance(each, dict) and "like" in each}
        result = restore_fields(cls, data | {"agents": {name: entries[name] for name in entries if name not in like}})
        for name, first in like.items():
            if not isinstance(first, str) or first not in result.agents:
                raise InputError(
                    f"is like {quoted(first)}, whose outcome is not in the result", f"agent {quoted(name)}"
                )
        return replace(result, agents={name: result.agents[str(like.get(name, name))] for name in entries})

    def _negated(self) -> AuctionResult:
        """The result in costs if it was in rewards, and the other way round. Shared outcomes stay shared."""
        distinct = {id(outcome): outcome for outcome in self.agents.values()}
        outcomes = {key: replace(outcome, value=0.0 - outcome.value) for key, outcome in distinct.items()}
        history = [replace(each, value=negated(each.value), bound=negated(each.bound)) for each in self.history]
        return replace(
            self,
            minimize=not self.minimize,
            value=0.0 - self.value,
            bound=negated(self.bound),
            history=tuple(history),
            agents={name: outcomes[id(outcome)] for name, outcome in self.agents.items()},
        )

    @property
    def _has_answer(self) -> bool:
        return bool(self.agents)

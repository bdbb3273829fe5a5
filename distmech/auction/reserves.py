"""Reserve prices. The seller bids for its own resources, at the reserve for each unit that it keeps.

The auction among the agents and these bids is an ordinary one. So its payments are VCG's, and as the seller would keep
whatever an absent winner gave up, no winner pays less than the reserve of its bundle.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

from distmech.auction.agents.kinds import AgentModel, OpenAgent, kind_of
from distmech.auction.agents.listed.as_mdp import as_agent
from distmech.auction.model import Agent, Auction, AuctionResult, Bid, Bidder, Resource
from distmech.core.errors import InputError, quoted
from distmech.core.gate import Evidence, certify
from distmech.core.result import Status
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.mdp.amounts import common_step
from distmech.mdp.model import MDP

_BASE = 16
"""The number of steps that the seller keeps is written in this base, with a bidder for each digit. A bidder with a bid
for every number would be slow to price for a large supply, and one for each bit leaves the search more ties."""
_MARGIN = 2
"""The seller would keep this many times a divisible supply, so that its bid sets the price even if nothing is sold."""


@dataclass(frozen=True)
class Seller:
    """The seller's `bidders`, by names that no agent has."""

    resources: Mapping[str, Resource]
    bidders: dict[str, OpenAgent]
    steps: dict[str, float]
    """For each resource with a reserve, what every amount sold is a multiple of: zero if there is no such number, and
    infinity if none of it can be sold."""

    @staticmethod
    def of(resources: Mapping[str, Resource], agents: Mapping[str, object]) -> Seller:
        """The agents are models, or the masked agents and programs that stand for them."""
        reserved = {name: resource for name, resource in resources.items() if resource.reserve}
        wanted = _amounts_wanted(agents.values()) if reserved else {}
        steps = {name: _step(name, resource, wanted.get(name, set())) for name, resource in reserved.items()}
        bidders: dict[str, OpenAgent] = {}
        for name, step in steps.items():
            for number, bidder in enumerate(_bidders(name, resources[name], step), 1):
                bidders[unused_name(f"seller of {name} ({number})", agents)] = bidder
        return Seller(resources, bidders, steps)

    def remainder(self, supplies: Mapping[str, float] | None = None) -> float:
        """The reserve of what is too little for anybody to buy, and that the bidders leave out.

        The `supplies` replace the resources' own, and may be no larger.
        """
        worth = []
        for name, step in self.steps.items():
            resource = self.resources[name]
            supply = (supplies or {}).get(name, resource.supply)
            sellable = supply if step == 0 else _multiple(step, _whole_steps(supply, step))
            worth.append(resource.reserve * max(supply - sellable, 0))
        return math.fsum(worth)

    def withdrawn_from(self, result: AuctionResult, gap: float) -> AuctionResult:
        """The result of the auction with the seller's bidders, as that of the agents alone."""
        if not self.steps:
            return result
        agents = {name: each for name, each in result.agents.items() if name not in self.bidders}
        remainder = self.remainder()
        history = tuple(
            replace(each, value=_plus(each.value, remainder), bound=_plus(each.bound, remainder))
            for each in result.history
        )
        work = {name: programs for name, programs in result.work.items() if name not in self.bidders}
        bound = _plus(result.bound, remainder)
        result = replace(result, agents=agents, bound=bound, history=history, work=work)
        if not agents:
            return result
        unsold = unsold_value(self.resources, [each.bundle for each in agents.values()])
        values = [unsold, *(each.value for each in agents.values())]
        evidence = Evidence(
            value=math.fsum(values),
            error=0.0,
            magnitude=math.fsum(map(abs, values)),
            bound=math.inf if bound is None else bound,
            least_reward=math.inf,  # The auctioneer has held the bound to the agents' own least rewards already.
        )
        claim = certify(evidence, gap)
        result = replace(result, unsold_value=unsold, value=claim["value"])
        if result.status is Status.OPTIMAL:
            is_lost = result.truthful and claim["status"] is not Status.OPTIMAL
            result = replace(result, **claim)
            return replace(result, truthful=False, payments_reason=claim["reason"]) if is_lost else result
        return result if result.value_error else replace(result, bound=claim["bound"])


def unsold_value(resources: Mapping[str, Resource], bundles: Iterable[Mapping[str, float]]) -> float:
    """What the seller keeps, at its reserve prices."""
    left = {name: [resource.supply] for name, resource in resources.items() if resource.reserve}
    for bundle in bundles:
        for name in bundle.keys() & left.keys():
            left[name].append(-bundle[name])
    return math.fsum(resources[name].reserve * math.fsum(amounts) for name, amounts in left.items())


def sellers_discount(auction: Auction, name: str) -> float:
    """The reserve of a per-step resource is earned step by step, and is discounted as the agents' rewards are."""
    if not auction.resources[name].reserve:
        return 1.0
    discounts = {agent.mdp.discount for agent in auction._distinct_agents().values() if isinstance(agent, Agent)}
    if len(discounts) > 1:
        cause = "has a reserve in each step, so the agents must all have one discount, by which the seller goes too"
        raise InputError(cause, f"resource {quoted(name)}")
    return next(iter(discounts), 1.0)


def with_seller(auction: Auction) -> tuple[Auction, float]:
    """The auction with the seller's bidders among its agents, and the remainder. It is for a proof or a MILP."""
    seller = Seller.of(auction.resources, auction.agents)
    if not seller.steps:
        return auction, 0.0
    # The seller's bidders are no part of a scenario, and are not held to its checks.
    whole = copy.copy(auction)
    object.__setattr__(whole, "agents", {**auction.agents, **seller.bidders})
    return whole, seller.remainder()


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "'"
    return name


def _amounts_wanted(agents: Iterable[Any]) -> dict[str, set[Any]]:
    """By resource. None stands for amounts that an agent does not list as numbers."""
    wanted: dict[str, set[Any]] = {}
    for agent in {id(agent): agent for agent in agents}.values():
        if isinstance(agent, AgentModel):
            listed = [demand.amounts for demand in kind_of(agent).demands(agent)]
        elif isinstance(agent.needs, Mapping):
            listed = list(agent.needs.values())
        else:
            listed = [*agent.needs, dict.fromkeys(agent.uses)]
        for amounts in listed:
            for name, amount in amounts.items():
                by_state = amount.values() if isinstance(amount, Mapping) else [amount]
                wanted.setdefault(name, set()).update(each if isinstance(each, Real) else None for each in by_state)
    return wanted


def _step(name: str, resource: Resource, wanted: set[float | None]) -> float:
    if not (wanted and resource.supply):
        return math.inf
    if not resource.lots and (resource.consumable or None in wanted):
        return 0.0
    amounts = [each for each in resource.lots or wanted if each and each <= resource.supply * SUPPLY_ROOM]
    step = common_step(amounts) if amounts else math.inf
    if resource.lots and not step:
        raise InputError(
            "has a reserve, so its lots must be multiples of one step, and no lot more than a million of those",
            f"resource {quoted(name)}",
        )
    return step


def _bidders(name: str, resource: Resource, step: float) -> Iterator[OpenAgent]:
    if step == 0:
        # A policy that mixes the two actions keeps any amount.
        most = _MARGIN * resource.supply
        rows = [("selling", "sell", "done", 1.0, 0.0), ("selling", "keep", "done", 1.0, resource.reserve * most)]
        yield Agent(MDP(rows, start="selling", terminal=["done"], discount=0.5), consumes={"keep": {name: most}})
        return
    steps, place = _whole_steps(resource.supply, step), 1
    while place <= steps:
        amounts = [_multiple(step, digit * place) for digit in range(1, min(_BASE, steps // place + 1))]
        bidder = Bidder([Bid({name: amount}, resource.reserve * amount) for amount in amounts])
        # It holds what it keeps of a consumable, as it would otherwise get only a lot.
        yield as_agent(bidder) if resource.lots else bidder
        place *= _BASE


def _whole_steps(supply: float, step: float) -> int:
    return math.floor(supply * SUPPLY_ROOM / step)


def _multiple(step: float, times: int) -> float:
    """As it would be written in decimals."""
    return float(Fraction(repr(step)) * times) if times else 0.0


def _plus(amount: float | None, more: float) -> float | None:
    return None if amount is None else amount + more

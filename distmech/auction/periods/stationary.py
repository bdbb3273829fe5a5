"""Per-step limits without a horizon, as an ordinary auction.

Under `expected` a limit is on the average use per step, weighted by the discount if there is one (Whittle 1988). That
is a consumable. Under `booked`, an agent books a resource for every step, so it holds it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from distmech.auction.model import Agent, Auction, Resource
from distmech.core.errors import InputError, quoted
from distmech.mdp.amounts import OTHER_STATES
from distmech.mdp.flow import discount_leak
from distmech.mdp.model import MDP


class StationaryResources:
    """`steps` is what a per-step amount is multiplied by to give a discounted total."""

    def __init__(self, auction: Auction) -> None:
        self.given, self.is_booked = auction.resources, auction.sharing == "booked"
        self.names = [name for name, resource in auction.resources.items() if resource.per_step]
        self.steps = 1.0 if self.is_booked else self._discounted_steps(auction)
        self.resources = {name: self._resource(resource) for name, resource in auction.resources.items()}
        for name in self.names if self.is_booked else ():
            if reserve := self.resources[name].reserve:
                # A booking is for every step, and so is its reserve.
                self.resources[name] = replace(self.resources[name], reserve=reserve * self._discounted_steps(auction))

    def agent(self, agent: Agent) -> Agent:
        """With its per-step amounts all under `needs` if they are booked, and otherwise all under `consumes`."""
        if not self._is_used_by(agent):
            return agent
        keep, move = (agent.needs, agent.consumes) if self.is_booked else (agent.consumes, agent.needs)
        kept: dict[str, dict[str, Any]] = {action: dict(amounts) for action, amounts in keep.items()}
        left: dict[str, dict[str, Any]] = {}
        for action, amounts in move.items():
            for name, amount in amounts.items():
                own = (kept if name in self.names else left).setdefault(action, {})
                own[name] = _added(own[name], amount) if name in own else amount
        needs, consumes = (kept, left) if self.is_booked else (left, kept)
        return replace(agent, needs=needs, consumes=consumes)

    def _resource(self, resource: Resource) -> Resource:
        if not resource.per_step:
            return replace(resource, risk=None)
        supply = resource.supply * self.steps
        return replace(resource, supply=supply, per_step=False, consumable=not self.is_booked, risk=None)

    def _is_used_by(self, agent: Agent) -> bool:
        return any(
            name in amounts for amounts in (*agent.needs.values(), *agent.consumes.values()) for name in self.names
        )

    def _discounted_steps(self, auction: Auction) -> float:
        users = {
            name: agent.mdp
            for name, agent in auction._distinct_agents().items()
            if isinstance(agent, Agent) and self._is_used_by(agent)
        }
        first = next(iter(users), "")
        for name, mdp in users.items():
            if mdp._must_end:
                cause = "a limit in each step needs a `horizon`, a `discount` below 1, or `criterion: average`"
                raise InputError(cause, f"agent {quoted(name)}")
            if mdp.discount != users[first].discount:
                cause = f"without a `horizon`, it must have the same discount or criterion as {quoted(first)}"
                raise InputError(f"{cause}, as they share a limit in each step", f"agent {quoted(name)}")
        return 1 / discount_leak(users[first].discount) if users and users[first].discount < 1 else 1.0


def multiplied(agent: Agent, count: int) -> Agent:
    """One agent that earns and consumes what `count` of these do under one policy."""
    if count == 1:
        return agent
    mdp = agent.mdp
    larger = MDP(
        [(*row[:4], row[4] * count) for row in mdp.transitions],
        start=mdp.start,
        discount=mdp.discount,
        terminal=mdp.terminal,
        idle=None if mdp.idle is None else mdp.idle * count,
        criterion=mdp.criterion,
        minimize=mdp.minimize,
    )
    consumes = {
        action: {name: {state: each * count for state, each in _by_state(use).items()} for name, use in amounts.items()}
        for action, amounts in agent.consumes.items()
    }
    return replace(agent, mdp=larger, consumes=consumes, count=1)


def _added(first: float | Mapping[str, float], second: float | Mapping[str, float]) -> float | dict[str, float]:
    if not isinstance(first, Mapping) and not isinstance(second, Mapping):
        return first + second
    both = _by_state(first), _by_state(second)
    return {state: sum(each.get(state, each[OTHER_STATES]) for each in both) for state in {**both[0], **both[1]}}


def _by_state(amount: float | Mapping[str, float]) -> dict[str, float]:
    return {OTHER_STATES: 0.0, **amount} if isinstance(amount, Mapping) else {OTHER_STATES: amount}

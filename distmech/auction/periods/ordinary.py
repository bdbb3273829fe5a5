"""Any auction as an ordinary one: without a horizon, per-step resources or counts. It uses no solver.

This is what a certificate speaks of, and what an MPS file holds.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from distmech.auction.model import Agent, Auction, Resource
from distmech.auction.periods.copies import with_copies
from distmech.auction.periods.stationary import StationaryResources
from distmech.auction.periods.unrolling import StepResources, UnrolledAgent, check_unrolled_size
from distmech.core.errors import InputError, located, quoted


def is_ordinary(auction: Auction) -> bool:
    if auction.horizon is not None or any(resource.per_step for resource in auction.resources.values()):
        return False
    return not any(isinstance(agent, Agent) and agent.count > 1 for agent in auction.agents.values())


def is_dispatched(auction: Auction) -> bool:
    return auction.sharing == "dispatched" and any(resource.per_step for resource in auction.resources.values())


def as_ordinary(auction: Auction, purpose: str) -> Auction:
    """The auction itself, if it is one. A dispatcher's choices are no bids, so that is refused for this `purpose`."""
    if is_ordinary(auction):
        return auction
    require_no_dispatcher(auction, purpose)
    agents: dict[str, Any] = with_copies(auction.agents, auction.rules)
    resources: StationaryResources | StepResources
    if auction.horizon is None:
        resources = StationaryResources(auction)
        agents |= stationary_agents(agents, resources)
    else:
        resources = StepResources(auction)
        agents |= {name: each.agent for name, each in unrolled_agents(agents, auction, resources).items()}
    return Auction(resources.resources, agents, rules=auction.rules, minimize=auction.minimize)


def ordinary_resources(auction: Auction) -> Mapping[str, Resource]:
    """Those of the ordinary auction, which has one for each step in place of each per-step one."""
    if not any(resource.per_step for resource in auction.resources.values()):
        return auction.resources
    return (StationaryResources if auction.horizon is None else StepResources)(auction).resources


def require_no_dispatcher(auction: Auction, purpose: str) -> None:
    if is_dispatched(auction):
        raise InputError(f"{purpose} is for agents that act alone; set `sharing` to 'booked' or 'expected'")


def stationary_agents(agents: Mapping[str, object], resources: StationaryResources) -> dict[str, Agent]:
    """The tabular ones."""
    made: dict[int, Agent] = {}
    for name, agent in agents.items():
        if isinstance(agent, Agent) and id(agent) not in made:
            with located(f"agent {quoted(name)}"):
                made[id(agent)] = resources.agent(agent)
    return {name: made[id(agent)] for name, agent in agents.items() if id(agent) in made}


def unrolled_agents(
    agents: Mapping[str, object], auction: Auction, resources: StepResources, tick: Callable[[], None] = lambda: None
) -> dict[str, UnrolledAgent]:
    """The tabular ones."""
    check_unrolled_size(agents.values(), resources.horizon)
    ruled: dict[int, set[str]] = {}
    for literal in (literal for rule in auction.rules for literals, _ in rule._counts() for literal in literals):
        ruled.setdefault(id(agents.get(literal.agent)), set()).add(literal.action)
    made: dict[int, UnrolledAgent] = {}
    for name, agent in agents.items():
        if isinstance(agent, Agent) and id(agent) not in made:
            tick()
            with located(f"agent {quoted(name)}"):
                made[id(agent)] = UnrolledAgent(agent, resources, ruled.get(id(agent), ()))
    return {name: made[id(agent)] for name, agent in agents.items() if id(agent) in made}

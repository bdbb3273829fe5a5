"""The part of an auction's report on what is scarce."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from distmech.auction.agents.models import Bidder
from distmech.auction.agents.tabular.plans import Plans
from distmech.auction.model import AgentOutcome, Auction, AuctionResult
from distmech.auction.result_checks import given_out
from distmech.auction.simulate import load_on
from distmech.auction.tables import in_words
from distmech.core.table import Table
from distmech.core.tolerances import AT_THE_LIMIT, RESULT_NOISE
from distmech.core.wording import percent
from distmech.output.blocks import (
    heading,
    meter,
    note,
    table,
)

_SHADOW_PRICE = " Shadow price: the rate at which the value rises with the supply. A whole unit may add less."


def scarcity(model: Auction, result: AuctionResult, plans: Plans | None) -> Iterator[str]:
    """The resources, the scarcest first."""
    holders: dict[str, dict[str, float]] = {name: {} for name in model.resources}
    for name, outcome in result.agents.items():
        for resource, amount in outcome.bundle.items():
            if amount:
                holders[resource][name] = amount
    wanted, busy = _wanted(model), {} if plans is None else _busy(plans, result)
    given = given_out(model, result)
    share = {name: given[name] / each.supply if each.supply else 1.0 for name, each in model.resources.items()}
    order = sorted(share, key=lambda name: (-round(share[name], 6), len(holders[name]) - wanted[name]))
    scarce = [name for name in order if share[name] >= 1 - AT_THE_LIMIT and wanted[name]]
    if scarce:
        yield f"Given out in full: {in_words(dict.fromkeys(scarce, 1))}."
    else:
        yield "No resource is given out in full."
    rows = [
        (
            name,
            _whole(model.resources[name].supply),
            _whole(given[name]),
            meter(share[name]),
            wanted[name],
            meter(busy[name]) if name in busy else None,
            result.prices.get(name),
            in_words(dict(sorted(holders[name].items(), key=lambda item: -item[1])), 4),
        )
        for name in order
    ]
    yield table(
        *Table(
            ("resource", "supply", "given out", "share", "wanted by", "busy", "shadow price", "goes to"), rows
        ).filled()
    )
    yield note(
        "Wanted by: the agents with an action or a bid that takes it."
        + " Busy: the share of their time in which holders need it, discounted like rewards." * bool(busy)
        + _SHADOW_PRICE * bool(result.prices)
    )


def _whole(amount: float) -> float:
    return round(amount) if abs(amount - round(amount)) <= RESULT_NOISE * abs(amount) < 1 else amount


def _wanted(model: Auction) -> dict[str, int]:
    wanted = dict.fromkeys(model.resources, 0)
    for agent in model.agents.values():
        lists = [bid.bundle for bid in agent.bids] if isinstance(agent, Bidder) else []
        for part in agent, *getattr(agent, "streams", ()):
            lists += [*getattr(part, "needs", {}).values(), *getattr(part, "consumes", {}).values()]
        for resource in {resource for amounts in lists for resource, amount in amounts.items() if amount}:
            wanted[resource] += 1
    return wanted


def _busy(plans: Plans, result: AuctionResult) -> dict[str, float]:
    """The units that tabular agents need, on average over their time, as a share of those that they hold."""
    needed: dict[str, float] = {}
    held: dict[str, float] = {}
    for number, (name, agent) in enumerate(zip(plans.names, plans.agents, strict=True)):
        times = plans.action_visits(number)
        own: dict[str, float] = {}
        for action in np.flatnonzero(times).tolist():
            for resource, amount in agent.needs.get(agent.mdp.actions[action], {}).items():
                own[resource] = own.get(resource, 0) + amount * times[action] / times.sum()
        for resource, amount in own.items():
            needed[resource] = needed.get(resource, 0) + amount
            held[resource] = held.get(resource, 0) + result.agents[name].bundle.get(resource, 0)
    return {resource: needed[resource] / amount for resource, amount in held.items() if amount}


def capacities(model: Auction, ranked: Mapping[str, AgentOutcome]) -> Iterator[str]:
    """How much of each agent's own limits its bundle takes."""
    rows = []
    for name, outcome in ranked.items():
        agent = model.agents[name]
        for capacity, limit in getattr(agent, "capacity", {}).items():
            load, risk = sum(load_on(capacity, model, outcome)), outcome.risk.get(capacity)
            allowed = getattr(agent, "risk", {}).get(capacity)
            chance = f"{percent(risk.chance)} (at most {percent(risk.at_most)}; {risk.method})" if risk else None
            if load or risk:
                share = meter(load / limit) if limit else None
                bound = None if allowed is None else percent(allowed)
                rows.append((name, capacity, _whole(limit), _whole(load), share, chance, bound))
    if rows:
        yield heading("The agents' own limits")
        yield table(
            *Table(("agent", "capacity", "limit", "taken", "share", "chance of overrun", "allowed"), rows).filled()
        )

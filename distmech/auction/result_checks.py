"""Whether an auction's result belongs to a scenario."""

from __future__ import annotations

import importlib
import math
from types import ModuleType

import numpy as np

from distmech.auction.agents.models import Agent, Bidder, PrivateAgent
from distmech.auction.agents.tabular.plans import Plans
from distmech.auction.model import AgentOutcome, Auction, AuctionResult
from distmech.core.errors import InputError, located, quoted
from distmech.core.tolerances import RESULT_AGREEMENT, RESULT_NOISE
from distmech.output.experiment import check_names


def check(model: Auction, result: AuctionResult) -> None:
    """Bundles must fit the supply and policies their bundles, and each policy must earn what the result says."""
    check_names("agent", model.agents, result.agents)
    for name, agent in model.agents.items():
        outcome = result.agents[name]
        with located(f"agent {quoted(name)}"):
            for resource in *outcome.bundle, *outcome.use, *result.prices:
                if resource not in model.resources:
                    raise InputError(f"resource {quoted(resource)} is in the result but not in the scenario")
            if isinstance(agent, Bidder):
                _check_bid(agent, outcome)
            elif not isinstance(agent, Agent | PrivateAgent):
                factored().check(agent, outcome)
    for resource, amount in given_out(model, result).items():
        if amount > (supply := model.resources[resource].supply) + RESULT_AGREEMENT * max(supply, 1):
            raise InputError(f"it gives out {amount:g} of {quoted(resource)}, and the supply is {supply:g}")
    if (plans := plans_of(model, result)) is not None:
        _check_plans(plans, result)


def given_out(model: Auction, result: AuctionResult) -> dict[str, float]:
    """How much of each resource is in the bundles."""
    given = dict.fromkeys(model.resources, 0.0)
    for outcome in result.agents.values():
        for resource, amount in outcome.bundle.items():
            given[resource] += amount
    return given


def factored() -> ModuleType:
    """What checks and runs the agents whose policies are no tables."""
    return importlib.import_module("distmech.auction.agents.factored.simulate")


def plans_of(model: Auction, result: AuctionResult) -> Plans | None:
    """The tabular agents' plans, if there are any."""
    agents = {name: agent for name, agent in model.agents.items() if isinstance(agent, Agent)}
    return Plans(agents, result.agents) if agents else None


def _check_bid(bidder: Bidder, outcome: AgentOutcome) -> None:
    if outcome.bid is not None and not 0 <= outcome.bid < len(bidder.bids):
        raise InputError(f"it wins its bid number {outcome.bid + 1}, and the scenario lists {len(bidder.bids)}")
    offered = 0.0 if outcome.bid is None else bidder.bids[outcome.bid].value
    if not math.isclose(offered, outcome.value, rel_tol=RESULT_AGREEMENT, abs_tol=RESULT_NOISE):
        raise InputError(f"its bid is worth {offered:.8g} in the scenario, and {outcome.value:.8g} in the result")


def _check_plans(plans: Plans, result: AuctionResult) -> None:
    earned = np.zeros((len(plans.names), 2))
    for account, total, size in plans.totals(plans.visits):
        if account.resource is None:
            earned[account.agent] += total, size
    for number, (name, agent) in enumerate(zip(plans.names, plans.agents, strict=True)):
        outcome, (value, size) = result.agents[name], earned[number]
        with located(f"agent {quoted(name)}"):
            for action in np.flatnonzero(plans.action_visits(number)).tolist():
                for resource, amount in agent.needs.get(agent.mdp.actions[action], {}).items():
                    if amount > outcome.bundle.get(resource, 0) * (1 + RESULT_AGREEMENT):
                        raise InputError(
                            f"its policy takes action {quoted(agent.mdp.actions[action])}, "
                            f"which needs more of {quoted(resource)} than it holds"
                        )
            allowed = RESULT_AGREEMENT * size + RESULT_NOISE + 4 * (outcome.value_error or 0)
            if not agent.utility and agent.target is None and abs(value - outcome.value) > allowed:
                raise InputError(f"its policy earns {value:.8g} in the scenario, and {outcome.value:.8g} in the result")

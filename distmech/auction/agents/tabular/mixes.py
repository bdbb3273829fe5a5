"""The mixes of an agent's features that cannot work, and why."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from distmech.auction.agents.tabular.model import Agent
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.mdp.amounts import use_per_pair
from distmech.mdp.flow import Flow
from distmech.mdp.policy_iteration import EndlessGain, policy_iteration

if TYPE_CHECKING:
    from distmech.auction.model import Resource


def check_stay(agent: Agent, horizon: int | None) -> None:
    """Refuse a stay that does not lie within the horizon."""
    if horizon is None:
        for key in "arrives", "leaves", "final":
            if getattr(agent, key):
                raise InputError(f"{key} must be left out, as the auction has no `horizon`")
    elif agent.arrives >= horizon:
        raise InputError(f"arrives must be a step from 0 to {horizon - 1:,}, not {quoted(agent.arrives)}")
    elif agent.leaves is not None and agent.leaves > horizon:
        raise InputError(f"leaves must be at most the horizon, {horizon:,}, not {quoted(agent.leaves)}")


def check_per_step(agent: Agent, resources: Mapping[str, Resource]) -> None:
    """Refuse a use of a per-step resource that could be read in two ways, or that is negative."""
    for name in (name for name in agent._put_back() if resources[name].per_step):
        cause = "an amount cannot be negative, as nothing is kept for the next step and an agent sells nothing"
        raise InputError(f"{quoted(name)} is limited in each step, so {cause}", "consumes")
    for action, amounts in agent.consumes.items():
        for name in amounts:
            if name in agent.needs.get(action, ()):
                cause = (
                    f"action {quoted(action)} lists {quoted(name)} under `needs` too, which means the same; keep one"
                )
                raise InputError(cause, "consumes")
    for number, stream in enumerate(agent.streams, 1):
        for name in (name for amounts in stream.consumes.values() for name in amounts):
            if resources[name].per_step:
                cause = f"{quoted(name)} is limited in each step, whatever the discount; list it under `needs`"
                raise InputError(cause, f"stream {number}")


def check_mix(agent: Agent, costs: Mapping[str, Mapping[str, float]], required: bool) -> None:
    """`costs` are the resources'. `required` says that a rule may make the agent use an action."""
    mdp = agent.mdp
    every_use = [use_per_pair(mdp, each) for each in (agent.consumes, *(stream.consumes for stream in agent.streams))]
    refilled = [name for uses in every_use for name, use in uses.items() if use.min() < 0]
    for capacity in agent.risk if agent.risk_method != "moments" else ():
        for name in refilled:
            if costs[name].get(capacity):
                raise InputError(
                    f"its use of {quoted(name)} is negative somewhere, and the Markov bound on {quoted(capacity)} "
                    "holds only for use of zero or more; set `risk_method: moments`",
                    "risk",
                )
    needs_an_end = {
        "negative use": refilled,
        "streams": agent.streams,
        "a rule that requires an action": required,
        "the moment method": agent._by_moments,
    }
    if agent._must_end:
        for feature in (name for name, present in needs_an_end.items() if present):
            if not np.isfinite(longest(mdp.flow.folded())).all():
                raise InputError(
                    f"with discount 1, {feature} needs every policy to end, as a loop could be used without limit; "
                    "set a `discount` below 1"
                )
            return


def longest(flow: Flow) -> Floats:
    """From each state, the most steps that any policy expects to take over the pairs whose reward is finite."""
    possible = np.isfinite(flow.reward)
    try:
        counting = replace(flow, reward=np.where(possible, 1.0, -np.inf))
        return policy_iteration(counting, flow.way_out(possible), may_gain=True)[1]
    except EndlessGain:
        return np.full(len(flow.start), np.inf)

"""The mixes of an agent's features that cannot work, and why."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distmech.auction.agents.tabular.model import Agent
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.mdp.flow import Flow
from distmech.mdp.policy_iteration import EndlessGain, policy_iteration


def check_mix(agent: Agent, costs: Mapping[str, Mapping[str, float]], required: bool) -> None:
    """`costs` are the resources'. `required` says that a rule may make the agent use an action."""
    mdp = agent.mdp
    refilled = [name for _, _, uses in agent._ledgers() for name, use in uses.items() if use.min() < 0]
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

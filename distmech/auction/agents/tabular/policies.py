"""Randomised policies, as a weight on each pair, and what they earn and use (Dolgov 2006, 2.11)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.tabular.model import Agent
from distmech.auction.model import AgentOutcome
from distmech.core.arrays import Bools, Floats
from distmech.core.tolerances import PLAN_ROUNDING
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow, mixed
from distmech.mdp.model import MDP
from distmech.mdp.viability import reached_states, viable_pairs


class PolicyValue(NamedTuple):
    """What a policy does and earns: its `visits` by flow and pair, and their worth with a limit on its error."""

    visits: Floats
    value: float
    error: float
    magnitude: float


def rediscounted(mdp: MDP, discount: float) -> Flow:
    """The MDP's flow under another discount."""
    return mdp._flow_under(discount)


def weights_of(agent: Agent, visits: Floats, allowed: Bools | None = None) -> Floats:
    """The policy behind each pair's visits. In a state without any, it takes no resources if it can do without them,
    and otherwise an `allowed` pair. A state with neither has no weights."""
    flow = agent.mdp.flow
    total = np.add.reduceat(visits, flow.first_pair[:-1])
    weights = visits / np.where(total > 0, total, 1)[flow.pair_state]
    if total.all():
        return weights
    free = agent._free_pairs()
    if agent._can_lose:
        choices = [free]
    else:
        usable = [free] if allowed is None else [free, allowed]
        choices = [*(viable_pairs(flow, each, must_end=agent._must_end) for each in usable), *usable]
    lacking = total == 0
    for choice in choices:
        fallback = np.lexsort((-flow.reward, ~choice, flow.pair_state))[flow.first_pair[:-1]]
        if agent._must_end:
            way_out = flow.way_out(choice)
            fallback = np.where(way_out >= 0, way_out, fallback)
        weights[fallback[lacking & choice[fallback]]] = 1
        lacking &= ~choice[fallback]
    return weights


def can_be_followed(agent: Agent, weights: Floats) -> bool:
    """Whether the policy acts in every state that it can reach, and ends from there if it must."""
    flow, taken = agent.mdp.flow, weights > 0
    goes_on = flow.way_out(taken) >= 0 if agent._must_end else np.logical_or.reduceat(taken, flow.first_pair[:-1])
    return bool(goes_on.all() or goes_on[reached_states(flow, taken)].all())


def _chain_under(flow: Flow, weights: Floats) -> Chain:
    if flow.may_loop:
        # Where the policy never goes, it need not end.
        weights = weights * reached_states(flow, weights > 0)[flow.pair_state]
    return Chain(mixed(flow, weights), np.arange(len(flow.start)))


def visits_under(flow: Flow, weights: Floats) -> Floats:
    """The expected visits to each pair. The policy must end from the start."""
    return _chain_under(flow, weights).occupancy()[flow.pair_state] * weights


def totals_under(flow: Flow, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The expected visits to each pair, and for each block its value, a limit on that value's error, and its
    magnitude."""
    chain, first = _chain_under(flow, weights), flow.first_pair[flow.first_state[:-1]]
    visits, evaluation = chain.occupancy()[flow.pair_state] * weights, chain.evaluate()
    magnitude = np.add.reduceat(visits * abs(flow.reward), first)
    # Mixing a state's pairs rounds its chances and its reward once more.
    return visits, evaluation.value, 2 * evaluation.error + PLAN_ROUNDING * magnitude, magnitude


def earnings_of(agent: Agent, weights: Floats) -> PolicyValue:
    """Under all of the agent's discounts, worked out anew from the policy."""
    flows = [replace(rediscounted(agent.mdp, discount), reward=reward) for discount, reward, _ in agent._ledgers()]
    visits, *figures = zip(*(totals_under(flow, weights) for flow in flows), strict=True)
    value, error, magnitude = (float(np.sum(each)) for each in figures)
    return PolicyValue(np.array(visits), value, error, magnitude)


def evaluated(
    agent: Agent, weights: Floats, bundle: Mapping[str, float], earnings: PolicyValue | None = None
) -> AgentOutcome:
    """The outcome of a policy, whose `earnings` may be known already."""
    earnings, used = earnings or earnings_of(agent, weights), dict[str, float]()
    for (_, _, uses), visits in zip(agent._ledgers(), earnings.visits, strict=False):
        for name, use in uses.items():
            used[name] = used.get(name, 0.0) + float(use @ visits)
    return outcome_of(agent.mdp, weights, earnings.value, used, bundle)


def outcome_of(
    mdp: MDP, weights: Floats, value: float, used: Mapping[str, float], bundle: Mapping[str, float]
) -> AgentOutcome:
    taken, policy = weights.nonzero()[0], {state: dict[str, float]() for state in mdp.states}
    columns = mdp.flow.pair_state[taken].tolist(), mdp.pair_action[taken].tolist(), weights[taken].tolist()
    for state, action, weight in zip(*columns, strict=True):
        policy[mdp.states[state]][mdp.actions[action]] = 1 if weight == 1 else weight
    policy = {state: choice for state, choice in policy.items() if choice}
    use = {name: amount for name, amount in used.items() if amount}
    return AgentOutcome(value=value + 0.0, payment=None, bundle=bundle, policy=policy, use=use)


def weights_in(mdp: MDP, policy: Mapping[str, Mapping[str, float]]) -> Floats:
    """The reverse of naming a policy."""
    pairs = zip(mdp.flow.pair_state.tolist(), mdp.pair_action.tolist(), strict=True)
    return np.array([policy.get(mdp.states[state], {}).get(mdp.actions[action], 0) for state, action in pairs], float)

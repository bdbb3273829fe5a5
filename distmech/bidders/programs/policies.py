"""Randomised policies, as a weight on each pair, and what they earn and use (Dolgov 2006, 2.11)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from distmech.model.agents import Agent
from distmech.model.arrays import Floats
from distmech.model.auction import AgentOutcome
from distmech.model.chain import Chain
from distmech.model.flow import Flow
from distmech.model.mdp import MDP


def rediscounted(mdp: MDP, discount: float) -> Flow:
    """The MDP's flow under another discount."""
    if mdp.discount == 0:
        return mdp._flow_under(discount)
    flow, ratio = mdp.flow, discount / mdp.discount
    if ratio == 1:
        return flow
    ending = np.maximum(flow.leak - (1 - mdp.discount), 0) * ratio
    return replace(flow, moves=flow.moves * ratio, leak=1 - discount + ending)


def weights_of(agent: Agent, visits: Floats) -> Floats:
    """The policy behind each pair's visits. In a state that it never reaches, it takes no resources."""
    flow = agent.mdp.flow
    total = np.add.reduceat(visits, flow.first_pair[:-1])
    weights = visits / np.where(total > 0, total, 1)[flow.pair_state]
    if not total.all():
        free = agent._free_pairs()
        if agent.mdp.discount == 1 and agent.mdp.criterion != "average":
            fallback = flow.way_out(free)
        else:
            fallback = np.lexsort((-flow.reward, ~free, flow.pair_state))[flow.first_pair[:-1]]
        weights[fallback[total == 0]] = 1
    return weights


def mixed(flow: Flow, weights: Floats) -> Flow:
    """The flow with one pair in each state: the policy's mixture of the state's own."""
    mixing = sp.csr_array((weights.copy(), np.arange(len(weights)), flow.first_pair.copy()))
    mixing.eliminate_zeros()
    return replace(
        flow,
        first_pair=np.arange(len(flow.start) + 1),
        reward=mixing @ flow.reward,
        moves=sp.csr_array(mixing @ flow.moves),
        leak=mixing @ flow.leak,
    )


def visits_under(flow: Flow, weights: Floats) -> Floats:
    """The expected visits to each pair. The policy must end."""
    chain = mixed(flow, weights)
    return Chain(chain, np.arange(len(flow.start))).occupancy()[flow.pair_state] * weights


def evaluated(agent: Agent, weights: Floats, bundle: Mapping[str, float]) -> AgentOutcome:
    """What a policy earns and uses, under all of the agent's discounts, worked out anew from the policy."""
    mdp, value, used = agent.mdp, 0.0, dict[str, float]()
    for discount, reward, uses in agent._ledgers():
        visits = visits_under(rediscounted(mdp, discount), weights)
        value += float(reward @ visits)
        for name, use in uses.items():
            used[name] = used.get(name, 0.0) + float(use @ visits)
    return outcome_of(mdp, weights, value, used, bundle)


def outcome_of(
    mdp: MDP, weights: Floats, value: float, used: Mapping[str, float], bundle: Mapping[str, float]
) -> AgentOutcome:
    taken, policy = weights.nonzero()[0], {state: dict[str, float]() for state in mdp.states}
    columns = mdp.flow.pair_state[taken].tolist(), mdp.pair_action[taken].tolist(), weights[taken].tolist()
    for state, action, weight in zip(*columns, strict=True):
        policy[mdp.states[state]][mdp.actions[action]] = 1 if weight == 1 else weight
    use = {name: amount for name, amount in used.items() if amount}
    return AgentOutcome(value=value + 0.0, payment=None, bundle=bundle, policy=policy, use=use)


def weights_in(mdp: MDP, policy: Mapping[str, Mapping[str, float]]) -> Floats:
    """The reverse of naming a policy."""
    pairs = zip(mdp.flow.pair_state.tolist(), mdp.pair_action.tolist(), strict=True)
    return np.array([policy[mdp.states[state]].get(mdp.actions[action], 0) for state, action in pairs], float)

"""An agent's linear program with its open kits fixed: solving it, and checking someone else's solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from distmech.bidders.tabular import TabularBids
from distmech.model.arrays import Bools, Floats, Ints
from distmech.model.chain import Chain
from distmech.model.policy_iteration import policy_iteration
from distmech.optimize.certificate import TOLERANCE, Condition, require, require_array

Choices = NDArray[np.int32]
"""Policies end to end: for each state, the number of the chosen pair among that state's own."""


@dataclass(frozen=True)
class Plans:
    """Primal/dual pairs of several programs, state by state and end to end.

    The primal solution puts a state's whole `occupancy` on the pair that `policy` chooses. `values` is the dual.
    """

    policy: Choices
    occupancy: Floats
    values: Floats

    @staticmethod
    def join(parts: Sequence[Plans]) -> Plans:
        return Plans(
            np.concatenate([part.policy for part in parts]),
            np.concatenate([part.occupancy for part in parts]),
            np.concatenate([part.values for part in parts]),
        )


@dataclass(frozen=True)
class Worth:
    """What plans show, for each program."""

    bound: Floats
    """No policy of the allowed kits earns more."""
    use: Floats
    """Program × kit: the occupancy, which is above zero for every kit that the plan could ever need."""


def solve_plans(bids: TabularBids, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Plans, Worth]:
    """Solve each agent's MDP over its `allowed` kits, starting from as much of the `warm` policy as is allowed."""
    flow, states, place = bids.restricted(agent, allowed)
    first = flow.first_pair[:-1]
    policy, fallback = first + warm, first + bids.fallback[states]
    policy = np.where(flow.reward[policy] > -np.inf, policy, fallback)
    if flow.may_loop:
        endless = flow.per_block(Chain(flow, policy).endless().astype(float)) > 0
        policy = np.where(endless[flow.state_block], fallback, policy)
    policy, values = policy_iteration(flow, policy)
    occupancy = Chain(flow, policy).occupancy()
    use = np.bincount(place[policy], occupancy, allowed.size).astype(float).reshape(allowed.shape)
    return Plans((policy - first).astype(np.int32), occupancy, values), Worth(flow.per_block(flow.start * values), use)


def check_plans(bids: TabularBids, agent: Ints, allowed: Bools, plans: Plans, *, strict: bool = True) -> Worth:
    """Accept plans only if they prove their own optimality, by products alone. Raises Rejected otherwise.

    The bounds are charged for the dual's residual, so they hold even when `strict` is off and it may be large.
    """
    flow, _, place = bids.restricted(agent, allowed)
    require(type(plans) is Plans, Condition.SHAPE)
    for array, kind in (plans.policy, np.int32), (plans.occupancy, np.float64), (plans.values, np.float64):
        require_array(array, kind, flow.start.shape)
    policy, occupancy, values = flow.first_pair[:-1] + plans.policy, plans.occupancy, plans.values
    require(plans.policy.min() >= 0 and (policy < flow.first_pair[1:]).all(), Condition.SHAPE)

    # Primal feasibility. Where the plan goes is checked exactly: no chance is so small that it may be left out.
    chain, visited, reward = Chain(flow, policy), occupancy > 0, flow.reward[policy]
    require(occupancy.min() >= 0 and reward.min() > -np.inf and not chain.endless().any(), Condition.PRIMAL)
    require(visited[flow.start > 0].all() and (visited[chain.head] >= visited[chain.tail]).all(), Condition.PRIMAL)
    inflow = flow.start + np.bincount(chain.head, chain.weight * occupancy[chain.tail], len(policy))
    balanced = flow.per_block(abs(inflow - occupancy)) <= TOLERANCE.flow * bids.horizon[agent]
    require(balanced.all() or not strict, Condition.PRIMAL)

    # Dual feasibility: no allowed pair does better than the values say.
    advantage = flow.moves @ values
    advantage += flow.reward
    advantage -= values[flow.pair_state]
    sizes = abs(values)
    suspects = (advantage > TOLERANCE.rounding * sizes[flow.pair_state]).nonzero()[0]
    excess = np.zeros(len(agent))
    if len(suspects):
        noise = TOLERANCE.rounding * (abs(flow.reward[suspects]) + (flow.moves @ sizes)[suspects])
        np.maximum.at(excess, flow.state_block[flow.pair_state[suspects]], advantage[suspects] - noise)
    charge = excess * bids.horizon[agent]
    allowance = TOLERANCE.duality * (flow.per_block(occupancy * abs(reward)) + bids.least_reward[agent])
    require((charge <= allowance).all() or not strict, Condition.DUAL)

    # Complementary slackness: every pair that the plan can reach is tight, however small its occupancy.
    ahead = np.bincount(chain.tail, chain.weight * sizes[chain.head], len(policy))
    slack = (-advantage[policy] - TOLERANCE.rounding * (abs(reward) + ahead)) * visited
    tight = np.maximum.reduceat(slack, flow.first_state[:-1]) * bids.horizon[agent] <= allowance
    require(tight.all() or not strict, Condition.SLACKNESS)

    use = np.bincount(place[policy], occupancy, allowed.size).astype(float).reshape(allowed.shape)
    return Worth(flow.per_block(flow.start * values) + charge, use)

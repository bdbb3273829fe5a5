"""The bids of agents with tabular MDPs. With its open kits fixed, such an agent's program is a plain MDP."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmech.bidders.bids import Bids, Choices, Plans, Worth, kit_arrays, kit_numbers
from distmech.bidders.goods import Goods
from distmech.bidders.horizon import horizon
from distmech.model.arrays import Bools, Floats, Ints
from distmech.model.auction import Agent
from distmech.model.chain import Chain
from distmech.model.flow import Flow
from distmech.model.policy_iteration import policy_iteration
from distmech.optimize.certificate import TOLERANCE, Condition, require


@dataclass(frozen=True, kw_only=True)
class TabularBids(Bids):
    """A plan's `policy` numbers the chosen pair among its state's own."""

    flow: Flow
    """A block for each agent, with self-loops folded."""
    pair_kit: Ints

    def solve(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Plans, Worth]:
        flow, states, place = self._restricted(agent, allowed)
        first = flow.first_pair[:-1]
        policy, fallback = first + warm, first + self.fallback[states]
        policy = np.where(flow.reward[policy] > -np.inf, policy, fallback)
        if flow.may_loop:
            endless = flow.per_block(Chain(flow, policy).endless().astype(float)) > 0
            policy = np.where(endless[flow.state_block], fallback, policy)
        policy, values = policy_iteration(flow, policy)
        occupancy = Chain(flow, policy).occupancy()
        use = np.bincount(place[policy], occupancy, allowed.size).astype(float).reshape(allowed.shape)
        return Plans((policy - first).astype(np.int32), occupancy, values), Worth(
            flow.per_block(flow.start * values), use
        )

    def check(self, agent: Ints, allowed: Bools, plans: Plans, *, strict: bool = True) -> Worth:
        self.require_shape(agent, plans)
        flow, _, place = self._restricted(agent, allowed)
        policy, occupancy, values = flow.first_pair[:-1] + plans.policy, plans.occupancy, plans.values
        require(plans.policy.min() >= 0 and (policy < flow.first_pair[1:]).all(), Condition.SHAPE)

        # Primal feasibility. Where the plan goes is checked exactly: no chance is so small that it may be left out.
        chain, visited, reward = Chain(flow, policy), occupancy > 0, flow.reward[policy]
        require(occupancy.min() >= 0 and reward.min() > -np.inf and not chain.endless().any(), Condition.PRIMAL)
        require(visited[flow.start > 0].all() and (visited[chain.head] >= visited[chain.tail]).all(), Condition.PRIMAL)
        inflow = flow.start + np.bincount(chain.head, chain.weight * occupancy[chain.tail], len(policy))
        balanced = flow.per_block(abs(inflow - occupancy)) <= TOLERANCE.flow * self.horizon[agent]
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
        charge = excess * self.horizon[agent]
        allowance = self.allowance(flow.per_block(occupancy * abs(reward)))
        require((charge <= allowance).all() or not strict, Condition.DUAL)

        # Complementary slackness: every pair that the plan can reach is tight, however small its occupancy.
        ahead = np.bincount(chain.tail, chain.weight * sizes[chain.head], len(policy))
        slack = (-advantage[policy] - TOLERANCE.rounding * (abs(reward) + ahead)) * visited
        tight = np.maximum.reduceat(slack, flow.first_state[:-1]) * self.horizon[agent] <= allowance
        require(tight.all() or not strict, Condition.SLACKNESS)

        use = np.bincount(place[policy], occupancy, allowed.size).astype(float).reshape(allowed.shape)
        return Worth(flow.per_block(flow.start * values) + charge, use)

    def _restricted(self, agent: Ints, allowed: Bools) -> tuple[Flow, Ints, Ints]:
        """A block for each agent, with only the `allowed` kits; each state's number here; and each pair's place
        in `allowed`, flattened."""
        part, states, pairs = self.flow.select(agent)
        pair_count = np.diff(part.first_pair[part.first_state])
        place = self.pair_kit[pairs] + (np.arange(len(agent)) * self.kits).repeat(pair_count)
        part.reward[~allowed.ravel()[place]] = -np.inf
        return part, states, place


def stack_bids(agents: Sequence[Agent], goods: Goods) -> TabularBids:
    kits, examples = zip(*(kit_numbers(agent, agent.mdp.actions) for agent in agents), strict=True)
    pair_kits = [np.array(kit)[agent.mdp.pair_action] for agent, kit in zip(agents, kits, strict=True)]
    plain = Flow.stack([agent.mdp.flow for agent in agents])
    flow, pair_kit = plain.folded(), np.concatenate(pair_kits)
    return TabularBids(
        **kit_arrays(agents, examples, goods),
        flow=flow,
        pair_kit=pair_kit,
        first_state=flow.first_state,
        columns=np.diff(flow.first_pair[flow.first_state]),
        fallback=_fallback(flow, pair_kit == 0) - flow.first_pair[:-1],
        horizon=np.array([horizon(agent.mdp, kit == 0).steps for agent, kit in zip(agents, pair_kits, strict=True)]),
        least_reward=_least_reward(plain),
    )


def _fallback(flow: Flow, free: Bools) -> Ints:
    """The free pair with the best reward, or where that might never end, a way out."""
    reward = np.where(free, flow.reward, -np.inf)
    best = (reward == np.maximum.reduceat(reward, flow.first_pair[:-1])[flow.pair_state]).nonzero()[0]
    greedy: Ints = best[np.searchsorted(best, flow.first_pair[:-1])]
    if not flow.may_loop:
        return greedy
    may_loop = np.minimum.reduceat(flow.leak, flow.first_pair[flow.first_state[:-1]]) == 0
    return np.where(may_loop[flow.state_block], flow.way_out(np.isfinite(reward)), greedy)


def _least_reward(flow: Flow) -> Floats:
    size = np.where(flow.reward == 0, np.inf, abs(flow.reward))
    least = np.minimum.reduceat(size, flow.first_pair[flow.first_state[:-1]])
    return np.where(least < np.inf, least, 0.0)

"""The bids of agents with tabular MDPs. With its open need sets fixed, such an agent's program is a plain MDP."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from distmech.auction.agents.held.bids import Bids, Choices, Plans, Worth, need_set_arrays, need_set_numbers
from distmech.auction.linking import LinkingConstraints
from distmech.auction.model import Agent
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import (
    DATA_ROUNDINGS,
    FLOW_RESIDUAL,
    IMPROVEMENT,
    PRICING_ERROR,
    RESIDUAL_ROUNDING,
    UNIT_ROUNDOFF,
)
from distmech.mdp.chain import Chain, Evaluation
from distmech.mdp.flow import Flow
from distmech.mdp.horizon import horizon
from distmech.mdp.loops import reachable_states
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.refinement import refined_policy, upper_bounds
from distmech.optimize.certificate import Condition, require
from distmech.optimize.running import Deadline

_NO_BOUND = 1e140
"""Stands for infinity where sums and products must stay finite. No value comes near it."""


@dataclass(frozen=True, kw_only=True)
class TabularBids(Bids):
    """A plan's `policy` numbers the chosen pair among its state's own."""

    flow: Flow
    """A block for each agent, with self-loops folded."""
    pair_need_set: Ints

    def solve(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Plans, Worth]:
        flow, place, policy, values, occupancy = self._optimal(agent, allowed, warm)
        use = np.bincount(place[policy], occupancy, allowed.size).astype(float).reshape(allowed.shape)
        plans = Plans((policy - flow.first_pair[:-1]).astype(np.int32), occupancy, values)
        return plans, Worth(flow.per_block(flow.start * values), use)

    def _selected(self, agents: Ints) -> dict[str, Any]:
        flow, _, pairs = self.flow.select(agents)
        return {"flow": flow, "pair_need_set": self.pair_need_set[pairs]}

    def _joined(self, other: Self) -> dict[str, Any]:
        return {
            "flow": Flow.stack([self.flow, other.flow]),
            "pair_need_set": np.append(self.pair_need_set, other.pair_need_set),
        }

    def best_policies(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Choices, Evaluation]:
        """As `solve` and then `evaluate`, for the auctioneer's own use, which needs no check."""
        flow, _, policy, _, occupancy = self._optimal(agent, allowed, warm)
        return (policy - flow.first_pair[:-1]).astype(np.int32), Chain(flow, policy).evaluate(occupancy)

    def _optimal(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Flow, Ints, Ints, Floats, Floats]:
        """The flow and the places from `_restricted`, and the best policy with its values and its occupancy."""
        flow, states, place = self._restricted(agent, allowed)
        policy, values = policy_iteration(flow, self._first_policy(flow, states, warm), tick=Deadline(math.inf).tick)
        occupancy = Chain(flow, policy).occupancy()
        earned = occupancy * abs(flow.reward[policy])
        # Policy iteration passes over a gain that is within the values' rounding, and may do so at every step.
        doubtful = self._charges(agent, flow, values, IMPROVEMENT * abs(values), earned)[1]
        if len(doubtful):
            part, some, pairs = flow.select(doubtful)
            refined, values[some] = refined_policy(part, policy[some] - flow.first_pair[some] + part.first_pair[:-1])
            policy[some], occupancy[some] = pairs[refined], Chain(part, refined).occupancy()
        return flow, place, policy, values, occupancy

    def within(self, agent: Ints, allowed: Bools, policies: Choices) -> Choices:
        """The policies, with the fallback wherever they are not allowed."""
        flow, states, _ = self._restricted(agent, allowed)
        return (self._first_policy(flow, states, policies) - flow.first_pair[:-1]).astype(np.int32)

    def evaluate(self, agent: Ints, plans: Plans) -> Evaluation:
        return self.evaluate_policies(agent, plans.policy)

    def evaluate_policies(self, agent: Ints, policies: Choices) -> Evaluation:
        """What a policy for each of these agents earns."""
        flow = self.flow.select(agent)[0]
        return Chain(flow, flow.first_pair[:-1] + policies).evaluate()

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
        balanced = flow.per_block(abs(inflow - occupancy)) <= FLOW_RESIDUAL * self.horizon[agent]
        require(balanced.all() or not strict, Condition.PRIMAL)

        # Dual feasibility: no allowed pair does better than the values say.
        advantage = flow.moves @ values
        advantage += flow.reward
        advantage -= values[flow.pair_state]
        sizes, earned = abs(values), occupancy * abs(reward)
        ahead = np.bincount(chain.tail, chain.weight * sizes[chain.head], len(policy))
        allowance = self.allowance(flow.per_block(earned))
        suspects = (advantage > 0).nonzero()[0]
        excess = np.zeros(len(policy))
        np.maximum.at(excess, flow.pair_state[suspects], advantage[suspects])
        suspects = suspects[advantage[suspects] > RESIDUAL_ROUNDING * sizes[flow.pair_state[suspects]]]
        if strict and len(suspects):
            noise = RESIDUAL_ROUNDING * (abs(flow.reward[suspects]) + (flow.moves @ sizes)[suspects])
            block = flow.state_block[flow.pair_state[suspects]]
            violation = (advantage[suspects] - noise) * self.horizon[agent[block]]
            require((violation <= allowance[block]).all(), Condition.DUAL)

        # Complementary slackness: every pair that the plan can reach is tight, however small its occupancy.
        slack = (-advantage[policy] - RESIDUAL_ROUNDING * (abs(reward) + ahead)) * visited
        tight = np.maximum.reduceat(slack, flow.first_state[:-1]) * self.horizon[agent] <= allowance
        require(tight.all() or not strict, Condition.SLACKNESS)

        # The bound. Where charging each step for the residual and the rounding would spoil it, the auctioneer refines
        # the dual solution itself.
        charges, doubtful = self._charges(agent, flow, values, excess + self._rounding * sizes, earned)
        bound = flow.per_block(flow.start * values) + charges
        if len(doubtful):
            part, some, _ = flow.select(doubtful)
            refined = upper_bounds(part, policy[some] - flow.first_pair[some] + part.first_pair[:-1])
            bound[doubtful] = np.minimum(np.minimum(bound[doubtful], refined), _NO_BOUND)
        use = np.bincount(place[policy], occupancy, allowed.size).astype(float).reshape(allowed.shape)
        return Worth(bound, use)

    def _charges(self, agent: Ints, flow: Flow, values: Floats, error: Floats, earned: Floats) -> tuple[Floats, Ints]:
        """What each block's bound must be charged if a step from each state may gain its `error`, and the blocks where
        that is too much beside what the plan has `earned`."""
        first, enough = flow.first_state[:-1], PRICING_ERROR * flow.per_block(earned)
        steps = np.where(self.horizon_proved[agent], self.horizon[agent] + 1, _NO_BOUND)
        charges = np.maximum.reduceat(error, first) * steps
        if (charges > enough).any():
            # A pair that loses more than all later errors could give back leads nowhere that matters.
            least_leak = np.minimum.reduceat(flow.leak, flow.first_pair[first])[flow.state_block[flow.pair_state]]
            largest = np.maximum.reduceat(error, first)[flow.state_block[flow.pair_state]]
            loss = np.minimum(values[flow.pair_state] - flow.reward - flow.moves @ values, _NO_BOUND)
            matters = (flow.reward > -np.inf) & (loss * least_leak <= 2 * largest)
            smaller = np.maximum.reduceat(error * reachable_states(flow, matters), first) * steps
            charges = np.where(charges > enough, smaller, charges)
        return charges, (charges > enough).nonzero()[0]

    @cached_property
    def _rounding(self) -> float:
        """The rounding of an advantage, as a share of the largest value. Only a reward of at most twice that size can
        leave the advantage near zero."""
        return float(UNIT_ROUNDOFF * (3 * DATA_ROUNDINGS + 6 + 4 * np.diff(self.flow.moves.indptr).max()))

    def _first_policy(self, flow: Flow, states: Ints, warm: Choices) -> Ints:
        """A policy that is allowed and ends: `warm` as far as it is both."""
        first = flow.first_pair[:-1]
        policy, fallback = first + warm, first + self.fallback[states]
        policy = np.where(flow.reward[policy] > -np.inf, policy, fallback)
        if flow.may_loop:
            endless = flow.per_block(Chain(flow, policy).endless().astype(float)) > 0
            policy = np.where(endless[flow.state_block], fallback, policy)
        return policy

    def _restricted(self, agent: Ints, allowed: Bools) -> tuple[Flow, Ints, Ints]:
        """A block for each agent, with only the `allowed` need sets; each state's number here; and each pair's place
        in `allowed`, flattened."""
        part, states, pairs = self.flow.select(agent)
        pair_count = np.diff(part.first_pair[part.first_state])
        place = self.pair_need_set[pairs] + (np.arange(len(agent)) * self.need_sets).repeat(pair_count)
        np.putmask(part.reward, ~allowed.ravel()[place], -np.inf)
        return part, states, place


def stack_bids(agents: Sequence[Agent], linking: LinkingConstraints) -> TabularBids:
    need_sets, examples = zip(*(need_set_numbers(agent, agent._activities.names) for agent in agents), strict=True)
    pair_need_sets = [
        np.array(need_set)[agent._activities.of_pair] for agent, need_set in zip(agents, need_sets, strict=True)
    ]
    plain = Flow.stack([agent.mdp.flow for agent in agents])
    flow, pair_need_set = plain.folded(), np.concatenate(pair_need_sets)
    horizons = [horizon(agent.mdp, need_set == 0) for agent, need_set in zip(agents, pair_need_sets, strict=True)]
    return TabularBids(
        **need_set_arrays(agents, examples, linking),
        flow=flow,
        pair_need_set=pair_need_set,
        first_state=flow.first_state,
        columns=np.diff(flow.first_pair[flow.first_state]),
        fallback=_fallback(flow, pair_need_set == 0) - flow.first_pair[:-1],
        horizon=np.array([each.steps for each in horizons]),
        horizon_proved=np.array([each.proved for each in horizons]),
        least_reward=least_rewards(plain),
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


def least_rewards(flow: Flow) -> Floats:
    size = np.where(flow.reward == 0, np.inf, abs(flow.reward))
    least = np.minimum.reduceat(size, flow.first_pair[flow.first_state[:-1]])
    return np.where(least < np.inf, least, 0.0)

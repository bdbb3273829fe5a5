"""The bids of tabular agents that earn a long-run average. With its open need sets fixed, each is a plain MDP too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmech.auction.agents.held.bids import Choices, Plans, Worth, need_set_arrays, need_set_numbers
from distmech.auction.agents.held.tabular import TabularBids, least_rewards
from distmech.auction.linking import LinkingConstraints
from distmech.auction.model import Agent
from distmech.core.arrays import Bools, Ints, sum_by
from distmech.core.tolerances import FLOW_RESIDUAL, PRICING_ERROR, VANISHING_LEAK
from distmech.mdp.chain import Chain, Evaluation
from distmech.mdp.flow import Flow
from distmech.mdp.gains import best_gains, evaluate_gains, gain_bounds
from distmech.mdp.vanishing_discount import gain_bracket, nearly_undiscounted
from distmech.optimize.certificate import Condition, require
from distmech.optimize.running import Deadline


@dataclass(frozen=True, kw_only=True)
class AverageBids(TabularBids):
    """`flow` keeps its self-loops and has no leak. A plan's `values` are its bias.

    Its `occupancy` is each state's share of the steps under a discount that nearly vanishes, so that it is above zero
    in the states that the plan only passes through, whose actions need their resources too.
    """

    def solve(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Plans, Worth]:
        flow, states, place = self._restricted(agent, allowed)
        policy, bias, gain, _ = best_gains(flow, self._first_policy(flow, states, warm), tick=Deadline(math.inf).tick)
        occupancy = VANISHING_LEAK * Chain(nearly_undiscounted(flow), policy).occupancy()
        plans = Plans((policy - flow.first_pair[:-1]).astype(np.int32), occupancy, bias)
        return plans, Worth(gain, sum_by(place[policy], occupancy, allowed.size).reshape(allowed.shape))

    def best_policies(self, agent: Ints, allowed: Bools, warm: Choices) -> tuple[Choices, Evaluation]:
        policies = self.solve(agent, allowed, warm)[0].policy
        return policies, self.evaluate_policies(agent, policies)

    def evaluate_policies(self, agent: Ints, policies: Choices) -> Evaluation:
        flow = self.flow.select(agent)[0]
        return evaluate_gains(flow, flow.first_pair[:-1] + policies)

    def check(self, agent: Ints, allowed: Bools, plans: Plans, *, strict: bool = True) -> Worth:
        self.require_shape(agent, plans)
        flow, _, place = self._restricted(agent, allowed)
        policy, occupancy = flow.first_pair[:-1] + plans.policy, plans.occupancy
        require(plans.policy.min() >= 0 and (policy < flow.first_pair[1:]).all(), Condition.SHAPE)

        # Primal feasibility. Where the plan goes is checked exactly: no chance is so small that it may be left out.
        chain = Chain(flow, policy)
        require(occupancy.min() >= 0 and flow.reward[policy].min() > -np.inf, Condition.PRIMAL)
        require(((occupancy > 0) == chain.reached()).all(), Condition.PRIMAL)
        moved = sum_by(chain.head, chain.weight * occupancy[chain.tail], len(policy))
        inflow = VANISHING_LEAK * flow.start + (1 - VANISHING_LEAK) * moved
        require((flow.per_block(abs(inflow - occupancy)) <= FLOW_RESIDUAL).all() or not strict, Condition.PRIMAL)

        # With the greatest advantage as its gain, any bias is dual feasible. Complementary slackness asks that every
        # pair which the plan can reach has that advantage, however small its occupancy.
        bracket = gain_bracket(flow, policy, plans.values)
        bound, loose = bracket.upper, np.flatnonzero(~bracket.within(PRICING_ERROR))
        if len(loose):
            # An agent may say that it has no such bias. The auctioneer then proves the bound, and values the policy.
            part, some, _ = flow.select(loose)
            require(not (strict and plans.values[some].any()), Condition.SLACKNESS)
            own = part.first_pair[:-1] + plans.policy[some]
            bound[loose] = np.minimum(bound[loose], gain_bounds(part, own, Deadline(math.inf).tick))
            if strict:
                earned = evaluate_gains(part, own)
                require((bound[loose] - earned.value <= self.allowance(earned.magnitude)).all(), Condition.SLACKNESS)
        return Worth(bound, sum_by(place[policy], occupancy, allowed.size).reshape(allowed.shape))

    def _first_policy(self, flow: Flow, states: Ints, warm: Choices) -> Ints:
        """`warm` as far as it is allowed. No policy needs to end."""
        first = flow.first_pair[:-1]
        return np.where(flow.reward[first + warm] > -np.inf, first + warm, first + self.fallback[states])


def stack_average_bids(agents: Sequence[Agent], linking: LinkingConstraints) -> AverageBids:
    need_sets, examples = zip(*(need_set_numbers(agent, agent._activities.names) for agent in agents), strict=True)
    flow = Flow.stack([agent.mdp.flow for agent in agents])
    pair_need_set = np.concatenate(
        [np.array(own)[agent._activities.of_pair] for agent, own in zip(agents, need_sets, strict=True)]
    )
    greedy = np.lexsort((-flow.reward, pair_need_set > 0, flow.pair_state))[flow.first_pair[:-1]]
    return AverageBids(
        **need_set_arrays(agents, examples, linking),
        flow=flow,
        pair_need_set=pair_need_set,
        first_state=flow.first_state,
        columns=np.diff(flow.first_pair[flow.first_state]),
        fallback=greedy - flow.first_pair[:-1],
        horizon=np.ones(len(agents)),
        horizon_proved=np.ones(len(agents), bool),
        least_reward=least_rewards(flow),
    )

"""Agents that only consume, under the average reward (Dolgov 2006, section 4.5).

Where all policies end up in one end component, the best gain is the same from every state. The agent's plans are then
just the frequencies that balance, and a bias alone is a dual solution.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.agents.tabular.averages import average_policy, long_run_flows, review_average
from distmech.auction.agents.tabular.consumer_oracle import ConsumerOracle
from distmech.auction.agents.tabular.consumers import Consumers, stacked
from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.policies import weights_of
from distmech.auction.columns import Columns
from distmech.auction.linking import LinkingConstraints
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Evaluated
from distmech.core.arrays import Bools, Floats, Ints, sum_by
from distmech.core.tolerances import FLOW_RESIDUAL, LP_ACCURACY, LP_DUALITY, POLICY_ROOM
from distmech.mdp.flow import Flow
from distmech.mdp.gains import best_gains, gain_bounds, stationary_shares
from distmech.mdp.loops import end_components, sole_end_component, way_to
from distmech.mdp.vanishing_discount import gain_bracket
from distmech.optimize.certificate import Condition, require
from distmech.optimize.running import Deadline


@dataclass(frozen=True)
class AverageConsumers(Consumers):
    """`flow` keeps its self-loops, and starts everywhere in each agent's end component. A column is a frequency."""

    def best(self, flow: Flow, policy: Ints, agents: Ints) -> tuple[Ints, Floats, Floats]:
        return best_gains(flow, policy, self.least_reward[agents], Deadline(math.inf).tick)[:3]

    def occupancy(self, flow: Flow, policy: Ints) -> Floats:
        return stationary_shares(flow, policy)

    def balances(self, primal: Floats) -> bool:
        flow = self.flow
        shares = np.add.reduceat(primal, flow.first_pair[:-1])
        residual = flow.per_block(abs(shares - primal @ flow.moves)) + abs(flow.per_block(shares) - 1)
        return bool((residual <= FLOW_RESIDUAL).all() and not shares[flow.start == 0].any())

    def bounds(self, priced: Flow, size: Floats, values: Floats, earned: Floats, scale: Floats, strict: bool) -> Floats:
        """With the greatest advantage as its gain, any bias is dual feasible. An agent that has none says so by
        zeros."""
        greedy = np.lexsort((-(priced.reward + priced.moves @ values), priced.pair_state))[priced.first_pair[:-1]]
        bound, has_bias = gain_bracket(priced, greedy, values).upper, priced.per_block(abs(values)) > 0
        require(not strict or (bound - earned <= LP_DUALITY * scale)[has_bias].all(), Condition.SLACKNESS)
        if len(loose := np.flatnonzero(bound - earned > LP_ACCURACY * scale)):
            part, states, _ = priced.select(loose)
            policy = part.first_pair[:-1] + (greedy - priced.first_pair[:-1])[states]
            bound[loose] = np.minimum(bound[loose], gain_bounds(part, policy, Deadline(math.inf).tick))
        require(not strict or (abs(bound - earned) <= LP_DUALITY * scale).all(), Condition.SLACKNESS)
        return bound


class AverageConsumerOracle(ConsumerOracle):
    def stack(self, uses: Sequence[dict[str, Floats]], linking: LinkingConstraints) -> Consumers:
        flows = [agent.mdp.flow for agent in self._agents]
        lasting = [states / states.sum() for flow in flows if (states := sole_end_component(flow)) is not None]
        flow = replace(Flow.stack(flows), start=np.concatenate(lasting))
        unit, horizon = np.ones(len(flow.reward)), np.ones(len(flows))
        return stacked(AverageConsumers, self._agents, uses, linking, flow, unit, horizon)

    def review(
        self, planned: Columns, evaluated: Evaluated, outcomes: list[AgentOutcome]
    ) -> tuple[str | None, list[str]]:
        names = [self._dispatcher.roster.names[agent] for agent in planned.agent.tolist()]
        return review_average(names, planned.value, evaluated.columns.value, evaluated.magnitude, outcomes)

    def _evaluated(self, columns: Columns) -> Evaluated:
        figures, bundles = np.zeros((3, len(columns))), np.zeros(columns.bundle.shape)
        policies = len(self._policies) + np.arange(len(columns))
        for at, place in enumerate(self.members.searchsorted(columns.agent).tolist()):
            own, steady = self._stack.select(np.array([place])), self._visits(columns[at : at + 1])
            agent = self._agents[place]
            followed = average_policy(agent, np.array([steady, _leading_flow(agent, steady)]), ())
            self._policies.append(steady if followed is None else followed[0])
            if followed is None or followed[1].visits[0] @ own.load > own.limit[0] * (1 + POLICY_ROOM):
                figures[0, at] = -np.inf
                continue
            visits, value, error, magnitude = followed[1]
            figures[:, at], bundles[at] = (value, magnitude, error), visits[0] @ own.use
        return Evaluated(Columns(columns.agent, bundles, figures[0], policies), figures[1], figures[2])


def _leading_flow(agent: Agent, steady: Floats) -> Floats:
    """A flow from the start that brings each closed class of these frequencies its share."""
    flow, taken = agent.mdp.flow, steady > 0
    closed_class = end_components(flow, taken)[1][flow.pair_state]
    classes = np.unique(closed_class[taken])
    if len(classes) == 1:
        return _way_in(agent, taken, taken & False)
    leading = np.zeros(len(steady))
    for each in classes.tolist():
        own = taken & (closed_class == each)
        weights = weights_of(agent, np.where(closed_class == each, steady, _way_in(agent, own, taken & ~own)))
        leading += steady[own].sum() * long_run_flows(flow, weights)[0][1]
    return leading


def _way_in(agent: Agent, wanted: Bools, others: Bools) -> Floats:
    """A policy's weights that lead to the `wanted` pairs: if it can, past the `others`, and then without resources."""
    flow = agent.mdp.flow
    avoiding = flow.moves @ sum_by(flow.pair_state, others) == 0
    way = np.full(len(flow.start), -1)
    for allowed in avoiding & agent._free_pairs(), avoiding, avoiding | True:
        way = np.where(way >= 0, way, way_to(flow, wanted, allowed))
    return sum_by(way[way >= 0], np.ones(np.count_nonzero(way >= 0)), len(wanted))

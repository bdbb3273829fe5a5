"""Agents that only consume divisible resources, under one capacity at most (Dolgov 2006, 5.14).

At given prices such an agent's program is an MDP with one more row. With a toll on that row it is a plain MDP, and
the right toll makes two policies tie, one over the capacity and one under it. So policy iteration solves it, for all
the agents at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.tabular.flows import repeats
from distmech.auction.linking import LinkingConstraints
from distmech.auction.model import Agent
from distmech.core.arrays import Floats, Ints, Sparse, offsets, owners, spans
from distmech.core.tolerances import FLOW_RESIDUAL, LP_ACCURACY, LP_DUALITY, NET_ZERO, PLAN_ROUNDING, RESIDUAL_ROUNDING
from distmech.mdp.chain import Chain
from distmech.mdp.flow import Flow, discount_leak
from distmech.mdp.policy_iteration import policy_iteration
from distmech.mdp.refinement import refined_policy, upper_bounds
from distmech.mdp.viability import reached_states
from distmech.optimize.certificate import Condition, require, require_array
from distmech.optimize.program import Infeasible, PrimalDual
from distmech.runtime.fault_injection import Change, Solve

_MOST_TOLLS = 100


@dataclass(frozen=True)
class Consumers:
    """`flow` has a block for each agent, with self-loops folded, so that a column stands for `unit` visits."""

    flow: Flow
    unit: Floats
    use: Sparse
    """Pair × link."""
    load: Floats
    limit: Floats
    horizon: Floats
    least_reward: Floats
    free: Ints
    """A policy that uses nothing, by each pair's place in its state."""

    def free_only(self) -> Consumers:
        """With no room to use anything."""
        return replace(self, load=self.use.sum(axis=1), limit=0 * self.limit)

    def states_of(self, agents: Ints) -> Ints:
        return spans(self.flow.first_state[agents], np.diff(self.flow.first_state)[agents])

    def select(self, agents: Ints) -> Consumers:
        if np.array_equal(agents, np.arange(len(self.limit))):
            return self
        flow, states, pairs = self.flow.select(agents)
        own = self.limit[agents], self.horizon[agents], self.least_reward[agents]
        return Consumers(flow, self.unit[pairs], self.use[pairs], self.load[pairs], *own, self.free[states])

    def joined(self, other: Consumers) -> Consumers:
        names = "unit", "load", "limit", "horizon", "least_reward", "free"
        arrays = {name: np.append(getattr(self, name), getattr(other, name)) for name in names}
        return Consumers(
            flow=Flow.stack([self.flow, other.flow]), use=sp.vstack([self.use, other.use], "csr"), **arrays
        )


@dataclass(frozen=True)
class ConsumerRequest:
    """Solve these agents' programs at these prices. Agents go by their places in their group.

    `warm` has two policies to start from, the second within limits. It is None if the actor has them.
    """

    agents: Ints
    prices: Floats
    warm: Ints | None
    free_only: bool = False

    def skipping(self, solve: Solve, hosted: HostedConsumers) -> Any:
        return solve(hosted, replace(self, free_only=True))


@dataclass(frozen=True)
class ConsumerReply:
    """One pair for all the agents: the occupancy, and the state values followed by the tolls."""

    claim: PrimalDual | Infeasible
    warm: Ints

    def tampered(self, change: Change) -> object:
        return replace(self, claim=change(self.claim))


class HostedConsumers:
    """The agent actor's side: its agents' MDPs, and the two policies that each had at the last prices."""

    consumers: Consumers
    warm: Ints

    def __init__(self) -> None:
        self._numbers = self.places = np.zeros(0, np.intp)
        """Each hosted agent's number in the auction, and its place in its group."""

    def admit(self, agents: Ints, models: tuple[Ints, Consumers]) -> None:
        places, consumers = models
        warm = np.tile(consumers.free, (2, 1))
        if len(self.places):
            consumers, warm = self.consumers.joined(consumers), np.hstack([self.warm, warm])
        self.consumers, self.warm = consumers, warm
        self._numbers, self.places = np.append(self._numbers, agents), np.append(self.places, places)
        self._keep_only(self.places.argsort())

    def dismiss(self, agents: Ints) -> None:
        self._keep_only(np.flatnonzero(~np.isin(self._numbers, agents)))

    def _keep_only(self, rows: Ints) -> None:
        self.consumers, self.warm = self.consumers.select(rows), self.warm[:, self.consumers.states_of(rows)]
        self._numbers, self.places = self._numbers[rows], self.places[rows]


@dataclass(frozen=True)
class Consumption:
    """What a response proves for each agent, with its plan as visits to its own pairs."""

    bound: Floats
    value: Floats
    magnitude: Floats
    """The sizes of its rewards, prices and tolls, added up."""
    draw: Floats
    first: Ints
    pairs: Ints
    visits: Floats


def stack_consumers(
    agents: Sequence[Agent], uses: Sequence[dict[str, Floats]], linking: LinkingConstraints
) -> Consumers:
    plain = Flow.stack([agent.mdp.flow for agent in agents])
    first, unit = plain.first_pair[plain.first_state], repeats(plain)
    rows, columns, entries, load = [np.zeros(0, np.intp)], [], [np.zeros(0)], np.zeros(len(unit))
    for start, stop, agent, own in zip(first[:-1].tolist(), first[1:].tolist(), agents, uses, strict=True):
        for name, use in own.items():
            rows.append(start + (where := use.nonzero()[0]))
            entries.append(use[where])
            columns.append(linking.index[name])
            for capacity in agent.capacity:
                load[start:stop] += linking.resources[name].costs.get(capacity, 0) * use
    pair, link = np.concatenate(rows), np.repeat(np.array(columns, np.intp), [len(each) for each in rows[1:]])
    use = sp.csr_array(
        (np.concatenate(entries) * unit[pair] / linking.unit[link], (pair, link)), (len(unit), len(linking.unit))
    )
    flow, paid = plain.folded(), np.diff(use.indptr) > 0
    # A reward that cannot be reached must not blur the values of the others.
    reward = flow.reward * reached_states(flow, np.ones(len(unit), bool))[flow.pair_state]
    least = np.minimum.reduceat(np.where(reward != 0, abs(plain.reward), np.inf), first[:-1])
    return Consumers(
        flow=replace(flow, reward=reward),
        least_reward=np.where(least < np.inf, least, 0),
        unit=unit,
        use=use,
        load=load * unit,
        limit=np.array([next(iter(agent.capacity.values()), 0.0) for agent in agents]),
        horizon=np.array([1 / discount_leak(agent.mdp.discount) for agent in agents]),
        free=np.lexsort((-flow.reward, paid, flow.pair_state))[flow.first_pair[:-1]] - flow.first_pair[:-1],
    )


def respond(hosted: HostedConsumers, request: ConsumerRequest) -> ConsumerReply:
    """The agents' side."""
    consumers = hosted.consumers.free_only() if request.free_only else hosted.consumers
    agents = hosted.places.searchsorted(request.agents)
    states = consumers.states_of(agents)
    reply = _solved(consumers, agents, request.prices, hosted.warm[:, states] if request.warm is None else request.warm)
    hosted.warm[:, states] = reply.warm
    return reply


def _solved(consumers: Consumers, agents: Ints, prices: Floats, warm: Ints) -> ConsumerReply:
    """Each round sets the toll where the two policies tie, and replaces one that can be beaten."""
    flow, _, pairs = consumers.flow.select(agents)
    gain, load = flow.reward - (consumers.use @ prices)[pairs], consumers.load[pairs]
    limit, first, block = consumers.limit[agents], flow.first_pair[:-1], flow.state_block
    policies = first + warm
    visits = np.array([Chain(flow, policy).occupancy() for policy in policies])
    earned, carried = (np.add.reduceat(visits * each[policies], flow.first_state[:-1], axis=1) for each in (gain, load))
    values, tolls, active = np.zeros(len(first)), np.zeros(len(limit)), np.arange(len(limit))
    for _ in range(_MOST_TOLLS):
        spread = carried[0, active] - carried[1, active]
        over = (carried[0, active] > limit[active]) & (spread > 0)
        toll = np.maximum(earned[0, active] - earned[1, active], 0) * over / np.where(over, spread, 1)
        part, states, own = flow.select(active)
        part.reward[:] = gain[own] - toll.repeat(np.diff(part.first_pair[part.first_state])) * load[own]
        local, values[states] = policy_iteration(part, part.first_pair[:-1] + policies[0, states] - first[states])
        tolls[active], best = toll, part.per_block(part.start * values[states])
        known = earned[1, active] - toll * carried[1, active]
        beaten = best - known > NET_ZERO * (abs(earned[:, active]).sum(axis=0) + toll * carried[0, active])
        if not beaten.any():
            break
        # Only the agents whose best policy is new need its visits.
        rest, some, _ = part.select(beaten.nonzero()[0])
        place, states, active = (local - part.first_pair[:-1])[some], states[some], active[beaten]
        occupancy, chosen = Chain(rest, rest.first_pair[:-1] + place).occupancy(), first[states] + place
        new_earned, new_carried = rest.per_block(occupancy * gain[chosen]), rest.per_block(occupancy * load[chosen])
        side = (new_carried <= limit[active]).astype(np.intp)
        earned[side, active], carried[side, active] = new_earned, new_carried
        policies[side[rest.state_block], states], visits[side[rest.state_block], states] = chosen, occupancy
        if not len(active := active[(side == 0) | (toll[beaten] > 0)]):
            break
    share = np.where(tolls > 0, (limit - carried[1]) / np.where(tolls > 0, carried[0] - carried[1], 1), 0).clip(0, 1)
    weights = visits * np.array([share, 1 - share])[:, block]
    primal = np.bincount(policies.ravel(), weights.ravel(), len(pairs)).astype(float)
    # An agent whose capacity is slack starts from its best policy next time.
    policies[0] = np.where((tolls > 0)[block], policies[0], policies[1])
    return ConsumerReply(PrimalDual(primal, np.append(values, tolls)), policies - first)


def check_reply(consumers: Consumers, request: ConsumerRequest, reply: ConsumerReply, strict: bool) -> Consumption:
    """The auctioneer's side."""
    require(type(reply) is ConsumerReply, Condition.SHAPE)
    claim, (flow, _, pairs) = reply.claim, consumers.flow.select(request.agents)
    require(not isinstance(claim, Infeasible), Condition.RAY)
    require(isinstance(claim, PrimalDual), Condition.SHAPE)
    assert isinstance(claim, PrimalDual)
    require_array(claim.primal, np.float64, pairs.shape)
    require_array(claim.dual, np.float64, (len(flow.start) + flow.blocks,))
    require_array(reply.warm, np.intp, (2, len(flow.start)))
    require(reply.warm.min() >= 0 and (reply.warm < np.diff(flow.first_pair)).all(), Condition.SHAPE)
    primal, (values, tolls) = claim.primal, np.split(claim.dual, [len(flow.start)])
    first, load, limit = flow.first_pair[flow.first_state], consumers.load[pairs], consumers.limit[request.agents]
    horizon, cost = consumers.horizon[request.agents], (consumers.use @ request.prices)[pairs]

    def per_agent(by_pair: Floats) -> Floats:
        return np.add.reduceat(by_pair, first[:-1])

    residual = np.add.reduceat(primal, flow.first_pair[:-1]) - flow.start - primal @ flow.moves
    feasible = (flow.per_block(abs(residual)) <= FLOW_RESIDUAL * horizon).all() and primal.min() >= 0
    fits = (per_agent(primal * load) <= limit * (1 + FLOW_RESIDUAL)).all()
    require((feasible and fits) or not strict, Condition.PRIMAL)

    tolled, allowance = tolls.clip(0).repeat(np.diff(first)) * load, tolls.clip(0) * limit
    size = abs(flow.reward) + cost + tolled
    priced = replace(flow, reward=flow.reward - cost - tolled + PLAN_ROUNDING * size)
    advantage, rounding = priced.advantages(values)
    earned, magnitude = per_agent(primal * (flow.reward - cost)), per_agent(primal * size)
    objective_scale, claimed = (
        magnitude + consumers.least_reward[request.agents],
        flow.per_block(flow.start * values) + allowance,
    )
    if strict:
        noise = RESIDUAL_ROUNDING * (size + flow.moves @ abs(values) + abs(values)[flow.pair_state])
        excess = np.maximum.reduceat(advantage - noise, first[:-1])
        require((excess * horizon <= LP_DUALITY * objective_scale).all(), Condition.DUAL)
        require((abs(claimed - earned) <= LP_DUALITY * objective_scale).all(), Condition.SLACKNESS)
    charge = np.maximum.reduceat(advantage + rounding, first[:-1]).clip(0) * horizon
    bound = claimed + charge + PLAN_ROUNDING * (flow.per_block(flow.start * abs(values)) + allowance)
    if len(loose := np.flatnonzero(charge > LP_ACCURACY * objective_scale)):
        # The rounding of a huge value in a state that the plan avoids would be charged for every step.
        part, _, own = priced.select(loose)
        greedy = np.lexsort((-advantage[own], part.pair_state))[part.first_pair[:-1]]
        proved = upper_bounds(part, refined_policy(part, greedy)[0]) + allowance[loose] * (1 + PLAN_ROUNDING)
        bound[loose] = np.minimum(bound[loose], proved)

    taken = primal.nonzero()[0]
    agent = owners(first)[taken]
    plans = sp.csr_array(
        (primal[taken], pairs[taken], start := offsets(np.bincount(agent, minlength=flow.blocks))),
        (flow.blocks, len(consumers.load)),
    )
    visits = primal[taken] * consumers.unit[pairs[taken]]
    value, draw = per_agent(primal * flow.reward), (plans @ consumers.use).toarray()
    return Consumption(bound, value, magnitude, draw, start, taken - first[agent], visits)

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
from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners, spans, sum_by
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
        """With no room to use anything. A penalty on the pairs that do then changes no plan, and spares the tolls."""
        flow, load = self.flow, self.use.sum(axis=1)
        most = np.maximum.reduceat(abs(flow.reward), flow.first_pair[flow.first_state[:-1]]) * self.horizon
        reward = np.where(load > 0, -2 * most[flow.state_block][flow.pair_state], flow.reward)
        return replace(self, flow=replace(flow, reward=reward), load=load, limit=0 * self.limit)

    def best(self, flow: Flow, policy: Ints, agents: Ints) -> tuple[Ints, Floats, Floats]:
        """For a flow of these agents: the best policy, the dual solution that proves it, and what each one earns."""
        policy, values = policy_iteration(flow, policy)
        return policy, values, flow.per_block(flow.start * values)

    def occupancy(self, flow: Flow, policy: Ints) -> Floats:
        return Chain(flow, policy).occupancy()

    def balances(self, primal: Floats) -> bool:
        flow = self.flow
        residual = np.add.reduceat(primal, flow.first_pair[:-1]) - flow.start - primal @ flow.moves
        return bool((flow.per_block(abs(residual)) <= FLOW_RESIDUAL * self.horizon).all())

    def bounds(self, priced: Flow, size: Floats, values: Floats, earned: Floats, scale: Floats, strict: bool) -> Floats:
        """What the `values` prove of each `priced` MDP, whose rewards are made of terms of this `size`.

        If `strict`, they must show that what was `earned` is the best, to a small share of the `scale`.
        """
        first, claimed = priced.first_pair[priced.first_state[:-1]], priced.per_block(priced.start * values)
        advantage, rounding = priced.advantages(values)
        if strict:
            noise = RESIDUAL_ROUNDING * (size + priced.moves @ abs(values) + abs(values)[priced.pair_state])
            excess = np.maximum.reduceat(advantage - noise, first)
            require((excess * self.horizon <= LP_DUALITY * scale).all(), Condition.DUAL)
            require((abs(claimed - earned) <= LP_DUALITY * scale).all(), Condition.SLACKNESS)
        charge = np.maximum.reduceat(advantage + rounding, first).clip(0) * self.horizon
        bound: Floats = claimed + charge + PLAN_ROUNDING * priced.per_block(priced.start * abs(values))
        if len(loose := np.flatnonzero(charge > LP_ACCURACY * scale)):
            # The rounding of a huge value in a state that the plan avoids would be charged for every step.
            part, _, own = priced.select(loose)
            greedy = np.lexsort((-advantage[own], part.pair_state))[part.first_pair[:-1]]
            bound[loose] = np.minimum(bound[loose], upper_bounds(part, refined_policy(part, greedy)[0]))
        return bound

    def states_of(self, agents: Ints) -> Ints:
        return spans(self.flow.first_state[agents], np.diff(self.flow.first_state)[agents])

    def select(self, agents: Ints) -> Consumers:
        if np.array_equal(agents, np.arange(len(self.limit))):
            return self
        flow, states, pairs = self.flow.select(agents)
        own = self.limit[agents], self.horizon[agents], self.least_reward[agents]
        return type(self)(flow, self.unit[pairs], self.use[pairs], self.load[pairs], *own, self.free[states])

    def joined(self, other: Consumers) -> Consumers:
        names = "unit", "load", "limit", "horizon", "least_reward", "free"
        arrays = {name: np.append(getattr(self, name), getattr(other, name)) for name in names}
        return type(self)(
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
    visits: Floats
    """Those of the `warm` policies, once the agent has been asked."""

    def __init__(self) -> None:
        self._numbers = self.places = np.zeros(0, np.intp)
        """Each hosted agent's number in the auction, and its place in its group."""

    def admit(self, agents: Ints, models: tuple[Ints, Consumers]) -> None:
        places, consumers = models
        warm = np.tile(consumers.free, (2, 1))
        visits = np.zeros(warm.shape)
        if len(self.places):
            consumers = self.consumers.joined(consumers)
            warm, visits = np.hstack([self.warm, warm]), np.hstack([self.visits, visits])
        self.consumers, self.warm, self.visits = consumers, warm, visits
        self._numbers, self.places = np.append(self._numbers, agents), np.append(self.places, places)
        self._keep_only(self.places.argsort())

    def dismiss(self, agents: Ints) -> None:
        self._keep_only(np.flatnonzero(~np.isin(self._numbers, agents)))

    def _keep_only(self, rows: Ints) -> None:
        states = self.consumers.states_of(rows)
        self.consumers, self.warm, self.visits = (
            self.consumers.select(rows),
            self.warm[:, states],
            self.visits[:, states],
        )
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
    horizon = np.array([1 / discount_leak(agent.mdp.discount) for agent in agents])
    return stacked(Consumers, agents, uses, linking, plain.folded(), repeats(plain), horizon)


def stacked(
    kind: type[Consumers],
    agents: Sequence[Agent],
    uses: Sequence[dict[str, Floats]],
    linking: LinkingConstraints,
    flow: Flow,
    unit: Floats,
    horizon: Floats,
) -> Consumers:
    first = flow.first_pair[flow.first_state]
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
    paid = np.diff(use.indptr) > 0
    # A reward that cannot be reached must not blur the values of the others.
    reward = flow.reward * reached_states(flow, np.ones(len(unit), bool))[flow.pair_state]
    least = np.minimum.reduceat(np.where(reward != 0, abs(reward) / unit, np.inf), first[:-1])
    return kind(
        flow=replace(flow, reward=reward),
        least_reward=np.where(least < np.inf, least, 0),
        unit=unit,
        use=use,
        load=load * unit,
        limit=np.array([next(iter(agent.capacity.values()), 0.0) for agent in agents]),
        horizon=horizon,
        free=np.lexsort((-flow.reward, paid, flow.pair_state))[flow.first_pair[:-1]] - flow.first_pair[:-1],
    )


def respond(hosted: HostedConsumers, request: ConsumerRequest) -> ConsumerReply:
    """The agents' side."""
    agents = hosted.places.searchsorted(request.agents)
    consumers, states = hosted.consumers.select(agents), hosted.consumers.states_of(agents)
    consumers, first = consumers.free_only() if request.free_only else consumers, consumers.flow.first_pair[:-1]
    policies = first + (hosted.warm[:, states] if request.warm is None else request.warm)
    visits = hosted.visits[:, states]
    if request.warm is not None:
        visits[:] = [consumers.occupancy(consumers.flow, policy) for policy in policies]
    claim = _solved(consumers, request.prices, policies, visits)
    hosted.warm[:, states], hosted.visits[:, states] = policies - first, visits
    return ConsumerReply(claim, policies - first)


def _solved(consumers: Consumers, prices: Floats, policies: Ints, visits: Floats) -> PrimalDual:
    """Each round sets the toll where the two `policies` tie, and replaces in place one that can be beaten."""
    flow, load, limit = consumers.flow, consumers.load, consumers.limit
    gain, first, block = flow.reward - consumers.use @ prices, flow.first_pair[:-1], flow.state_block
    earned, carried = (np.add.reduceat(visits * each[policies], flow.first_state[:-1], axis=1) for each in (gain, load))
    values, tolls, active = np.zeros(len(first)), np.zeros(len(limit)), np.arange(len(limit))
    # The active agents' MDPs, with the state and the pair behind each of their own, and their last best policy.
    part, states, pairs, best = (
        replace(flow, reward=gain.copy()),
        np.arange(len(first)),
        np.arange(len(gain)),
        policies[0],
    )

    def keep_only(kept: Bools) -> None:
        nonlocal part, states, pairs, best, active
        if not kept.all():
            place = best - part.first_pair[:-1]
            part, some_states, some_pairs = part.select(kept.nonzero()[0])
            states, pairs, active = states[some_states], pairs[some_pairs], active[kept]
            best = part.first_pair[:-1] + place[some_states]

    for _ in range(_MOST_TOLLS):
        spread = carried[0] - carried[1]
        over = (carried[0] > limit) & (spread > 0)
        tolls[active] = (np.maximum(earned[0] - earned[1], 0) * over / np.where(over, spread, 1))[active]
        part.reward[:] = gain[pairs] - tolls[active][part.state_block][part.pair_state] * load[pairs]
        best, values[states], most = consumers.best(part, best, active)
        enough = earned[1] - tolls * carried[1] + NET_ZERO * (abs(earned).sum(axis=0) + tolls * carried[0])
        if not (beaten := most > enough[active]).any():
            break
        keep_only(beaten)
        occupancy, chosen = consumers.occupancy(part, best), pairs[best]
        new_earned, new_carried = part.per_block(occupancy * gain[chosen]), part.per_block(occupancy * load[chosen])
        side = (new_carried <= limit[active]).astype(np.intp)
        earned[side, active], carried[side, active] = new_earned, new_carried
        policies[side[part.state_block], states], visits[side[part.state_block], states] = chosen, occupancy
        # A policy whose visits do not bear out its rise was only rounding, and would come again.
        rose = new_earned - tolls[active] * new_carried > enough[active]
        if not (binding := rose & ((side == 0) | (tolls[active] > 0))).any():
            break
        keep_only(binding)
    share = np.where(tolls > 0, (limit - carried[1]) / np.where(tolls > 0, carried[0] - carried[1], 1), 0).clip(0, 1)
    weights = visits * np.array([share, 1 - share])[:, block]
    primal = sum_by(policies.ravel(), weights.ravel(), len(gain))
    # An agent whose capacity is slack starts from its best policy next time.
    slack = (tolls == 0)[block]
    policies[0, slack], visits[0, slack] = policies[1, slack], visits[1, slack]
    return PrimalDual(primal, np.append(values, tolls))


def check_reply(consumers: Consumers, request: ConsumerRequest, reply: ConsumerReply, strict: bool) -> Consumption:
    """The auctioneer's side."""
    require(type(reply) is ConsumerReply, Condition.SHAPE)
    consumers = consumers.select(request.agents)
    claim, flow = reply.claim, consumers.flow
    require(not isinstance(claim, Infeasible), Condition.RAY)
    require(isinstance(claim, PrimalDual), Condition.SHAPE)
    assert isinstance(claim, PrimalDual)
    require_array(claim.primal, np.float64, flow.reward.shape)
    require_array(claim.dual, np.float64, (len(flow.start) + flow.blocks,))
    require_array(reply.warm, np.intp, (2, len(flow.start)))
    require(reply.warm.min() >= 0 and (reply.warm < np.diff(flow.first_pair)).all(), Condition.SHAPE)
    primal, (values, tolls) = claim.primal, np.split(claim.dual, [len(flow.start)])
    first, load, limit = flow.first_pair[flow.first_state], consumers.load, consumers.limit
    cost = consumers.use @ request.prices

    def per_agent(by_pair: Floats) -> Floats:
        return np.add.reduceat(by_pair, first[:-1])

    fits = (per_agent(primal * load) <= limit * (1 + FLOW_RESIDUAL)).all()
    require(not strict or (primal.min() >= 0 and fits and consumers.balances(primal)), Condition.PRIMAL)

    tolled, allowance = tolls.clip(0).repeat(np.diff(first)) * load, tolls.clip(0) * limit
    size = abs(flow.reward) + cost + tolled
    priced = replace(flow, reward=flow.reward - cost - tolled + PLAN_ROUNDING * size)
    earned, magnitude = per_agent(primal * (flow.reward - cost)) - allowance, per_agent(primal * size)
    bound = consumers.bounds(priced, size, values, earned, magnitude + consumers.least_reward, strict)
    bound += allowance + PLAN_ROUNDING * (abs(bound) + allowance)

    taken = primal.nonzero()[0]
    agent = owners(first)[taken]
    plans = sp.csr_array(
        (primal[taken], taken, start := offsets(np.bincount(agent, minlength=flow.blocks))),
        (flow.blocks, len(consumers.load)),
    )
    visits = primal[taken] * consumers.unit[taken]
    value, draw = per_agent(primal * flow.reward), (plans @ consumers.use).toarray()
    return Consumption(bound, value, magnitude, draw, start, taken - first[agent], visits)

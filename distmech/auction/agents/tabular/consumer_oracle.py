"""The oracle of agents that only consume divisible resources. Any mixture of their plans is a plan."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.tabular.consumers import (
    ConsumerReply,
    ConsumerRequest,
    Consumers,
    Consumption,
    HostedConsumers,
    check_reply,
    respond,
    stack_consumers,
)
from distmech.auction.agents.tabular.model import Agent
from distmech.auction.agents.tabular.policies import outcome_of, totals_under
from distmech.auction.columns import ColumnPool, Columns
from distmech.auction.decisions import Decisions
from distmech.auction.instance import CommittedBid, OracleContext
from distmech.auction.linking import LinkingConstraints, Requirements, tidied
from distmech.auction.model import AgentOutcome, Resource
from distmech.auction.oracle import Effort, Evaluated, MixingOracle
from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.tolerances import FINEST_PLAN_GAP, PLAN_TIE, POLICY_ROOM
from distmech.mdp.loops import sole_end_component
from distmech.runtime.dispatcher import AgentTask

_REMEMBERED_PRICES = 8
_MOST_EVALUATED_PAIRS = 1_000_000
"""In the plans that are evaluated at a time."""


def is_consumer(agent: Agent, resources: Mapping[str, Resource]) -> bool:
    if agent.needs or agent.deterministic or agent.streams or agent.risk or agent._by_moments or not agent._can_lose:
        return False
    uses = [use for amounts in agent.consumes.values() for use in amounts.items()]
    amounts = [n for _, use in uses for n in (use.values() if isinstance(use, Mapping) else [use])]
    spends = min(amounts, default=0) >= 0 and not any(resources[name].lots for name, _ in uses)
    if not spends or len(agent.capacity) > 1 or agent._must_end:
        return False
    return agent.mdp.criterion != "average" or sole_end_component(agent.mdp.flow) is not None


def commit_consumer(agent: Agent) -> CommittedBid:
    uses = agent._ledgers()[0][2]
    return CommittedBid(consumer_oracles, (agent, uses), Requirements((), uses))


def consumer_oracles(
    models: Mapping[int, tuple[Agent, dict[str, Floats]]], context: OracleContext
) -> list[ConsumerOracle]:
    average = {number: model for number, model in models.items() if model[0].mdp.criterion == "average"}
    discounted = {number: model for number, model in models.items() if number not in average}
    oracles = [ConsumerOracle(discounted, context)] if discounted else []
    if average:
        from distmech.auction.agents.tabular.average_consumers import AverageConsumerOracle

        oracles.append(AverageConsumerOracle(average, context))
    return oracles


class ConsumerOracle(MixingOracle):
    """A column's `plan` numbers its visits to the agent's own pairs."""

    host = HostedConsumers
    finest_gap = FINEST_PLAN_GAP

    def __init__(self, models: Mapping[int, tuple[Agent, dict[str, Floats]]], context: OracleContext) -> None:
        self.members, self._agents = np.array(list(models)), [agent for agent, _ in models.values()]
        self._linking, self._dispatcher = context.linking, context.dispatcher
        self._stack = stack = self.stack([uses for _, uses in models.values()], context.linking)
        self._pairs = np.diff(stack.flow.first_pair[stack.flow.first_state])
        self.least_rewards, self.most = stack.least_reward, np.full(len(models), np.inf)
        self.demand = np.zeros(len(context.linking.supply))
        self.demand[stack.use.indices] = np.inf
        self._plans: list[tuple[Ints, Floats]] = []
        self._policies: list[Floats] = []
        """Those of the evaluated columns."""
        self._warm, self._generation = np.tile(stack.free, (2, 1)), np.full(len(models), -1)
        """The actor has an agent's warm policies as long as the agent's generation is this one."""
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=_REMEMBERED_PRICES)

    def stack(self, uses: Sequence[dict[str, Floats]], linking: LinkingConstraints) -> Consumers:
        return stack_consumers(self._agents, uses, linking)

    def models(self, agents: Ints) -> tuple[Ints, Consumers]:
        places = self.members.searchsorted(agents)
        return places, self._stack.select(places)

    def release(self) -> None:
        self._dispatcher.release(self)

    def lowest_value(self, pool: ColumnPool) -> float:
        return float(min(self._stack.flow.reward.min(), 0) * self._stack.horizon.sum())

    def open(self) -> Columns:
        with self._dispatcher.monitor.unstoppable():
            return self._solve(0 * self._linking.supply, np.full(len(self.members), -np.inf), free_only=True)[0]

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        """If any member is asked, all are solved, which costs next to nothing and lets the round serve other
        problems."""
        found, upper_bound = [Columns.none(prices.shape[1])], np.full(threshold.shape, np.inf)
        for problem in np.flatnonzero((threshold < np.inf).any(axis=0)).tolist():
            upper_bound[:, problem] = self._recent_bound(prices[problem])
            if (upper_bound[:, problem] > threshold[:, problem]).any():
                columns, upper_bound[:, problem] = self._solve(prices[problem], threshold[:, problem])
                found.append(columns)
                self._recent.append((prices[problem], upper_bound[:, problem].copy()))
            if not prices[problem].any():
                self.most = np.minimum(self.most, upper_bound[:, problem])
        return Columns.join(found), upper_bound

    def mixed(self, columns: Columns, weights: Floats) -> Columns:
        visits = weights @ self._visits(columns).reshape(len(columns), -1)
        plan = self._kept([(pairs := visits.nonzero()[0], visits[pairs])])
        return Columns(columns.agent[:1], (weights @ columns.bundle)[None], (weights @ columns.value)[None], plan)

    def evaluate(self, columns: Columns) -> Evaluated:
        step = max(_MOST_EVALUATED_PAIRS // int(self._pairs.max()), 1)
        parts = [self._evaluated(columns[at : at + step]) for at in range(0, len(columns), step)]
        magnitude, error = (np.concatenate([part[at] for part in parts]) for at in (1, 2))
        return Evaluated(Columns.join([part.columns for part in parts]), magnitude, error)

    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        found = []
        for at, place in enumerate(self.members.searchsorted(columns.agent).tolist()):
            used, policy = self._linking.named(columns.bundle[at]), self._policies[columns.plan[at]]
            bundle = {name: tidied(amount) for name, amount in used.items()}
            found.append(outcome_of(self._agents[place].mdp, policy, float(columns.value[at]), used, bundle))
        return found

    def describe(self, columns: Columns) -> list[Any]:
        return [["visits", *(each.tolist() for each in self._plans[plan])] for plan in columns.plan.tolist()]

    def recall(self, agents: Ints, descriptions: Sequence[Any]) -> Columns | None:
        if not all(isinstance(each, list) and each[0] == "visits" for each in descriptions):
            return None
        plan = self._kept([(np.array(pairs, np.intp), np.array(visits, float)) for _, pairs, visits in descriptions])
        blank = Columns.empty_handed(agents, len(self.demand), np.zeros(len(agents)))
        return replace(self.evaluate(replace(blank, plan=plan)).columns, plan=plan)

    def _recent_bound(self, prices: Floats) -> Floats:
        """No plan in an allocation uses more than the supply, so a fall in price adds at most that much times the
        fall."""
        bound, relevant = np.full(len(self.members), np.inf), np.where(self.demand > 0, self._linking.supply, 0)
        for earlier, surplus in self._recent:
            bound = np.minimum(bound, surplus + np.maximum(earlier - prices, 0) @ relevant)
        return bound

    def _solve(self, prices: Floats, threshold: Floats, *, free_only: bool = False) -> tuple[Columns, Floats]:
        """The best plans that are above their thresholds, and every member's bound."""
        stack, bound, found = self._stack.free_only() if free_only else self._stack, np.empty(len(self.members)), []
        batches = self._dispatcher.batches(self.members, self._pairs, respond)
        tasks = [self._task(stack, ConsumerRequest(batch, prices, None, free_only)) for batch in batches]
        for batch, (plans, warm) in zip(batches, self._dispatcher.run(tasks), strict=True):
            self._warm[:, stack.states_of(batch)], bound[batch] = warm, plans.bound
            surplus = plans.value - plans.draw @ prices - PLAN_TIE * plans.magnitude
            better = np.flatnonzero(surplus > threshold[batch])
            ends = zip(plans.first[better].tolist(), plans.first[better + 1].tolist(), strict=True)
            plan = self._kept([(plans.pairs[start:stop], plans.visits[start:stop]) for start, stop in ends])
            found.append(Columns(self.members[batch[better]], plans.draw[better], plans.value[better], plan))
        columns = Columns.join(found)
        self.work += len(columns)
        # Sorted by agent, the columns' order does not depend on how the work was divided.
        return columns[columns.agent.argsort()], bound

    def _task(self, stack: Consumers, request: ConsumerRequest) -> AgentTask[tuple[Consumption, Ints]]:
        places = request.agents

        def as_sent(generation: Ints) -> ConsumerRequest:
            has_them = (self._generation[places] == generation).all()
            self._generation[places] = generation
            return request if has_them else replace(request, warm=self._warm[:, stack.states_of(places)])

        def check(reply: ConsumerReply, strict: bool) -> tuple[Consumption, Ints]:
            plans = check_reply(stack, request, reply, strict)
            self._dispatcher.monitor.credit(self.members[places])
            return plans, reply.warm

        return AgentTask(respond, self, self.members[places], as_sent, check, float(self._pairs[places].sum()))

    def _kept(self, plans: list[tuple[Ints, Floats]]) -> Ints:
        self._plans += plans
        return np.arange(len(self._plans) - len(plans), len(self._plans))

    def _visits(self, columns: Columns) -> Floats:
        """End to end."""
        first = offsets(self._pairs[self.members.searchsorted(columns.agent)])
        visits = np.zeros(first[-1])
        for start, plan in zip(first.tolist(), columns.plan.tolist(), strict=False):
            pairs, amounts = self._plans[plan]
            visits[start + pairs] = amounts
        return visits

    def _evaluated(self, columns: Columns) -> Evaluated:
        """The flow is folded, so it counts stays where a policy counts steps."""
        stack, visits = self._stack.select(self.members.searchsorted(columns.agent)), self._visits(columns)
        flow = stack.flow
        first, starts = flow.first_pair[flow.first_state], flow.first_pair[:-1]
        visits[(starts + stack.free)[np.add.reduceat(visits, starts) == 0]] = 1

        def shares(counts: Floats) -> Floats:
            return np.asarray(counts / np.add.reduceat(counts, starts)[flow.pair_state])

        stays, value, error, magnitude = totals_under(flow, shares(visits / stack.unit))
        by_column = sp.csr_array((stays, np.arange(len(stays)), first))
        fits = by_column @ stack.load <= stack.limit * (1 + POLICY_ROOM)
        policy = len(self._policies) + np.arange(len(columns))
        self._policies += np.split(shares(visits), first[1:-1])
        evaluated = Columns(columns.agent, (by_column @ stack.use).toarray(), np.where(fits, value, -np.inf), policy)
        return Evaluated(evaluated, magnitude, error)

"""What the oracles of agents that only hold resources share: valuing a given bundle, and naming its policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from distmech.auction.agents.held.average import AverageBids
from distmech.auction.agents.held.bids import Bids, Choices, Plans, Worth
from distmech.auction.agents.held.hosted import HostedBids, ValueRequest, solve_nodes
from distmech.auction.agents.held.nodes import exactly
from distmech.auction.agents.held.store import PolicyStore
from distmech.auction.agents.held.tabular import TabularBids
from distmech.auction.columns import ColumnPool, Columns
from distmech.auction.compact import CompactModel
from distmech.auction.instance import OracleContext
from distmech.auction.linking import LinkingConstraints
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, PricingOracle
from distmech.auction.pricing import Pricing
from distmech.core.arrays import Floats, Ints, offsets, spans
from distmech.mdp.chain import Evaluation
from distmech.mdp.horizon import UNLIMITED_STEPS
from distmech.optimize.search import Stopped
from distmech.runtime.dispatcher import AgentTask

_LARGE_STATES = 2000
"""After a stop, a larger agent keeps the policy that the search had, as improving it could take long."""
_FEW_PAIRS = 20_000
"""The auctioneer finishes the policies of so small an allocation itself, in less time than a message takes."""
_WIDEST = 64


def width_of(effort: Effort) -> tuple[int, int]:
    """How many nodes an agent solves at a time, and how many times over in one round."""
    if effort.enumerating is not None:
        return min(8 << effort.round, _WIDEST), 4
    return min(4 << max(effort.round, 0) // 3, _WIDEST), 3 if effort.round < 6 else 4


class HeldOracle(PricingOracle):
    """A column is a bundle. Its `plan` says where `policies` has a policy to start from."""

    host = HostedBids

    def __init__(self, agents: Mapping[int, Any], bids: Bids, context: OracleContext) -> None:
        self.members, self.agents, self.bids = np.array(list(agents)), list(agents.values()), bids
        self.linking, self.dispatcher, self.monitor = context.linking, context.dispatcher, context.dispatcher.monitor
        self.policies, self.least_rewards = PolicyStore(), bids.least_reward
        self.demand = bids.covering(np.arange(bids.agents), bids.supplied).sum(axis=0)
        if not (isinstance(bids, TabularBids) or bids.horizon_proved.all()):
            self.bounding, self.obstacle = False, f"{UNLIMITED_STEPS}, which masking needs"
        self._known: dict[tuple[int, bytes], int] = {}

    def models(self, agents: Ints) -> tuple[Ints, Bids]:
        places = self.places(agents)
        return places, self.bids.select(places)

    def places(self, agents: Ints) -> Ints:
        return self.members.searchsorted(agents)

    def release(self) -> None:
        self.dispatcher.release(self)

    def rows_for(self, pool: ColumnPool, agent: Ints, bundle: Floats) -> Ints:
        """The column that each agent makes of its bundle, which takes only the part that it would use."""
        keys = list(zip(agent.tolist(), map(np.ndarray.tobytes, bundle), strict=True))
        if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
            rows = np.array(list(new.values()))
            self._known.update(zip(new, pool.add(self._valued(agent[rows], bundle[rows])).tolist(), strict=True))
        return np.array([self._known[key] for key in keys], np.intp)

    def evaluate(self, columns: Columns) -> Evaluated:
        """The auctioneer has no policy for a masked agent, and only its checked program's value."""
        bids, place = self.bids, self.places(columns.agent)
        policies = self.policies.get(columns.plan, bids.states(place))
        is_quick = isinstance(bids, TabularBids) and bids.states(place).max() <= _LARGE_STATES
        try:
            if isinstance(bids, TabularBids) and bids.columns[place].sum() <= _FEW_PAIRS:
                policies, figures = bids.best_policies(place, bids.opened(place, columns.bundle), policies)
            else:
                with self.monitor.unstoppable() if is_quick else self.monitor.finishing():
                    plans = self._solved(place, columns.bundle, policies)[1]
                figures, policies = bids.evaluate(place, plans), plans.policy
        except Stopped:
            if isinstance(bids, TabularBids):
                policies = bids.within(place, bids.opened(place, columns.bundle), policies)
                figures = bids.evaluate_policies(place, policies)
            else:
                figures = Evaluation(columns.value, abs(columns.value), np.full(len(columns), np.inf))
        evaluated = Columns(columns.agent, columns.bundle, figures.value, self._kept(place, policies))
        return Evaluated(evaluated, figures.magnitude, figures.error)

    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        place = self.places(columns.agent)
        if isinstance(self.bids, TabularBids):
            policies = self.policies.get(columns.plan, self.bids.states(place))
            return named_plans(self.bids, self.agents, self.linking, place, policies, columns.value)
        bundles = map(self.linking.named, columns.bundle)
        return [
            AgentOutcome(value=value, payment=None, bundle=bundle, policy={})
            for value, bundle in zip(columns.value.tolist(), bundles, strict=True)
        ]

    def compact_model(self, pricing: Pricing) -> CompactModel | None:
        from distmech.auction.agents.held.allocation_program import HeldModel

        # Nothing limits how often a plan takes an action on its way to a long-run average, so it has no big-M.
        linked = (isinstance(each, HeldOracle) and not isinstance(each.bids, AverageBids) for each in pricing.oracles)
        return HeldModel(pricing) if all(linked) else None

    def empty_handed(self) -> list[AgentOutcome] | None:
        if not isinstance(self.bids, TabularBids):
            return None
        return planned(self.bids, self.agents, self.linking, self.bids.free_policies(np.arange(self.bids.agents)))

    def describe(self, columns: Columns) -> list[Any]:
        return list(map(self.linking.named, columns.bundle))

    def recall(self, agents: Ints, descriptions: Sequence[Any]) -> Columns | None:
        if not all(isinstance(each, dict) for each in descriptions):
            return None
        with self.monitor.unstoppable():
            return self._valued(agents, self.linking.table(descriptions))

    def _valued(self, agent: Ints, bundle: Floats) -> Columns:
        place = self.places(agent)
        worth, plans = self._solved(place, bundle, self.bids.free_policies(place))
        return Columns(agent, self.bids.covering(place, worth.use > 0), worth.bound, self._kept(place, plans.policy))

    def _kept(self, place: Ints, policies: Choices) -> Ints:
        return self.policies.add(policies) + offsets(self.bids.states(place))[:-1]

    def _solved(self, place: Ints, bundle: Floats, warm: Choices) -> tuple[Worth, Plans]:
        """Have each bundle's own MDP solved, and check it. The bundles must fit their agents' capacities."""
        bids, nodes, states = self.bids, exactly(self.bids, place, bundle), self.bids.states(place)
        first, sizes = offsets(states), bids.size(place)

        def check(request: ValueRequest, plans: Plans, strict: bool) -> tuple[Worth, Plans]:
            worth = bids.check(request.nodes.agent, request.nodes.allowed(bids), plans, strict=strict)
            self.monitor.credit(self.members[request.nodes.agent])
            return worth, plans

        batches = self.dispatcher.batches(self.members[place], sizes, solve_nodes)
        tasks = []
        for batch in batches:
            request = ValueRequest(nodes=nodes[batch], warm=warm[spans(first[batch], states[batch])])
            agents, size = self.members[place[batch]], float(sizes[batch].sum())
            tasks.append(
                AgentTask(solve_nodes, self, agents, partial(_as_it_is, request), partial(check, request), size)
            )
        worths, plans = zip(*self.dispatcher.run(tasks), strict=True)
        if len(batches) == 1:
            return worths[0], plans[0]
        # The replies go back into the order of the bundles.
        sent = np.concatenate(batches)
        back, joined = sent.argsort(), Plans.join(plans)
        rows = spans(offsets(states[sent])[back], states)
        bound, use = np.concatenate([each.bound for each in worths]), np.concatenate([each.use for each in worths])
        return Worth(bound[back], use[back]), Plans(joined.policy[rows], joined.occupancy[rows], joined.values[rows])


def held_oracles_of(pricing: Pricing) -> list[HeldOracle]:
    return [oracle for oracle in pricing.oracles if isinstance(oracle, HeldOracle)]


def rows_for(pricing: Pricing, agent: Ints, bundle: Floats) -> Ints:
    """The column that each agent makes of its bundle, in an auction of agents that only hold resources."""
    rows = np.zeros(len(agent), np.intp)
    for oracle in held_oracles_of(pricing):
        own = np.isin(agent, oracle.members)
        rows[own] = oracle.rows_for(pricing.pool, agent[own], bundle[own])
    return rows


def models_of(pricing: Pricing) -> list[Any]:
    """Every agent's model, in such an auction."""
    models = {
        n: each for one in held_oracles_of(pricing) for n, each in zip(one.members.tolist(), one.agents, strict=True)
    }
    return [models[number] for number in range(pricing.agents)]


def _as_it_is(request: ValueRequest, generation: Ints) -> ValueRequest:
    return request


def planned(
    bids: TabularBids, agents: Sequence[Any], linking: LinkingConstraints, policies: Choices
) -> list[AgentOutcome]:
    """What a policy for each of the group's agents earns, needs and says."""
    every = np.arange(len(agents))
    return named_plans(bids, agents, linking, every, policies, bids.evaluate_policies(every, policies).value)


def named_plans(
    bids: TabularBids,
    agents: Sequence[Any],
    linking: LinkingConstraints,
    place: Ints,
    policies: Choices,
    values: Floats,
) -> list[AgentOutcome]:
    """The policies of the agents at these places, each with the least bundle that it needs."""
    states = bids.states(place)
    first, pairs = offsets(states), bids.flow.first_pair[spans(bids.first_state[place], states)] + policies
    need_sets = np.zeros((len(place), bids.need_sets), bool)
    need_sets[np.arange(len(place)).repeat(states), bids.pair_need_set[pairs]] = True
    found = []
    for at, (member, bundle) in enumerate(zip(place.tolist(), bids.covering(place, need_sets), strict=True)):
        mdp = agents[member].mdp
        actions = mdp.pair_action[mdp.flow.first_pair[:-1] + policies[first[at] : first[at + 1]]].tolist()
        names = mdp.actions
        policy = {state: {names[action]: 1} for state, action in zip(mdp.states, actions, strict=True)}
        found.append(AgentOutcome(value=float(values[at]), payment=None, bundle=linking.named(bundle), policy=policy))
    return found

"""An agent of a constrained auction as flows, and what a policy with its visits is shown to earn, use and do."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmech.auction.agents.tabular.model import Agent
from distmech.auction.model import Resource
from distmech.auction.rules import Literal
from distmech.auction.verify.arithmetic import WorkBudget, as_written, rounding, sum_up
from distmech.auction.verify.claims import together
from distmech.auction.verify.duality import gain_in_reach, gain_upper_bound, upper_bounds
from distmech.auction.verify.dynamics import Dynamics, PairRewards
from distmech.auction.verify.evaluation import Earned, precisely, visit_error
from distmech.auction.verify.verdict import finite, require
from distmech.core.arrays import Bools, Floats
from distmech.core.errors import quoted
from distmech.core.tolerances import STATED_VECTOR_MATCH, VERIFIED_USE_SLACK, VERIFIED_VALUE_ERROR
from distmech.mdp.amounts import per_pair


@dataclass(frozen=True)
class FlowPlan:
    """`counts` has each action that the policy can take, with the least that it is expected to."""

    bundle: Mapping[str, float]
    earned: Earned
    counts: Mapping[str, float]

    @property
    def magnitude(self) -> float:
        return self.earned.magnitude

    def meets(self, literal: Literal) -> bool:
        if literal.times:
            return self.counts.get(literal.action, 0) >= literal.times * (1 - VERIFIED_USE_SLACK)
        return literal.action not in self.counts


class FlowAgent:
    """The columns are the pairs, once for each discount. Under the average reward they come twice: for the long-run
    frequencies, and for the flow that leads to them. Each flow has a row for each state."""

    def __init__(self, name: str, agent: Agent, resources: Mapping[str, Resource], budget: WorkBudget) -> None:
        self.name, self.agent, self.resources, self.budget = quoted(name), agent, resources, budget
        mdp, ledgers = agent.mdp, agent._ledgers()
        self.pairs, self.states = len(mdp.pair_action), len(mdp.states)
        self.discounts = [discount for discount, _, _ in ledgers]
        self.dynamics = [Dynamics(mdp, as_written(discount)) for discount in self.discounts]
        self.is_average, self.deterministic = mdp.criterion == "average", agent.deterministic or bool(agent.streams)
        nothing = np.zeros(self.pairs)
        ledgers += [(1.0, nothing, {})] * self.is_average
        self.count = len(ledgers)
        self.stream_reward = np.concatenate([nothing, *(reward for _, reward, _ in ledgers[1:])])
        sizes = [per_pair(mdp, [(s, a, abs(amount)) for s, a, amount in each.rewards]) for each in agent.streams]
        self.stream_size = np.concatenate([nothing, *sizes, *[nothing] * self.is_average])
        """A stream's rows add up, and may cancel."""
        self.action = np.tile(mdp.pair_action, self.count)
        self.activity = np.tile(agent._activities.of_pair, self.count)
        self.uses = {
            name: np.concatenate([uses.get(name, nothing) for _, _, uses in ledgers])
            for name in dict.fromkeys(name for _, _, uses in ledgers for name in uses)
        }

    def upper_bound(self, with_rewards: bool, extra: Floats, duals: Floats, allowed: Bools) -> float:
        """The most that the allowed columns earn: their `extra`, and perhaps the agent's rewards.

        Duals that are all zero stand for none.
        """
        if with_rewards:
            extra = extra + self.stream_reward + rounding(len(self.agent.streams)) * self.stream_size
        extra, duals = extra.reshape(self.count, -1), duals.reshape(self.count, -1)
        allowed = allowed.reshape(self.count, -1)
        if self.is_average:
            objective = PairRewards(int(with_rewards), extra[0])
            return gain_upper_bound(
                self.dynamics[0], objective, (duals[0], duals[1]), (allowed[0], allowed[1]), self.budget
            )
        bounds = []
        for at, dynamics in enumerate(self.dynamics):
            objective = PairRewards(int(with_rewards and at == 0), extra[at])
            values, pairs = duals[at, :, None], allowed[at, :, None]
            bounds.append(upper_bounds(dynamics, objective, values, pairs, self.budget, afresh=not duals.any())[0])
        return sum_up(bounds)

    def without_dead_ends(self, allowed: Bools) -> Bools:
        """The allowed columns that a plan can use."""
        by_flow = allowed.reshape(self.count, -1)
        if self.is_average:
            return allowed & np.tile(self.dynamics[0].without_dead_ends(np.asarray(by_flow.any(axis=0))), self.count)
        return np.concatenate([each.without_dead_ends(own) for each, own in zip(self.dynamics, by_flow, strict=True)])

    def gain_in_reach(self, allowed: Bools, enough: float) -> float:
        rewards = [self.dynamics[0].reward, *self.stream_reward.reshape(self.count, -1)[1:]]
        flows = zip(self.dynamics, rewards, strict=False)
        return sum(gain_in_reach(dynamics, reward, allowed[: self.pairs], enough) for dynamics, reward in flows)

    def load(self, capacity: str) -> Floats:
        """What each column takes of a capacity, rounded down."""
        loads = [self.cost(name, capacity) * use for name, use in self.uses.items()]
        return sum((load - rounding(len(loads)) * abs(load) for load in loads), np.zeros(len(self.action)))

    def cost(self, resource: str, capacity: str) -> float:
        return self.resources[resource].costs.get(capacity, 0.0)

    def plan(self, plan: Mapping[str, Any]) -> FlowPlan:
        """Raises Refuted unless the policy runs on its bundle, within the agent's capacities."""
        mdp, flow, who = self.agent.mdp, self.agent.mdp.flow, f"a policy of agent {self.name}"
        pairs = zip(flow.pair_state.tolist(), mdp.pair_action.tolist(), strict=True)
        weights = finite(
            [plan["policy"].get(mdp.states[s], {}).get(mdp.actions[a], 0) for s, a in pairs], (self.pairs,)
        )
        totals = np.add.reduceat(weights, flow.first_pair[:-1])
        whole = (abs(totals - 1) <= VERIFIED_VALUE_ERROR) | (totals == 0)
        require(whole.all() and weights.min() >= 0, f"{who} has probabilities that do not sum to 1")
        # A policy may leave out the states that it never reaches.
        left_out = totals[flow.pair_state] == 0
        taken = np.array([dynamics.reached((weights > 0) | left_out) for dynamics in self.dynamics])
        require(not (taken & left_out).any(), f"{who} reaches a state where it has no action")
        require(not self.deterministic or np.isin(weights, (0, 1)).all(), f"{who} is randomised")
        require(self.is_average or self.dynamics[0].ends(weights > 0), f"{who} never ends")

        # The frequencies are worked out anew, so the flow that leads to them is not read.
        stays = finite(plan["visits"][: len(self.dynamics)], (len(self.dynamics), self.states))
        stated = stays[:, flow.pair_state] * np.where(left_out, 0, weights / totals[flow.pair_state])
        earned, visits, off = self._from_visits(stated.clip(0) * taken, taken) or self._precisely(weights, who)
        wrong = abs(stated - visits).sum() > STATED_VECTOR_MATCH * visits.sum()
        require(not wrong, f"the visits of {who} are not its own")
        counted = np.bincount(mdp.pair_action, visits[0]) - off
        counts = {
            mdp.actions[action]: float(counted[action]) for action in np.unique(mdp.pair_action[taken.any(axis=0)])
        }
        visits = np.append(visits, np.zeros(self.pairs * self.is_average))

        bundle = {name: float(finite(amount)) for name, amount in plan["bundle"].items()}
        for name, amount in bundle.items():
            lots = self.resources[name].lots
            require(amount >= 0 and (not lots or amount in (0, *lots)), f"{amount:g} of {quoted(name)} is not on sale")
        names, of_pair, needs = self.agent._activities
        done = [names[activity] for activity in np.unique(of_pair[taken.any(axis=0)])]
        for name, amount in (need for activity in done for need in needs.get(activity, {}).items()):
            require(bundle.get(name, 0) >= amount, f"{who} needs more of {quoted(name)} than it holds")
        for name, use in self.uses.items():
            require(_within(use, visits, bundle.get(name, 0)), f"{who} uses more of {quoted(name)} than it gets")
        for capacity, limit in self.agent.capacity.items():
            held = sum(self.cost(r, capacity) * n for r, n in bundle.items() if not self.resources[r].consumable)
            require(_within(self.load(capacity), visits, limit, held), f"{who} does not fit {quoted(capacity)}")
        return FlowPlan(bundle, earned, counts)

    def _from_visits(self, visits: Floats, taken: Bools) -> tuple[Earned, Floats, float] | None:
        """The value, the visits (discounts × pairs) and a limit on their errors' sum, if floats prove enough."""
        if max(self.discounts) == 1:
            return None
        off = sum(visit_error(*each) for each in zip(self.dynamics, visits, strict=True))
        own, columns, taken = self.dynamics[0], visits.ravel(), taken.ravel()
        reward = np.append(own.reward, self.stream_reward[self.pairs :])
        size = np.append(own.reward_size, self.stream_size[self.pairs :])
        for row in size, *map(abs, self.uses.values()):
            if not off * row[taken].max(initial=0) <= VERIFIED_VALUE_ERROR * (row @ columns):
                return None
        magnitude = float(size @ columns)
        error = off * size[taken].max(initial=0) + own.rounding.max() * magnitude
        earned = Earned(math.fsum((reward * columns).tolist()), float(error), magnitude)
        return (earned, visits, off) if error <= self.budget.accuracy else None

    def _precisely(self, weights: Floats, who: str) -> tuple[Earned, Floats, float]:
        evaluated = [precisely(dynamics, weights, self.budget, who) for dynamics in self.dynamics]
        visits = np.array([visits for _, visits in evaluated])
        value = math.fsum((self.stream_reward[: visits.size] * visits.ravel()).tolist())
        magnitude = float(self.stream_size[: visits.size] @ visits.ravel())
        return together([evaluated[0][0], Earned(value, rounding(0) * magnitude, magnitude)]), visits, 0.0


def _within(row: Floats, visits: Floats, limit: float, held: float = 0.0) -> bool:
    return bool(held + row @ visits <= limit + VERIFIED_USE_SLACK * (limit + abs(row) @ visits))

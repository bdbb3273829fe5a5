"""An agent of a constrained auction as flows, and what a policy with its visits is shown to earn, use and do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from distmech.model.agents import Agent
from distmech.model.arrays import Bools, Floats, Sparse
from distmech.model.auction import Resource
from distmech.model.errors import quoted
from distmech.model.rules import Literal
from distmech.verification.bidder import UNDISCOUNTED_STEPS, finite, require

SLACK = 1e-7
"""An expected amount may pass its limit by this share of the limit and of one step's use."""
TRANSIENT_STEPS = 1e4
"""Under the average reward, a residual is charged for this many steps."""


@dataclass(frozen=True)
class Plan:
    """`value` is right to within `error`. `counts` has each action that the policy can take."""

    bundle: Mapping[str, float]
    value: float
    error: float
    counts: Mapping[str, float]

    def meets(self, literal: Literal) -> bool:
        if literal.times:
            return self.counts.get(literal.action, 0) >= literal.times * (1 - SLACK)
        return literal.action not in self.counts


class Flows:
    """The columns are the pairs, once for each discount; under the average reward, twice. Each flow `balance`s."""

    def __init__(self, name: str, agent: Agent, resources: Mapping[str, Resource]) -> None:
        self.name, self.agent, self.resources = quoted(name), agent, resources
        mdp, ledgers = agent.mdp, agent._ledgers()
        flow, self.pairs = mdp.flow, len(mdp.pair_action)
        leaving = sp.csr_array((np.ones(self.pairs), np.arange(self.pairs), flow.first_pair))
        self.discounts = [discount for discount, _, _ in ledgers]
        self.is_average, self.deterministic = mdp.criterion == "average", agent.deterministic or bool(agent.streams)
        balances = [leaving - mdp._flow_under(discount).moves.T for discount in self.discounts]
        if self.is_average:
            self.balance: Sparse = sp.block_array([[balances[0], None], [leaving, balances[0]]], format="csr")
            self.start, self.steps = np.append(0 * flow.start, flow.start), np.array([1, TRANSIENT_STEPS])
            ledgers.append((1.0, np.zeros(self.pairs), {}))
        else:
            self.balance, self.start = sp.block_diag(balances, "csr"), np.tile(flow.start, len(ledgers))
            self.steps = np.array([1 / (1 - each) if each < 1 else UNDISCOUNTED_STEPS for each in self.discounts])
        self.assumed = np.array([False, True] if self.is_average else [each == 1 for each in self.discounts])
        """For each flow, whether its `steps` are assumed, not proved."""
        self.reward = np.concatenate([reward for _, reward, _ in ledgers])
        self.action = np.tile(mdp.pair_action, len(ledgers))
        self.uses = {
            name: np.concatenate([uses.get(name, np.zeros(self.pairs)) for _, _, uses in ledgers])
            for name in dict.fromkeys(name for _, _, uses in ledgers for name in uses)
        }

    def limit_steps(self, remaining: Any) -> None:
        """Without a discount: numbers by state that every move is expected to lower show how soon any policy ends."""
        flow, left = self.agent.mdp.flow, finite(remaining, self.agent.mdp.flow.start.shape)
        falls = (left[flow.pair_state] * (1 - 1e-12) - flow.moves @ left)[np.isfinite(flow.folded().reward)]
        require(not self.is_average and left.min() >= 0 and falls.min() > 0, f"agent {self.name} may take more steps")
        self.steps[0], self.assumed[0] = max(flow.start @ left / falls.min(), 1), False

    def load(self, capacity: str) -> Floats:
        return sum((self.cost(name, capacity) * use for name, use in self.uses.items()), 0 * self.reward)

    def cost(self, resource: str, capacity: str) -> float:
        return self.resources[resource].costs.get(capacity, 0.0)

    def plan(self, plan: Mapping[str, Any]) -> Plan:
        """Raises Refuted unless the policy runs on its bundle, within the agent's capacities."""
        mdp, flow, who = self.agent.mdp, self.agent.mdp.flow, f"a policy of agent {self.name}"
        pairs = zip(flow.pair_state.tolist(), mdp.pair_action.tolist(), strict=True)
        weights = finite([plan["policy"][mdp.states[s]].get(mdp.actions[a], 0) for s, a in pairs], (self.pairs,))
        whole = abs(np.add.reduceat(weights, flow.first_pair[:-1]) - 1).max() < 1e-12 and weights.min() >= 0
        require(whole, f"{who} has probabilities that do not sum to 1")
        require(not self.deterministic or np.isin(weights, (0, 1)).all(), f"{who} is randomised")
        ends = mdp.discount < 1 or self.is_average or flow.way_out(weights > 0).min() >= 0
        require(ends, f"{who} never ends")

        stays = finite(plan["visits"], (len(self.steps), len(flow.start)))
        visits = (stays[:, flow.pair_state] * weights).ravel()
        # Rounding is charged, or huge visits could swallow a residual.
        residual = abs(self.balance @ visits - self.start) + 2e-16 * (abs(self.balance) @ abs(visits))
        residual = residual.reshape(stays.shape).sum(axis=1)
        off = float(residual @ (self.steps[::-1] if self.is_average else self.steps))
        require(off <= SLACK * (1 + abs(stays[0]).sum()), f"the visits of {who} are not its own")
        counted = np.bincount(mdp.pair_action, visits[: self.pairs])
        counts = {
            mdp.actions[action]: float(counted[action]) for action in np.unique(mdp.pair_action[self._taken(weights)])
        }

        bundle = {name: float(finite(amount)) for name, amount in plan["bundle"].items()}
        for name, amount in bundle.items():
            lots = self.resources[name].lots
            require(amount >= 0 and (not lots or amount in (0, *lots)), f"{amount:g} of {quoted(name)} is not on sale")
        for name, amount in (need for action in counts for need in self.agent.needs.get(action, {}).items()):
            require(bundle.get(name, 0) >= amount, f"{who} needs more of {quoted(name)} than it holds")
        for name, use in self.uses.items():
            require(_within(use, visits, bundle.get(name, 0)), f"{who} uses more of {quoted(name)} than it gets")
        for capacity, limit in self.agent.capacity.items():
            held = sum(self.cost(r, capacity) * n for r, n in bundle.items() if not self.resources[r].consumable)
            require(_within(self.load(capacity), visits, limit, held), f"{who} does not fit {quoted(capacity)}")
        return Plan(
            bundle,
            float(self.reward @ visits),
            off * float(abs(self.reward[np.tile(weights > 0, len(stays))]).max()),
            counts,
        )

    def _taken(self, weights: Floats) -> Bools:
        """The pairs that the policy can take, however rarely."""
        flow = self.agent.mdp.flow
        moves = self.agent.mdp._flow_under(max(self.discounts)).moves
        taking = sp.csr_array(((weights > 0) * 1.0, np.arange(self.pairs), flow.first_pair))
        edges = sp.vstack([taking @ moves.sign(), sp.csr_array(flow.start[None])], "csr")
        edges.eliminate_zeros()
        edges.resize((len(flow.start) + 1,) * 2)
        reached = breadth_first_order(edges, len(flow.start), return_predecessors=False)
        return np.asarray(np.isin(flow.pair_state, reached) & (weights > 0))


def _within(row: Floats, visits: Floats, limit: float, held: float = 0.0) -> bool:
    return bool(held + row @ visits <= limit + SLACK * (limit + abs(row[visits != 0]).max(initial=0)))

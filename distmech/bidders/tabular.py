"""The bids of agents with tabular MDPs, stacked so that one array operation serves them all.

Actions with the same needs form a *kit*. A bundle opens the kits whose needs it covers; kit 0 needs nothing.
With the open kits fixed, an agent's part of the allocation problem is a plain MDP.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from distmech.bidders.goods import ROOM, Goods
from distmech.bidders.horizon import horizon
from distmech.model.arrays import Bools, Floats, Ints, spans
from distmech.model.auction import Agent
from distmech.model.flow import Flow

_Kit = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class TabularBids:
    """Arrays are padded to the largest agent: spare kits need nothing, and spare needs repeat a kit's first."""

    flow: Flow
    """A block for each agent, with self-loops folded."""
    pair_kit: Ints
    kit_resource: Ints
    """Need × agent × kit."""
    kit_amount: Floats
    kit_real: Bools
    """False for a spare need."""
    kit_cost: Floats
    """Capacity × need × agent × kit: the cost of one unit, or zero for a spare need."""
    cost: Floats
    """Agent × capacity × resource."""
    limit: Floats
    """Agent × capacity."""
    supplied: Bools
    """Agent × kit: whether the supply could cover it."""
    fallback: Ints
    """A policy that needs nothing and ends, as each state's choice among its own pairs."""
    horizon: Floats
    """For each agent, the most steps that a best policy takes, in expectation and discounted."""
    least_reward: Floats
    """For each agent, the size of its smallest reward other than zero, as a floor for relative tolerances."""

    @property
    def agents(self) -> int:
        return len(self.limit)

    @property
    def kits(self) -> int:
        return int(self.supplied.shape[1])

    @property
    def resources(self) -> int:
        return int(self.cost.shape[2])

    def states(self, agent: Ints) -> Ints:
        """How many states each of these agents has."""
        return self.flow.first_state[agent + 1] - self.flow.first_state[agent]

    def size(self, agent: Ints) -> Ints:
        """A measure of the work in one of each agent's programs."""
        first = self.flow.first_pair[self.flow.first_state]
        return first[agent + 1] - first[agent] + self.kit_amount[:, 0].size

    def free_policies(self, agent: Ints) -> NDArray[np.int32]:
        """The fallback policies of these agents, end to end."""
        return self.fallback[spans(self.flow.first_state[agent], self.states(agent))].astype(np.int32)

    def missing(self, agent: Ints, held: Floats) -> Floats:
        """Need × bundle × kit: how much more each kit takes than is held."""
        at = self.kit_resource[:, agent] + (np.arange(len(agent)) * self.resources)[:, None]
        return np.asarray(np.maximum(self.kit_amount[:, agent] - held.ravel()[at], 0))

    def opened(self, agent: Ints, held: Floats) -> Bools:
        """Bundle × kit: whether the bundle covers the kit."""
        return np.asarray(~self.missing(agent, held).any(axis=0))

    def room(self, agent: Ints, held: Floats) -> Floats:
        """Bundle × capacity: what is left, which is negative if the bundle does not fit."""
        return np.asarray(self.limit[agent] - np.einsum("bcr,br->bc", self.cost[agent], held))

    def within_reach(self, agent: Ints, held: Floats) -> Bools:
        """Bundle × kit: whether the bundle would still fit with that one kit added."""
        extra = (self.kit_cost[:, :, agent] * self.missing(agent, held)).sum(axis=1)
        return np.asarray((extra <= self.room(agent, held).T[:, :, None]).all(axis=0) & self.supplied[agent])

    def restricted(self, agent: Ints, allowed: Bools) -> tuple[Flow, Ints, Ints]:
        """A block for each agent, with only the `allowed` kits; each state's number here; and each pair's place
        in `allowed`, flattened."""
        part, states, pairs = self.flow.select(agent)
        pair_count = np.diff(part.first_pair[part.first_state])
        place = self.pair_kit[pairs] + (np.arange(len(agent)) * self.kits).repeat(pair_count)
        part.reward[~allowed.ravel()[place]] = -np.inf
        return part, states, place


def stack_bids(agents: Sequence[Agent], goods: Goods) -> TabularBids:
    index, units = goods.index, goods.unit.tolist()
    kit_lists, pair_kits = zip(*(_kits(agent, index, units) for agent in agents), strict=True)
    kits, needs = max(map(len, kit_lists)), max(len(kit) for listed in kit_lists for kit in listed)
    entries = [
        (slot, at, number, resource, amount)
        for at, listed in enumerate(kit_lists)
        for number, kit in enumerate(listed)
        for slot, (resource, amount) in enumerate(kit)
    ]
    table = np.array(entries, float).reshape(-1, 5).T
    where = tuple(table[:3].astype(np.intp))
    resource, amount = np.zeros((needs, len(agents), kits), np.intp), np.zeros((needs, len(agents), kits))
    resource[where], amount[where] = table[3], table[4]
    real = amount > 0
    resource, amount = np.where(real, resource, resource[:1]), np.where(real, amount, amount[:1])

    capacities = max(len(agent.capacity) for agent in agents)
    cost, limit = np.zeros((len(agents), capacities, len(index))), np.zeros((len(agents), capacities))
    for at, agent in enumerate(agents):
        for slot, (name, most) in enumerate(agent.capacity.items()):
            cost[at, slot], limit[at, slot] = goods.costs[name], most * ROOM

    plain = Flow.stack([agent.mdp.flow for agent in agents])
    flow, pair_kit = plain.folded(), np.concatenate(pair_kits)
    return TabularBids(
        flow=flow,
        pair_kit=pair_kit,
        kit_resource=resource,
        kit_amount=amount,
        kit_real=real,
        kit_cost=cost.transpose(1, 0, 2)[:, np.arange(len(agents))[:, None], resource] * real,
        cost=cost,
        limit=limit,
        supplied=np.asarray((amount <= goods.supply[resource] * ROOM).all(axis=0)),
        fallback=_fallback(flow, pair_kit == 0) - flow.first_pair[:-1],
        horizon=np.array([horizon(agent.mdp, kit == 0).steps for agent, kit in zip(agents, pair_kits, strict=True)]),
        least_reward=_least_reward(plain),
    )


def _kits(agent: Agent, index: dict[str, int], units: list[float]) -> tuple[list[_Kit], Ints]:
    numbers: dict[_Kit, int] = {(): 0}
    action_kit = []
    for action in agent.mdp.actions:
        needs = agent.needs.get(action)
        kit = (
            sorted((index[name], amount / units[index[name]]) for name, amount in needs.items() if amount)
            if needs
            else ()
        )
        action_kit.append(numbers.setdefault(tuple(kit), len(numbers)))
    return list(numbers), np.array(action_kit)[agent.mdp.pair_action]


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

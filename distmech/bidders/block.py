"""An agent's block of the allocation MILP (Dolgov 2006, 3.4).

Its variables are the occupancy of each pair, then a binary for each *item*: a resource and an amount of it that
some action needs. An item costs the step up from the amount below it, and requires that item.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from distmech.bidders.goods import ROOM, Goods
from distmech.bidders.horizon import horizon, most_earned
from distmech.model.arrays import Floats, Ints, Sparse, owners
from distmech.model.auction import Agent
from distmech.model.flow import Flow
from distmech.model.policy_iteration import policy_iteration
from distmech.optimize.program import LinearProgram

_LEAST_USE = 1e-4
"""A smaller limit on an item's use would vanish in the solver's tolerances."""
_RARE = 1e-4


@dataclass(frozen=True)
class Block:
    """The items are sorted by resource and amount."""

    program: LinearProgram
    resource: Ints
    amount: Floats
    increment: Floats
    users: Sparse
    """Item × pair: the pairs that need the item."""
    cost: Floats
    """Capacity × item."""
    limit: Floats
    linked: bool
    """Whether rows tie every item to its users. If not, only branching forbids them."""


def block_of(agent: Agent, goods: Goods) -> Block:
    flow, needs = agent.mdp.flow.folded(), goods.table([agent.needs.get(action, {}) for action in agent.mdp.actions])
    unit_cost = np.array([goods.costs[name] for name in agent.capacity]).reshape(len(agent.capacity), len(goods.names))
    limit = np.array(list(agent.capacity.values())) * ROOM
    affordable = (needs <= goods.supply * ROOM).all(axis=1) & (needs @ unit_cost.T <= limit).all(axis=1)
    possible = affordable[agent.mdp.pair_action] & np.isfinite(flow.reward)

    needs[~affordable] = 0
    items = np.unique(np.column_stack([needs.nonzero()[1], needs[needs > 0]]), axis=0)
    resource, amount = items[:, 0].astype(np.intp), items[:, 1]
    above = np.flatnonzero(resource[1:] == resource[:-1]) + 1
    increment = amount.copy()
    increment[above] -= amount[above - 1]
    users = sp.csr_array((needs[:, resource] >= amount).astype(float))[agent.mdp.pair_action].T.tocsr()

    steps = horizon(agent.mdp, (needs.sum(axis=1) == 0)[agent.mdp.pair_action] & possible)
    most = _most_use(replace(flow, reward=np.where(possible, 0.0, -np.inf)), users)
    most = np.maximum(np.minimum(most, steps.steps) if steps.proved else most, _LEAST_USE) * (1 + 1e-9)
    linked = np.isfinite(most).nonzero()[0]

    rarity = _rarity(flow)
    scale = sp.diags_array(rarity[flow.pair_state])
    pairs, binaries = len(flow.reward), sp.eye_array(len(amount), format="csr")
    leaving = sp.csr_array((np.ones(pairs), np.arange(pairs), flow.first_pair))
    cost = unit_cost[:, resource] * increment
    size = np.maximum(cost.max(axis=1, initial=0), 1e-300)
    matrix = sp.block_array(
        [
            [sp.diags_array(1 / rarity) @ (leaving - flow.moves.T) @ scale, sp.csr_array((len(rarity), len(amount)))],
            [users[linked] @ scale, -sp.diags_array(most[linked]) @ binaries[linked]],
            [None, binaries[above] - binaries[above - 1]],
            [None, sp.csr_array(cost / size[:, None])],
        ],
        format="csr",
    )
    zeros, ones = np.zeros(len(amount)), np.ones(len(amount))
    room = np.minimum(limit, cost.sum(axis=1)) / size
    program = LinearProgram(
        objective=np.append(np.where(possible, flow.reward, 0) * rarity[flow.pair_state], zeros),
        matrix=matrix,
        row_lower=np.append(flow.start / rarity, np.full(matrix.shape[0] - len(rarity), -np.inf)),
        row_upper=np.concatenate([flow.start / rarity, np.zeros(len(linked) + len(above)), room]),
        lower=np.zeros(pairs + len(amount)),
        upper=np.append(np.where(possible, np.inf, 0), ones),
        reach=np.append(steps.steps / rarity[flow.pair_state], ones),
        integer=np.arange(pairs + len(amount)) >= pairs,
    )
    return Block(program, resource, amount, increment, users, cost, limit, len(linked) == len(amount))


def _most_use(flow: Flow, users: Sparse) -> Floats:
    """The tightest big-M for each item: the most that any policy uses it. One MDP each."""
    if flow.may_loop:
        return np.array([most_earned(flow, flow.reward + users[[item]].toarray()[0]) for item in range(users.shape[0])])
    most, start, step = np.zeros(users.shape[0]), flow.way_out(flow.reward == 0), 1 + 200_000 // len(flow.reward)
    for at in range(0, len(most), step):
        some = users[at : at + step].toarray()
        copies = flow.select(np.zeros(len(some), np.intp))[0]
        copies.reward[:] += some.ravel()
        policy = (start + len(flow.reward) * np.arange(len(some))[:, None]).ravel()
        most[at : at + step] = copies.per_block(copies.start * policy_iteration(copies, policy)[1])
    return most


def _rarity(flow: Flow) -> Floats:
    """A unit for each state's occupancy: 1, or if one step to it is very unlikely, about its likeliest path's chance.

    Without it a state reached once in 1e8 runs would be lost in a solver's tolerances, whatever is at stake there.
    """
    states, starts = len(flow.start), flow.start.nonzero()[0]
    tails = np.append(flow.pair_state[owners(flow.moves.indptr)], np.full(len(starts), states))
    heads, chance = np.append(flow.moves.indices, starts), np.append(flow.moves.data, flow.start[starts])
    if chance.min(initial=1) >= _RARE:
        return np.ones(states)
    length = np.where(chance < _RARE, -np.log2(chance), 1e-9)
    order = length.argsort(kind="stable")
    shortest = order[np.unique((tails * (states + 1) + heads)[order], return_index=True)[1]]
    graph = sp.csr_array((length[shortest], (tails[shortest], heads[shortest])), (states + 1, states + 1))
    distance = dijkstra(graph, indices=states)[:states]
    return np.asarray(2.0 ** -np.where(np.isfinite(distance), distance, 0).clip(0, 40).round())

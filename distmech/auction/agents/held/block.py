"""An agent's block of the allocation MILP (Dolgov 2006, 3.4).

Its variables are the occupancy of each pair, then a binary for each *item*: a resource and an amount of it that
some action needs. An item costs the step up from the amount below it, and requires that item.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.held.equations import equations_of
from distmech.auction.linking import LinkingConstraints
from distmech.auction.masking.held import MaskedAgent
from distmech.auction.model import Agent
from distmech.core.arrays import Floats, Ints, Sparse
from distmech.core.tolerances import HORIZON_ROOM, IMPROVEMENT, LEAST_BIG_M, SLOW_STEPS, SUPPLY_ROOM, TINY
from distmech.mdp.flow import Flow
from distmech.mdp.horizon import most_earned
from distmech.mdp.policy_iteration import policy_iteration
from distmech.optimize.program import LinearProgram


@dataclass(frozen=True)
class HeldBlock:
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


def block_of(
    agent: Agent | MaskedAgent, linking: LinkingConstraints, tick: Callable[[], None] = lambda: None
) -> HeldBlock:
    tick()
    actions, own = (
        (agent._activities.names, equations_of(agent)) if isinstance(agent, Agent) else (agent.actions, agent.equations)
    )
    needs = linking.table([agent._need_sets.get(action, {}) for action in actions])
    unit_cost = np.array([linking.costs[name] for name in agent.capacity]).reshape(
        len(agent.capacity), len(linking.names)
    )
    limit = np.array(list(agent.capacity.values())) * SUPPLY_ROOM
    affordable = (needs <= linking.supply * SUPPLY_ROOM).all(axis=1) & (needs @ unit_cost.T <= limit).all(axis=1)
    possible = affordable[own.action] & own.possible

    needs[~affordable] = 0
    items = np.unique(np.column_stack([needs.nonzero()[1], needs[needs > 0]]), axis=0)
    resource, amount = items[:, 0].astype(np.intp), items[:, 1]
    above = np.flatnonzero(resource[1:] == resource[:-1]) + 1
    increment = amount.copy()
    increment[above] -= amount[above - 1]
    users = sp.csr_array((needs[:, resource] >= amount).astype(float))[own.action].T.tocsr()

    # Each use is a share of the horizon, so the horizon always limits it. A plain MDP has a tighter limit.
    steps = float(own.implied_upper.min())
    most = np.full(len(amount), steps if own.proved else np.inf)
    if isinstance(agent, Agent):
        flow = replace(agent.mdp.flow.folded(), reward=np.where(possible, 0.0, -np.inf))
        most = np.minimum(most, most_use(flow, users, tick))
    most = np.maximum(most, LEAST_BIG_M) * (1 + HORIZON_ROOM)
    linked = np.isfinite(most).nonzero()[0]

    states, pairs, binaries = len(own.right), len(own.objective), sp.eye_array(len(amount), format="csr")
    cost = unit_cost[:, resource] * increment
    size = np.maximum(cost.max(axis=1, initial=0), TINY)
    matrix = sp.block_array(
        [
            [own.matrix, sp.csr_array((states, len(amount)))],
            [
                users[linked] @ sp.diags_array(steps / own.implied_upper),
                -sp.diags_array(most[linked]) @ binaries[linked],
            ],
            [None, binaries[above] - binaries[above - 1]],
            [None, sp.csr_array(cost / size[:, None])],
        ],
        format="csr",
    )
    zeros, ones = np.zeros(len(amount)), np.ones(len(amount))
    room = np.minimum(limit, cost.sum(axis=1)) / size
    program = LinearProgram(
        objective=np.append(own.objective * possible, zeros),
        matrix=matrix,
        row_lower=np.append(own.right, np.full(matrix.shape[0] - states, -np.inf)),
        row_upper=np.concatenate([own.right, np.zeros(len(linked) + len(above)), room]),
        lower=np.zeros(pairs + len(amount)),
        upper=np.append(np.where(possible, np.inf, 0), ones),
        implied_upper=np.append(own.implied_upper, ones),
        integer=np.arange(pairs + len(amount)) >= pairs,
    )
    return HeldBlock(program, resource, amount, increment, users, cost, limit, len(linked) == len(amount))


def most_use(flow: Flow, users: Sparse, tick: Callable[[], None] = lambda: None) -> Floats:
    """The tightest big-M for each item: the most that any policy uses it. One MDP each."""
    most = np.zeros(users.shape[0])
    if flow.least_leak * SLOW_STEPS < 1:
        for item in range(len(most)):
            tick()
            most[item] = most_earned(flow, flow.reward + users[[item]].toarray()[0])
        return most
    start, step = flow.way_out(flow.reward == 0), 1 + 200_000 // len(flow.reward)
    for at in range(0, len(most), step):
        some = users[at : at + step].toarray()
        copies = flow.select(np.zeros(len(some), np.intp))[0]
        copies.reward[:] += some.ravel()
        policy = (start + len(flow.reward) * np.arange(len(some))[:, None]).ravel()
        values = policy_iteration(copies, policy, tick=tick)[1]
        # What policy iteration may have left at each step, it may have left in the state of the highest value.
        unseen = 4 * IMPROVEMENT * np.maximum.reduceat(values, copies.first_state[:-1]) / flow.least_leak
        most[at : at + step] = copies.per_block(copies.start * values) + unseen
    return most

"""One agent's bid in the form that the kernels take: its MDP as flat arrays, and its needs as items.

An *item* is one step in the amount of a resource. An agent whose actions need 1 or 3 crews has two items, the first
crew and the next two, and an action that needs 3 crews needs both. A bundle is then a set of items.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from distmech.auction.agents.held.average import AverageBids
from distmech.auction.agents.held.tabular import TabularBids
from distmech.core.arrays import Bools, Floats, Ints, offsets
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import DATA_ROUNDINGS, SLOW_STEPS, SUPPLY_ROOM, UNIT_ROUNDOFF
from distmech.mdp.flow import Flow
from distmech.mdp.loops import backward_order
from distmech.mdp.policy_iteration import EndlessGain, policy_iteration

Indices = NDArray[np.uint32]
"""Compiled code reads an array fastest by an index that cannot be negative."""
Statuses = NDArray[np.int8]
UNDECIDED, HELD, BANNED = 0, 1, 2
"""What a pricing node says of an item."""

ELIMINATED_STATES = 512
"""A policy of a cyclic MDP with at most this many states can be evaluated by Gaussian elimination."""
_MOST_SWEPT = 2e7
"""A larger MDP has only value iteration, and so its moves times its expected steps may come to this at most."""
_MOST_STACKED = 1e7
"""The most numbers that a depth-first search may keep: a node for each item, each with its items and its values."""


class ItemModel(NamedTuple):
    """The first seven fields are a folded `Flow`."""

    first_pair: Indices
    first_entry: Indices
    successor: Indices
    weight: Floats
    reward: Floats
    start: Floats
    need_set: Indices
    order: Indices
    """In an acyclic MDP, the states with each one's successors before it. Otherwise empty."""
    steps: Floats
    slope: Floats
    """In a cyclic MDP, adding `steps` to the values lowers each pair's advantage by its `slope`, which is positive."""
    total_steps: float
    """The `steps` from the start."""
    is_average: bool
    """If so, the flow is not folded and the values are a bias. What lowers the advantages is then the gain, which is no
    part of the values: the `steps` are zero, and the slopes and `total_steps` are one."""
    first_item: Indices
    item: Indices
    """The items of each need set."""
    lowest: Ints
    """For each item, the first item of the same resource."""
    size: Floats
    """Item × capacity, as a share of the capacity. Capacities that could hold all the items are left out."""
    most_use: Floats
    """For each item and then for each need set, a bound on any policy's occupancy of the pairs that need it."""
    rounding: float
    """A limit on the rounding of an advantage, as a share of the sizes of its terms."""


class Workspace(NamedTuple):
    """What the kernels write to, as they allocate nothing."""

    charge: Floats
    """For each need set, what each use of it costs. Infinity forbids it."""
    policy: Indices
    backed_up: Floats
    regret: Floats
    """By state, how much less its second best pair earns."""
    occupancy: Floats
    reached: Bools
    waiting: Indices
    """The stack of a search through the states."""
    row_end: Indices
    """For each row of the `factors`, its last column that is not zero."""
    factors: Floats
    """The LU factors of the last policy that was evaluated. Empty if the MDP is acyclic, too large, or earns an
    average."""
    use: Floats
    loss: Floats
    """By item, its occupancy, and the regrets of that occupancy: a guess at what doing without the item would lose."""
    price: Floats
    """By item, with the multipliers on the capacities."""
    rate: Floats
    """By item, one over the most that any policy of the present node can use it."""
    is_needed: Bools
    """By item, whether the policy needs it in some state that it can reach."""
    room: Floats
    excess: Floats
    """By capacity, what a node leaves of it, and by how much the node's plan passes that."""
    tally: Ints


WORK, FACTORED, DIRECT, STREAK = range(4)
"""Places in the tally: the operations so far; whether the last solve used elimination; how many more go straight to it;
and how many will if sweeps are slow once again."""


def workspace(model: ItemModel) -> Workspace:
    states, (items, capacities) = len(model.start), model.size.shape
    dense = states if states <= ELIMINATED_STATES and not (len(model.order) or model.is_average) else 0
    return Workspace(
        charge=np.zeros(len(model.first_item) - 1),
        policy=np.zeros(states, np.uint32),
        backed_up=np.zeros(states),
        occupancy=np.ones(states),
        reached=np.zeros(states, bool),
        waiting=np.zeros(states, np.uint32),
        row_end=np.zeros(dense, np.uint32),
        factors=np.empty((dense, dense)),
        regret=np.zeros(states),
        loss=np.zeros(items),
        use=np.zeros(items),
        price=np.zeros(items),
        rate=np.zeros(items),
        is_needed=np.zeros(items, bool),
        room=np.zeros(capacities),
        excess=np.zeros(capacities),
        tally=np.zeros(4, np.intp),
    )


@dataclass(frozen=True)
class Items:
    """Item i takes the amount of its `resource` from `below` up to `amount`."""

    resource: Ints
    below: Floats
    amount: Floats

    def prices(self, prices: Floats, reserved: Floats) -> Floats:
        """Price list × item. What is `reserved` is paid for anyway, and so is free here."""
        paid = reserved[self.resource]
        steps = np.maximum(self.amount, paid) - np.maximum(self.below, paid)
        return np.ascontiguousarray(prices[:, self.resource] * steps)

    def within(self, most: Floats) -> Bools:
        return np.asarray(self.amount <= most[self.resource] * SUPPLY_ROOM)

    def of(self, bundles: Floats) -> Bools:
        """Bundle × item."""
        return np.ascontiguousarray(bundles[:, self.resource] >= self.amount)

    def bundles(self, held: Bools, resources: int) -> Floats:
        (row, item), bundles = held.nonzero(), np.zeros((len(held), resources))
        # A resource's items are in rising order, so the largest is written last.
        bundles[row, self.resource[item]] = self.amount[item]
        return bundles


def item_model(bids: TabularBids, place: int) -> tuple[ItemModel, Items] | None:
    """The agent at this place, with `most_use` still to be filled in. None if the kernels cannot solve its MDP."""
    flow, _, pairs = bids.flow.select(np.array([place]))
    need, need_set = bids.need_set_real[:, place].nonzero()
    resource, amount = bids.need_set_resource[need, place, need_set], bids.need_set_amount[need, place, need_set]
    items, lowest = _items(resource, amount)
    states, is_average = len(flow.start), isinstance(bids, AverageBids)
    order = np.zeros(0, np.intp) if is_average else backward_order(flow)
    if len(lowest) * (len(lowest) + states) > _MOST_STACKED:
        return None
    if is_average and not _has_one_gain(flow, bids.pair_need_set[pairs] == 0):
        return None
    steps, slope = np.zeros(states), np.ones(len(pairs))
    if not (is_average or len(order)):
        if (counted := _steps(flow)) is None:
            return None
        steps, slope = counted, counted[flow.pair_state] - flow.moves @ counted if flow.may_loop else flow.leak

    needed = np.zeros((bids.need_sets, len(lowest)), bool)
    which, item = ((resource[:, None] == items.resource) & (amount[:, None] >= items.amount)).nonzero()
    needed[need_set[which], item] = True
    size, limit = bids.cost[place][:, items.resource] * (items.amount - items.below), bids.limit[place]
    binding = size.sum(axis=1) > limit
    # Nothing that has a size fits a capacity of zero.
    shares = np.where(limit[:, None] > 0, size / np.where(limit > 0, limit, 1)[:, None], 2.0 * (size > 0))
    is_in_reach = bids.within_reach(np.array([place]), np.zeros((1, bids.resources)))[0]
    terms = (
        int(flow.entry_count.max())
        + int(needed.sum(axis=1).max())
        + int(needed.sum(axis=0).max(initial=0))
        + int(binding.sum())
    )
    model = ItemModel(
        first_pair=flow.first_pair.astype(np.uint32),
        first_entry=flow.moves.indptr.astype(np.uint32),
        successor=flow.moves.indices.astype(np.uint32),
        weight=flow.moves.data.copy(),
        reward=np.where(is_in_reach[bids.pair_need_set[pairs]], flow.reward, -np.inf),
        start=flow.start.copy(),
        need_set=bids.pair_need_set[pairs].astype(np.uint32),
        order=order.astype(np.uint32),
        steps=steps,
        slope=np.array(slope),
        total_steps=float(flow.start @ steps) or 1.0,
        is_average=is_average,
        first_item=offsets(needed.sum(axis=1)).astype(np.uint32),
        item=needed.nonzero()[1].astype(np.uint32),
        lowest=lowest,
        size=np.ascontiguousarray(shares[binding].T),
        most_use=np.zeros(len(lowest) + bids.need_sets),
        rounding=float(UNIT_ROUNDOFF * (DATA_ROUNDINGS + 6 + 2 * terms)),
    )
    return model, items


def _items(resource: Ints, amount: Floats) -> tuple[Items, Ints]:
    """The items behind these needs, and each one's `lowest`."""
    steps = np.unique(np.column_stack([resource, amount]), axis=0)
    resource, amount = steps[:, 0].astype(np.intp), steps[:, 1].copy()
    lowest = resource.searchsorted(resource)
    below = np.where(lowest < np.arange(len(lowest)), np.roll(amount, 1), 0.0)
    return Items(resource, below, amount), lowest


def _has_one_gain(flow: Flow, free: Bools) -> bool:
    """Whether every bundle surely has the same gain from all states.

    That is so if the free pairs have one closed class, and no policy can stay out of that class for ever.
    """
    pair, head = flow.moves[free].nonzero()
    tail = flow.pair_state[free][pair]
    graph = sp.csr_array((np.ones(len(pair)), (tail, head)), (len(flow.start),) * 2)
    count, component = connected_components(graph, connection="strong")
    transient = np.unique(component[tail[component[tail] != component[head]]])
    outside = np.isin(component, transient)
    while outside.any():
        can_stay = outside & np.logical_or.reduceat(flow.moves @ ~outside == 0, flow.first_pair[:-1])
        if (can_stay == outside).all():
            return False
        outside = can_stay
    return bool(count - len(transient) == 1)


def _steps(flow: Flow) -> Floats | None:
    """Ones under a discount, and otherwise the most steps from each state. None if the MDP is too slow to end."""
    steps, most = np.ones(len(flow.start)), 1 / max(flow.least_leak, 1 / (2 * SLOW_STEPS))
    if flow.may_loop:
        possible = np.isfinite(flow.reward)
        try:
            counting = replace(flow, reward=np.where(possible, 1.0, -np.inf))
            steps = policy_iteration(counting, flow.way_out(possible), may_gain=True)[1]
        except (EndlessGain, TooLargeError):
            return None
        most = float(steps.max())
    can_be_solved = len(steps) <= ELIMINATED_STATES or most * flow.moves.nnz <= _MOST_SWEPT
    return steps if most <= SLOW_STEPS and can_be_solved else None

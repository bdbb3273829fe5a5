"""Compiled: the nodes of a search over one agent's items, which the agent and the auctioneer make alike.

A pricing node holds some items, bans some, and leaves the rest undecided. No policy uses an item more than its
`most_use`, so charging each use of an undecided item its price over that never charges more than the price. The node's
MDP under those charges, less the price of what is held, therefore bounds the surplus of all its bundles. Multipliers on
the capacities add to the prices.

A tree is written depth first, with the child that holds an item before the one that bans it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distmech.auction.agents.held.price_aware.mdp_kernels import (
    INF,
)
from distmech.auction.agents.held.price_aware.model import BANNED, HELD, UNDECIDED, WORK, ItemModel, Statuses, Workspace
from distmech.core.arrays import Bools, Floats
from distmech.core.compiled import subroutine
from distmech.core.tolerances import TINY, UNIT_ROUNDOFF

CLOSED, OPEN, COVERED = -1, -2, -3
"""The leaves: one whose bound is at most the threshold, one that is left for later, and one in which no bundle earns
more than the next column. Any other node is written as the item that it branches on."""


class Solutions(NamedTuple):
    """A row for each column: the basis and the dual solution of its bundle's MDP."""

    policy: NDArray[np.uint32]
    values: Floats


class Tree(NamedTuple):
    """`values` and `multipliers` have a row for each closed or open leaf. An acyclic MDP sends no values."""

    nodes: NDArray[np.int32]
    values: Floats
    multipliers: Floats


class Stack(NamedTuple):
    """The nodes that wait in a depth-first search, each with what it inherits. The last row is spare."""

    status: Statuses
    values: Floats
    multipliers: Floats
    step: Floats


@subroutine
def set_charges(model: ItemModel, space: Workspace, status: Statuses, price: Floats, multipliers: Floats) -> float:
    """Charge for a node's undecided items. Gives what is to be added to the MDP's optimum, rounded upwards, or minus
    infinity if what is held does not fit."""
    items, capacities = model.size.shape
    paid = credit = 0.0
    for capacity in range(capacities):
        space.room[capacity] = 1.0
    for item in range(items):
        space.price[item], space.rate[item] = price[item], 0.0
        for capacity in range(capacities):
            space.price[item] += multipliers[capacity] * model.size[item, capacity]
        if status[item] == HELD:
            paid += price[item]
            for capacity in range(capacities):
                space.room[capacity] -= model.size[item, capacity]
    for capacity in range(capacities):
        if space.room[capacity] < 0:
            return -INF
        credit += multipliers[capacity] * space.room[capacity]
    for need_set in range(len(space.charge)):
        first, stop, charge = model.first_item[need_set], model.first_item[need_set + 1], 0.0
        for at in range(first, stop):
            charge = INF if status[model.item[at]] == BANNED else charge
        for capacity in range(capacities if charge < INF else 0):
            extra = 0.0
            for at in range(first, stop):
                extra += model.size[model.item[at], capacity] * (status[model.item[at]] != HELD)
            charge = INF if extra > space.room[capacity] else charge
        space.charge[need_set] = charge
        # An item is used no more than the need sets that are still open to it.
        for at in range(first, stop if charge < INF else first):
            space.rate[model.item[at]] += model.most_use[items + need_set]
    for item in range(items):
        space.rate[item] = 0.0 if status[item] == HELD else 1 / max(min(space.rate[item], model.most_use[item]), TINY)
    for need_set in range(len(space.charge)):
        for at in range(model.first_item[need_set], model.first_item[need_set + 1]):
            space.charge[need_set] += space.price[model.item[at]] * space.rate[model.item[at]]
    space.tally[WORK] += (items + len(model.item)) * (2 + capacities)
    return float(credit - paid + UNIT_ROUNDOFF * (items + capacities + 4) * (credit + paid))


@subroutine
def branch(model: ItemModel, stack: Stack, top: int, item: int) -> None:
    """Put the child that bans the item in its parent's place, and the one that holds it on top."""
    for other in range(stack.status.shape[1]):
        stack.status[top + 1, other] = stack.status[top, other]
    stack.status[top, item] = BANNED
    for lower in range(model.lowest[item], item + 1):
        if stack.status[top + 1, lower] == UNDECIDED:
            stack.status[top + 1, lower] = HELD


@subroutine
def record(space: Workspace, values: Floats, found: Solutions, row: int) -> None:
    for state in range(len(values)):
        found.policy[row, state], found.values[row, state] = space.policy[state], values[state]


@subroutine
def waive_charges(space: Workspace) -> None:
    for need_set in range(len(space.charge)):
        if space.charge[need_set] < INF:
            space.charge[need_set] = 0.0


@subroutine
def open_only(model: ItemModel, space: Workspace, held: Bools) -> None:
    """Allow the need sets of one bundle, free of charge."""
    for need_set in range(len(space.charge)):
        space.charge[need_set] = 0.0
        for at in range(model.first_item[need_set], model.first_item[need_set + 1]):
            if not held[model.item[at]]:
                space.charge[need_set] = INF

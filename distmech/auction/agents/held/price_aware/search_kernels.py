"""Compiled: the agent's branch-and-bound over its items, for the bundles whose surplus is above a threshold."""

from __future__ import annotations

import numpy as np

from distmech.auction.agents.held.price_aware.mdp_kernels import (
    INF,
    mark_reached,
    measure_use,
    optimise,
)
from distmech.auction.agents.held.price_aware.model import UNDECIDED, WORK, ItemModel, Statuses, Workspace
from distmech.auction.agents.held.price_aware.node_kernels import (
    CLOSED,
    COVERED,
    OPEN,
    Solutions,
    Stack,
    Tree,
    branch,
    record,
    set_charges,
    waive_charges,
)
from distmech.core.arrays import Floats
from distmech.core.compiled import kernel, subroutine
from distmech.core.tolerances import UNIT_ROUNDOFF

_NO_ITEM = -4
_ROOT_STEPS, _NODE_STEPS = 16, 1
"""Subgradient steps on the capacities' multipliers."""
_LONGEST_STEP, _LONGER, _SHORTER = 1.5, 1.3, 0.5
"""A step's length, as a share of Polyak's: at most, and its factors after a step that helps and one that does not."""
_LEAST_UNCHARGED, _LEAST_COST = 0.01, 1e-6
"""For branching, so much of a price counts as uncharged at least, and each child as costing this share of the bound."""
_OPEN_PRECISION = 0.2
"""A leaf that stays open is solved to this share of how far the level is above the threshold."""


@subroutine
def _copy_row(source: Floats, target: Floats) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@kernel
def search(
    model: ItemModel,
    roots: Statuses,
    price: Floats,
    threshold: float,
    level: float,
    margin: float,
    enumerating: bool,
    budget: int,
    space: Workspace,
    stack: Stack,
    tree: Tree,
    found: Solutions,
) -> tuple[int, int, int]:
    """Search under the roots, in turn, for bundles whose surplus is above the threshold. Gives the numbers of nodes,
    leaves and columns that were written.

    Nodes whose bound is at most the `level` are left open, and so is all that waits when the `budget` of work is spent.
    Unless it is `enumerating`, each bundle raises the threshold to its surplus and the `margin`.
    """
    nodes = leaves = columns = 0
    most_leaves, is_spent = len(tree.multipliers) - len(stack.status), False
    for root in range(len(roots)):
        if is_spent:
            break
        for item in range(roots.shape[1]):
            stack.status[0, item] = roots[root, item]
        top, steps = int(np.intp(0)), int(np.intp(_ROOT_STEPS))  # A literal would have its callees compiled twice.
        while top >= 0:
            values = stack.values[top]
            precision = _OPEN_PRECISION * (level - threshold)
            bound, item = _relax(
                model, space, stack, top, price, threshold, INF if is_spent else level, precision, steps
            )
            if bound > level and item == _NO_ITEM and not is_spent:
                bound, item = _settle(model, space, stack, top, price, enumerating)
                if item == _NO_ITEM and bound > threshold:
                    record(space, values, found, columns)
                    columns += 1
                    if enumerating:
                        item = COVERED
                    else:
                        threshold = bound + margin
                        level = max(level, threshold)
            if item != COVERED and bound <= threshold:
                item = CLOSED
            elif item != COVERED and (bound <= level or is_spent):
                item = OPEN

            tree.nodes[nodes] = item
            nodes += 1
            if item >= 0:
                branch(model, stack, top, item)
                _copy_row(values, stack.values[top + 1])
                _copy_row(stack.multipliers[top], stack.multipliers[top + 1])
                stack.step[top + 1] = stack.step[top]
            elif item != COVERED:
                _copy_row(values, tree.values[leaves])
                _copy_row(stack.multipliers[top], tree.multipliers[leaves])
                leaves += 1
            top, steps = top + 1 if item >= 0 else top - 1, _NODE_STEPS
            is_spent = space.tally[WORK] > budget or leaves >= most_leaves or columns == len(found.values)
    return nodes, leaves, columns


@subroutine
def _relax(
    model: ItemModel,
    space: Workspace,
    stack: Stack,
    top: int,
    price: Floats,
    threshold: float,
    level: float,
    precision: float,
    steps: int,
) -> tuple[float, int]:
    """A node's bound, and the item to branch on, or none if its plan seems to use none that is undecided."""
    status, values, multipliers = stack.status[top], stack.values[top], stack.multipliers[top]
    best_multipliers, best_values = stack.multipliers[-1], stack.values[-1]
    least, chosen = INF, _NO_ITEM
    for step in range(1 + steps):
        constant = set_charges(model, space, status, price, multipliers)
        if constant == -INF:
            return -INF, _NO_ITEM
        bound = constant + optimise(model, space, values, threshold - constant, level - constant, precision)
        if bound <= threshold:
            return bound, _NO_ITEM
        measure_use(model, space)
        if step:
            factor = _LONGER if bound < least else _SHORTER
            stack.step[top] = min(stack.step[top] * factor, _LONGEST_STEP)
        if bound < least:
            least, chosen = bound, _branching_item(space, status, bound)
            if not len(multipliers):
                return least, chosen
            _copy_row(multipliers, best_multipliers)
            _copy_row(values, best_values)
        if step == steps or not _step_multipliers(
            model, space, status, multipliers, stack.step[top] * (bound - threshold)
        ):
            break
    _copy_row(best_multipliers, multipliers)
    _copy_row(best_values, values)
    return least, chosen


@subroutine
def _step_multipliers(model: ItemModel, space: Workspace, status: Statuses, multipliers: Floats, drop: float) -> bool:
    """Take the subgradient step that would lower a linear bound by `drop`. False if there is no direction to go in."""
    squares = 0.0
    for capacity in range(len(multipliers)):
        excess = -space.room[capacity]
        for item in range(len(status)):
            if status[item] == UNDECIDED and space.use[item] > 0:
                excess += model.size[item, capacity] * space.use[item] * space.rate[item]
        space.excess[capacity] = excess if excess > 0 or multipliers[capacity] > 0 else 0.0
        squares += space.excess[capacity] ** 2
    if not squares > UNIT_ROUNDOFF:
        return False
    for capacity in range(len(multipliers)):
        multipliers[capacity] = max(multipliers[capacity] + drop * space.excess[capacity] / squares, 0.0)
    return True


@subroutine
def _branching_item(space: Workspace, status: Statuses, bound: float) -> int:
    """Holding an item costs the bound the part of its price that is not yet charged, and banning it costs its loss."""
    best, chosen, floor = -1.0, _NO_ITEM, _LEAST_COST * abs(bound)
    for item in range(len(status)):
        if status[item] == UNDECIDED and space.use[item] > 0:
            uncharged = space.price[item] * max(1 - space.use[item] * space.rate[item], _LEAST_UNCHARGED)
            score = (space.loss[item] + floor) ** 2 * (uncharged + floor)
            if score > best:
                best, chosen = score, item
    return chosen


@subroutine
def _settle(
    model: ItemModel, space: Workspace, stack: Stack, top: int, price: Floats, enumerating: bool
) -> tuple[float, int]:
    """Solve a node exactly, without multipliers. If its plan uses no undecided item, the bound is that plan's surplus.

    An enumeration also wants the bundles that are worth more and cost still more, so there the items are free.
    """
    status, multipliers = stack.status[top], stack.multipliers[top]
    for capacity in range(len(multipliers)):
        multipliers[capacity] = 0.0
    constant = set_charges(model, space, status, price, multipliers)
    if enumerating:
        waive_charges(space)
    bound = constant + optimise(model, space, stack.values[top], -INF, INF, 0.0)
    mark_reached(model, space)
    chosen = _NO_ITEM
    for item in range(len(status)):
        if status[item] == UNDECIDED and space.is_needed[item] and (chosen == _NO_ITEM or price[item] > price[chosen]):
            chosen = item
    return bound, chosen

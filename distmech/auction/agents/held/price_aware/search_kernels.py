"""Compiled: branch-and-bound over one agent's items, and the auctioneer's check of the tree that it leaves.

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
    magnitude,
    mark_reached,
    measure_use,
    optimise,
    proved_bound,
    worth,
)
from distmech.auction.agents.held.price_aware.model import BANNED, HELD, UNDECIDED, WORK, ItemModel, Statuses, Workspace
from distmech.core.arrays import Bools, Floats
from distmech.core.compiled import kernel, subroutine
from distmech.core.tolerances import RESIDUAL_ROUNDING, TINY, UNIT_ROUNDOFF

CLOSED, OPEN, COVERED = -1, -2, -3
"""The leaves: one whose bound is at most the threshold, one that is left for later, and one in which no bundle earns
more than the next column. Any other node is written as the item that it branches on."""
PASSED, BAD_SHAPE, BAD_PRIMAL, BAD_DUAL, BAD_SLACKNESS = range(5)

_NO_ITEM = -4
_ROOT_STEPS, _NODE_STEPS = 16, 1
"""Subgradient steps on the capacities' multipliers."""
_LONGEST_STEP, _LONGER, _SHORTER = 1.5, 1.3, 0.5
"""A step's length, as a share of Polyak's: at most, and its factors after a step that helps and one that does not."""
_LEAST_UNCHARGED, _LEAST_COST = 0.01, 1e-6
"""For branching, so much of a price counts as uncharged at least, and each child as costing this share of the bound."""
_OPEN_PRECISION = 0.2
"""A leaf that stays open is solved to this share of how far the level is above the threshold."""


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
def _branch(model: ItemModel, stack: Stack, top: int, item: int) -> None:
    """Put the child that bans the item in its parent's place, and the one that holds it on top."""
    for other in range(stack.status.shape[1]):
        stack.status[top + 1, other] = stack.status[top, other]
    stack.status[top, item] = BANNED
    for lower in range(model.lowest[item], item + 1):
        if stack.status[top + 1, lower] == UNDECIDED:
            stack.status[top + 1, lower] = HELD


@subroutine
def _copy_row(source: Floats, target: Floats) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@subroutine
def record(space: Workspace, values: Floats, found: Solutions, row: int) -> None:
    for state in range(len(values)):
        found.policy[row, state], found.values[row, state] = space.policy[state], values[state]


# The agent's side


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
                _branch(model, stack, top, item)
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
        _waive_charges(space)
    bound = constant + optimise(model, space, stack.values[top], -INF, INF, 0.0)
    mark_reached(model, space)
    chosen = _NO_ITEM
    for item in range(len(status)):
        if status[item] == UNDECIDED and space.is_needed[item] and (chosen == _NO_ITEM or price[item] > price[chosen]):
            chosen = item
    return bound, chosen


@subroutine
def _waive_charges(space: Workspace) -> None:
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


# The auctioneer's side


@kernel
def check_columns(
    model: ItemModel, found: Solutions, allowance: float, space: Workspace, held: Bools, bounds: Floats
) -> int:
    """Give each column the least items that its policy needs, and a bound on what they are worth.

    In these MDPs every policy is a feasible basis. The dual solution must be feasible for the bundle
    and tight wherever the policy can go, both to within the `allowance` times a pair's slope.
    """
    for row in range(len(bounds)):
        values = found.values[row]
        for state in range(len(values)):
            pair = found.policy[row, state]
            if not model.first_pair[state] <= pair < model.first_pair[state + 1]:
                return BAD_SHAPE
            space.policy[state] = pair
        mark_reached(model, space)
        for item in range(len(space.use)):
            held[row, item] = space.is_needed[item]
        for capacity in range(model.size.shape[1]):
            room = 1.0
            for item in range(len(space.use)):
                room -= model.size[item, capacity] * space.is_needed[item]
            if room < 0:
                return BAD_PRIMAL

        open_only(model, space, held[row])
        bounds[row] = proved_bound(model, space, values)
        gain = bounds[row] if model.is_average else 0.0
        for state in range(len(values)):
            for pair in range(model.first_pair[state], model.first_pair[state + 1]):
                is_basic = space.reached[state] and pair == space.policy[state]
                if model.reward[pair] == -INF and is_basic:
                    return BAD_PRIMAL
                if space.charge[model.need_set[pair]] == 0 and model.reward[pair] > -INF:
                    advantage, allowed = (
                        worth(model, pair, values) - values[state] - gain,
                        allowance * model.slope[pair],
                    )
                    breach = abs(advantage) if is_basic else advantage
                    if breach > allowed and breach > allowed + RESIDUAL_ROUNDING * magnitude(model, pair, values):
                        return BAD_DUAL if advantage > 0 else BAD_SLACKNESS
    return PASSED


@kernel
def check_tree(
    model: ItemModel,
    roots: Statuses,
    price: Floats,
    tree: Tree,
    found: Solutions,
    held: Bools,
    space: Workspace,
    stack: Stack,
    bounds: Floats,
    open_nodes: Statuses,
) -> int:
    """Make the children again and bound each leaf, so that no bundle can drop out. Gives the number of roots that the
    tree covers, or −1 if it is no tree.

    `bounds` gets one for each leaf. That of a covered leaf is on its bundles' values, and not on their surpluses.
    """
    top, searched, leaves, duals, columns, still_open = -1, 0, 0, 0, 0, 0
    none = stack.multipliers[0]
    for item in tree.nodes:
        if top < 0:
            if searched == len(roots):
                return -1
            for other in range(roots.shape[1]):
                stack.status[0, other] = roots[searched, other]
            top, searched = 0, searched + 1
        status = stack.status[top]
        if item >= 0:
            if item >= len(status) or status[item] != UNDECIDED:
                return -1
            _branch(model, stack, top, item)
            top += 1
            continue
        if item == COVERED:
            if columns == len(held):
                return -1
            for other in range(len(status)):
                if held[columns, other] and status[other] != HELD:
                    return -1
            if set_charges(model, space, status, price, none) == -INF:
                return -1
            _waive_charges(space)
            bounds[leaves] = proved_bound(model, space, found.values[columns])
            columns += 1
        else:
            if duals == len(tree.multipliers):
                return -1
            constant = set_charges(model, space, status, price, tree.multipliers[duals])
            optimum = proved_bound(model, space, tree.values[duals]) if constant > -INF else 0.0
            bounds[leaves] = constant + optimum + 2 * UNIT_ROUNDOFF * abs(optimum)
            duals += 1
        if item == OPEN:
            for other in range(len(status)):
                open_nodes[still_open, other] = status[other]
            still_open += 1
        top, leaves = top - 1, leaves + 1
    return searched if top < 0 else -1

"""Compiled: the auctioneer's check of the columns and the tree that an agent sends."""

from __future__ import annotations

from distmech.auction.agents.held.price_aware.mdp_kernels import (
    INF,
    magnitude,
    mark_reached,
    proved_bound,
    worth,
)
from distmech.auction.agents.held.price_aware.model import HELD, UNDECIDED, ItemModel, Statuses, Workspace
from distmech.auction.agents.held.price_aware.node_kernels import (
    COVERED,
    OPEN,
    Solutions,
    Stack,
    Tree,
    branch,
    open_only,
    set_charges,
    waive_charges,
)
from distmech.core.arrays import Bools, Floats
from distmech.core.compiled import kernel
from distmech.core.tolerances import RESIDUAL_ROUNDING, UNIT_ROUNDOFF

PASSED, BAD_SHAPE, BAD_PRIMAL, BAD_DUAL, BAD_SLACKNESS = range(5)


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
            branch(model, stack, top, item)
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
            waive_charges(space)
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

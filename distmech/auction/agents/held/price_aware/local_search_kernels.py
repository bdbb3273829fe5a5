"""Compiled: heuristic pricing. From a known bundle, add a need set, drop an item, or do both, while the surplus rises.

One solved MDP gives a first-order estimate of every move, and only the most promising moves are solved.
"""

from __future__ import annotations

from typing import NamedTuple

from distmech.auction.agents.held.price_aware.mdp_kernels import INF, mark_reached, measure_use, optimise, worth
from distmech.auction.agents.held.price_aware.model import WORK, ItemModel, Workspace
from distmech.auction.agents.held.price_aware.node_kernels import Solutions, open_only, record
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.compiled import kernel, subroutine
from distmech.core.tolerances import PRICING_ERROR, TINY

PAIRED = 8
"""So many of the best additions are each combined with so many of the best drops."""
_NONE = -1


class Neighbourhood(NamedTuple):
    """The present bundle, and the moves from it."""

    held: Bools
    values: Floats
    trial: Bools
    trial_values: Floats
    set_gain: Floats
    """What each closed need set would add, if it lacks several items."""
    gain: Floats
    loss: Floats
    """What each item would add by itself, and what dropping it would lose."""
    added: Ints
    dropped: Ints
    estimate: Floats
    """By move: the need set that it adds, the item that it drops, and its change in the surplus."""


@kernel
def local_search(
    model: ItemModel,
    starts: Bools,
    usable: Bools,
    prices: Floats,
    thresholds: Floats,
    patience: int,
    collecting: bool,
    budget: int,
    space: Workspace,
    near: Neighbourhood,
    found: Solutions,
) -> int:
    """Climb from each start, at its own prices, until `patience` moves in a row fail. Gives the number of columns.

    Each local optimum above its threshold is a column. When `collecting`, so is every such bundle that is tried.
    """
    columns = 0
    for start in range(len(starts)):
        price, threshold, end = prices[start], thresholds[start], space.tally[WORK] + budget
        for item in range(len(usable)):
            near.held[item] = starts[start, item] and usable[item]
            # A start is made a bundle that fits, by leaving out what comes last.
            is_whole = item == model.lowest[item] or near.held[item - 1]
            near.held[item] = near.held[item] and is_whole and _passed_capacity(model, near.held[: item + 1]) == _NONE
        has_moved, surplus = True, -INF
        while has_moved:
            surplus = _solve_bundle(model, space, near, price)
            count, has_moved = _list_moves(model, space, near, usable, price), False
            least_better = surplus + PRICING_ERROR * abs(surplus)
            for _ in range(patience if space.tally[WORK] < end else 0):
                move = _take_best(near.estimate, 0, count)
                if move == _NONE:
                    break
                _try_move(model, near, usable, price, near.added[move], near.dropped[move])
                cost = _price_of(near.trial, price)
                wanted = min(least_better, threshold) if collecting else least_better
                if not _is_worth(model, space, near, wanted + cost):
                    continue
                trial = optimise(model, space, near.trial_values, -INF, INF, 0.0) - cost
                if collecting and trial > threshold and columns < len(found.values):
                    record(space, near.trial_values, found, columns)
                    columns += 1
                if trial > least_better:
                    for item in range(len(usable)):
                        near.held[item] = near.trial[item]
                    for state in range(len(near.values)):
                        near.values[state] = near.trial_values[state]
                    has_moved = True
                    break
        if surplus > threshold and columns < len(found.values):
            _solve_bundle(model, space, near, price)
            record(space, near.values, found, columns)
            columns += 1
    return columns


@subroutine
def _solve_bundle(model: ItemModel, space: Workspace, near: Neighbourhood, price: Floats) -> float:
    """The surplus of the present bundle, which loses the items that its policy never uses."""
    open_only(model, space, near.held)
    value = optimise(model, space, near.values, -INF, INF, 0.0)
    mark_reached(model, space)
    for item in range(len(price)):
        near.held[item] = space.is_needed[item]
    return value - _price_of(near.held, price)


@subroutine
def _price_of(held: Bools, price: Floats) -> float:
    total = 0.0
    for item in range(len(price)):
        total += price[item] * held[item]
    return total


@subroutine
def _is_worth(model: ItemModel, space: Workspace, near: Neighbourhood, value: float) -> bool:
    """Whether the trial bundle is worth more than this."""
    open_only(model, space, near.trial)
    for state in range(len(near.values)):
        near.trial_values[state] = near.values[state]
    return optimise(model, space, near.trial_values, value, value, 0.0) > value


@subroutine
def _list_moves(model: ItemModel, space: Workspace, near: Neighbourhood, usable: Bools, price: Floats) -> int:
    """Estimate every addition and every drop, and the swaps among the best of them. Gives their number."""
    measure_use(model, space)
    open_only(model, space, near.held)
    _estimate_items(model, space, near)
    need_sets, singles = len(space.charge), len(space.charge) + len(price)
    for move in range(singles):
        near.added[move] = move if move < need_sets else _NONE
        near.dropped[move] = move - need_sets if move >= need_sets else _NONE
        is_a_change = space.charge[move] == INF if move < need_sets else near.held[move - need_sets]
        change = _try_move(model, near, usable, price, near.added[move], near.dropped[move]) if is_a_change else -INF
        near.estimate[move] = near.estimate[singles + PAIRED * PAIRED + move] = change

    # The best are picked from a second copy of the estimates, which picking uses up.
    spare, count = singles + PAIRED * PAIRED, singles
    for rank in range(PAIRED):
        best = _take_best(near.estimate, spare + need_sets, spare + singles)
        near.dropped[spare + rank] = _NONE if best == _NONE else best - spare - need_sets
    for _ in range(PAIRED):
        best = _take_best(near.estimate, spare, spare + need_sets)
        for rank in range(PAIRED if best != _NONE else 0):
            if near.dropped[spare + rank] != _NONE:
                near.added[count], near.dropped[count] = best - spare, near.dropped[spare + rank]
                near.estimate[count] = _try_move(model, near, usable, price, best - spare, near.dropped[count])
                count += 1
    space.tally[WORK] += count * len(price) * 2
    return count


@subroutine
def _take_best(estimate: Floats, first: int, stop: int) -> int:
    best, chosen = -INF, _NONE
    for move in range(first, stop):
        if estimate[move] > best:
            best, chosen = estimate[move], move
    if chosen != _NONE:
        estimate[chosen] = -INF
    return chosen


@subroutine
def _estimate_items(model: ItemModel, space: Workspace, near: Neighbourhood) -> None:
    """The change in value if each state were visited as often as now, and every other state kept its value."""
    for item in range(len(near.held)):
        near.gain[item] = near.loss[item] = 0.0
    for need_set in range(len(space.charge)):
        near.set_gain[need_set] = 0.0
    for state in range(len(near.values)):
        visits, chosen = space.occupancy[state], model.need_set[space.policy[state]]
        if not visits > 0:
            continue
        second = -INF
        for pair in range(model.first_pair[state], model.first_pair[state + 1]):
            need_set, advantage = model.need_set[pair], worth(model, pair, near.values) - near.values[state]
            if space.charge[need_set] == INF:
                near.set_gain[need_set] += visits * max(advantage, 0.0)
            elif need_set != chosen:
                second = max(second, advantage)
        for at in range(model.first_item[chosen], model.first_item[chosen + 1]):
            near.loss[model.item[at]] -= visits * second
    for need_set in range(len(space.charge)):
        lacking, last = 0, 0
        for at in range(model.first_item[need_set], model.first_item[need_set + 1]):
            if not near.held[model.item[at]]:
                lacking, last = lacking + 1, model.item[at]
        if lacking == 1:
            near.gain[last] += near.set_gain[need_set]
            near.set_gain[need_set] = 0.0
    space.tally[WORK] += len(model.reward) + len(model.weight)


@subroutine
def _try_move(model: ItemModel, near: Neighbourhood, usable: Bools, price: Floats, added: int, dropped: int) -> float:
    """Make the trial bundle, and estimate its change in the surplus. Minus infinity if the move cannot be made.

    While a capacity is passed, the item that is worth least for its size goes too.
    """
    trial, items = near.trial, len(price)
    # Need set 0 needs nothing, so adding it is adding none.
    added = max(added, 0)
    first, stop = model.first_item[added], model.first_item[added + 1]
    for item in range(items):
        trial[item] = near.held[item]
    change: float = near.set_gain[added]
    for at in range(first, stop):
        item = model.item[at]
        if not usable[item] or item == dropped:
            return -INF
        if not trial[item]:
            trial[item] = True
            change += near.gain[item] - price[item]
    while True:
        for item in range(dropped, items if dropped != _NONE else dropped):
            if model.lowest[item] == model.lowest[dropped] and trial[item]:
                trial[item] = False
                change += price[item] - near.loss[item]
        passed = _passed_capacity(model, trial)
        if passed == _NONE:
            return change
        dropped, least = _NONE, INF
        for item in range(items):
            if trial[item] and model.size[item, passed] > 0:
                worth_of_room = (near.loss[item] - price[item]) / max(model.size[item, passed], TINY)
                for at in range(first, stop):
                    worth_of_room = INF if model.item[at] == item else worth_of_room
                if worth_of_room < least:
                    dropped, least = item, worth_of_room
        if dropped == _NONE:
            return -INF


@subroutine
def _passed_capacity(model: ItemModel, held: Bools) -> int:
    for capacity in range(model.size.shape[1]):
        room = 1.0
        for item in range(len(held)):
            room -= model.size[item, capacity] * held[item]
        if room < 0:
            return capacity
    return _NONE

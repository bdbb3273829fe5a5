"""Compiled: solving one agent's MDP when each use of a need set has a charge, and bounding it from state values."""

from __future__ import annotations

import numpy as np

from distmech.auction.agents.held.price_aware.model import DIRECT, FACTORED, STREAK, WORK, ItemModel, Workspace
from distmech.core.arrays import Floats
from distmech.core.compiled import kernel, subroutine

INF = np.inf
_FEW_STATES = 64
"""With no more, elimination costs as much as a few sweeps, and is the quickest way to an exact answer."""
_FIRST_SWEEPS, _SLOW_IF_FEW, _SLOW = 4, 0.6, 0.9
"""After the first sweeps, value iteration is slow if two of them leave these shares of the distance between its
bounds."""
_LONGEST_STREAK = 31
_DAMPING = 0.1
"""A bias keeps this share of its last value, or it would swing for ever in a periodic chain."""
_USUAL_AVERAGE_SWEEPS, _MOST_AVERAGE_SWEEPS = 200, 5000
"""An average reward has no elimination to fall back on, so an MDP that usually needs more sweeps is turned down."""
_USE_PRECISION = 1e-3
_BOLD_SWEEPS = 40
"""After these, the values are shifted only as far as is sure to converge."""
_MOST_ELIMINATIONS, _MOST_SWEEPS = 100, 100_000
_COMPARABLE = 0.1
"""Multipliers on capacities are compared by their bounds, which must then be known to this share of their excess."""
_OCCUPANCY_SWEEPS = 3
"""An occupancy only guides a search, and the last node's is a good start."""


@subroutine
def worth(model: ItemModel, pair: int, values: Floats) -> float:
    """The pair's reward, and the values of where it leads."""
    total: float = model.reward[pair]
    for entry in range(model.first_entry[pair], model.first_entry[pair + 1]):
        at = np.uint64(entry)
        total += model.weight[at] * values[model.successor[at]]
    return total


@subroutine
def magnitude(model: ItemModel, pair: int, values: Floats) -> float:
    """The same with every term counted by its size."""
    total: float = abs(model.reward[pair])
    for entry in range(model.first_entry[pair], model.first_entry[pair + 1]):
        at = np.uint64(entry)
        total += model.weight[at] * abs(values[model.successor[at]])
    return total


@subroutine
def from_start(model: ItemModel, values: Floats) -> float:
    total = 0.0
    for state in range(len(values)):
        total += model.start[state] * values[state]
    return total


@subroutine
def optimise(model: ItemModel, space: Workspace, values: Floats, low: float, high: float, precision: float) -> float:
    """An upper bound on the optimum, whose dual solution is left in `values`, with a policy in the workspace.

    It may stop once the optimum is known to be at most `low`, or above `high`, or to within the `precision`.
    """
    if len(model.order):
        return _backward_induction(model, space, values)
    return _value_iteration(model, space, values, low, high, precision)


@subroutine
def _backward_induction(model: ItemModel, space: Workspace, values: Floats) -> float:
    for state in model.order:
        best = second = -INF
        for pair in range(model.first_pair[state], model.first_pair[state + 1]):
            charge = space.charge[model.need_set[pair]]
            if charge < INF:
                earned = worth(model, pair, values) - charge
                second = max(second, min(best, earned))
                if earned > best:
                    best, space.policy[state] = earned, pair
        values[state], space.regret[state] = best, best - second
    space.tally[WORK] += len(model.reward) + len(model.weight)
    return from_start(model, values)


@subroutine
def _value_iteration(
    model: ItemModel, space: Workspace, values: Floats, low: float, high: float, precision: float
) -> float:
    """Each sweep bounds the optimum from both sides (MacQueen 1966; Porteus 1971), and those bounds meet as fast as the
    process mixes, whatever the discount. Where it mixes slowly, policy iteration takes over."""
    states, total_steps, eliminations = len(values), model.total_steps, 0
    can_eliminate, is_exact = len(space.factors) > 0, low == -INF and high == INF and precision == 0
    is_direct = space.tally[DIRECT] > 0 or (is_exact and states <= _FEW_STATES)
    most, last_span, span_before, slow = 0.0, INF, INF, _SLOW_IF_FEW if states <= _FEW_STATES else _SLOW
    sweeps = _MOST_AVERAGE_SWEEPS if model.is_average else _MOST_SWEEPS
    for sweep in range(sweeps):
        most, least, residuals, slopes, noise, is_stable = -INF, INF, 0.0, 0.0, 0.0, eliminations > 0
        for state in range(states):
            best, second, chosen, here = -INF, -INF, model.first_pair[state], values[state]
            for pair in range(model.first_pair[state], model.first_pair[state + 1]):
                charge = space.charge[model.need_set[pair]]
                if charge < INF:
                    earned = worth(model, pair, values) - charge
                    if earned - here > most * model.slope[pair]:
                        most = (earned - here) / model.slope[pair]
                    second = max(second, min(best, earned))
                    if earned > best:
                        best, chosen = earned, pair
            is_stable = is_stable and space.policy[state] == chosen
            space.backed_up[state], space.policy[state], space.regret[state] = best, chosen, best - second
            least = min(least, (best - here) / model.slope[chosen])
            noise = max(noise, model.rounding * max(abs(here), abs(best)) / model.slope[chosen])
            residuals += best - here
            slopes += model.slope[chosen]
        space.tally[WORK] += len(model.reward) + len(model.weight)

        centre = 0.0 if model.is_average else from_start(model, values)
        upper, lower = centre + most * total_steps, centre + least * total_steps
        is_near = not model.size.shape[1] or upper - lower <= _COMPARABLE * (lower - low)
        is_decided = upper <= low or (lower > high and is_near)
        is_solved = upper - lower <= precision or most - least <= noise
        if is_decided or is_solved or is_stable or eliminations == _MOST_ELIMINATIONS or sweep == sweeps - 1:
            break
        is_slow = sweep >= _FIRST_SWEEPS and most - least > slow * span_before
        last_span, span_before = most - least, last_span
        if can_eliminate and (is_direct or is_slow or eliminations):
            _evaluate(model, space, values)
            eliminations += 1
            continue
        # The error that dies out slowest is the same in every state, so it is taken out at once.
        shift = residuals / slopes if sweep < _BOLD_SWEEPS else least
        for state in range(states):
            moved = space.backed_up[state] + shift * (model.steps[state] - model.slope[space.policy[state]])
            values[state] = moved + _DAMPING * model.is_average * (values[state] - moved)

    # Sweeps that come to nothing are tried again ever more rarely.
    if is_direct:
        space.tally[DIRECT] = max(space.tally[DIRECT] - 1, 0)
    elif eliminations:
        space.tally[DIRECT], space.tally[STREAK] = (
            space.tally[STREAK],
            min(2 * space.tally[STREAK] + 1, _LONGEST_STREAK),
        )
    elif last_span < INF:
        space.tally[STREAK] = 0
    space.tally[FACTORED] = eliminations > 0
    for state in range(states):
        values[state] += most * model.steps[state]
    return most if model.is_average else from_start(model, values)


@subroutine
def _evaluate(model: ItemModel, space: Workspace, values: Floats) -> None:
    """The policy's values, by Gaussian elimination. The matrix is an M-matrix, and so needs no pivoting."""
    states, factors, operations = len(values), space.factors, 0
    for state in range(states):
        pair, row = space.policy[state], factors[state]
        for column in range(states):
            row[column] = 0.0
        row[state] = 1.0
        for entry in range(model.first_entry[pair], model.first_entry[pair + 1]):
            row[model.successor[entry]] -= model.weight[entry]
        right = model.reward[pair] - space.charge[model.need_set[pair]]
        for pivot in range(state):
            if row[pivot] != 0:
                above = factors[pivot]
                row[pivot] = multiplier = row[pivot] / above[pivot]
                right -= multiplier * values[pivot]
                for column in range(pivot + 1, space.row_end[pivot] + 1):
                    at = np.uint64(column)
                    row[at] -= multiplier * above[at]
                operations += space.row_end[pivot] - pivot
        last = states - 1
        while row[last] == 0 and last > state:
            last -= 1
        values[state], space.row_end[state] = right, last
    for state in range(states - 1, -1, -1):
        right = values[state]
        for column in range(state + 1, space.row_end[state] + 1):
            right -= factors[state, column] * values[column]
        values[state] = right / factors[state, state]
    space.tally[WORK] += states * states + operations // 2


@subroutine
def measure_use(model: ItemModel, space: Workspace) -> None:
    """Each state's occupancy under the policy, and each item's. In a cyclic MDP they may be rough."""
    occupancy = space.occupancy
    if len(model.order):
        _copy(model.start, occupancy)
        for place in range(len(occupancy) - 1, -1, -1):
            state = model.order[place]
            _push(model, space.policy[state], occupancy[state], occupancy)
    elif space.tally[FACTORED]:
        _solve_transposed(model, space)
    else:
        for _ in range(_OCCUPANCY_SWEEPS):
            # Every occupancy meets this one equation, which puts right the error that dies out slowest.
            counted = 0.0
            for state in range(len(occupancy)):
                counted += occupancy[state] * model.slope[space.policy[state]]
            for state in range(len(occupancy)):
                space.backed_up[state] = 0.0 if model.is_average else model.start[state]
            for state in range(len(occupancy)):
                _push(model, space.policy[state], occupancy[state] * model.total_steps / counted, space.backed_up)
            _copy(space.backed_up, occupancy)
    for item in range(len(space.use)):
        space.use[item] = space.loss[item] = 0.0
    for state in range(len(occupancy)):
        need_set = model.need_set[space.policy[state]]
        for at in range(model.first_item[need_set], model.first_item[need_set + 1]):
            space.use[model.item[at]] += occupancy[state]
            space.loss[model.item[at]] += occupancy[state] * space.regret[state]
    space.tally[WORK] += len(model.weight)


@subroutine
def _push(model: ItemModel, pair: int, amount: float, into: Floats) -> None:
    for entry in range(model.first_entry[pair], model.first_entry[pair + 1]):
        at = np.uint64(entry)
        into[model.successor[at]] += amount * model.weight[at]


@subroutine
def _solve_transposed(model: ItemModel, space: Workspace) -> None:
    factors, occupancy = space.factors, space.occupancy
    _copy(model.start, occupancy)
    for state in range(len(occupancy)):
        occupancy[state] = amount = occupancy[state] / factors[state, state]
        for column in range(state + 1, len(occupancy) if amount else 0):
            occupancy[column] -= amount * factors[state, column]
    for state in range(len(occupancy) - 1, 0, -1):
        amount = occupancy[state]
        for column in range(state if amount else 0):
            occupancy[column] -= amount * factors[state, column]


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@subroutine
def mark_reached(model: ItemModel, space: Workspace) -> None:
    """Mark the states that the policy can reach, however rarely, and the items that it needs there."""
    for item in range(len(space.is_needed)):
        space.is_needed[item] = False
    count = 0
    for state in range(len(model.start)):
        space.reached[state] = model.start[state] > 0
        if space.reached[state]:
            space.waiting[count] = state
            count += 1
    while count:
        count -= 1
        pair = space.policy[space.waiting[count]]
        need_set = model.need_set[pair]
        for at in range(model.first_item[need_set], model.first_item[need_set + 1]):
            space.is_needed[model.item[at]] = True
        for entry in range(model.first_entry[pair], model.first_entry[pair + 1]):
            successor = model.successor[entry]
            if not space.reached[successor]:
                space.reached[successor], space.waiting[count] = True, successor
                count += 1


@subroutine
def proved_bound(model: ItemModel, space: Workspace, values: Floats) -> float:
    """A bound on the optimum, whatever the `values` are: their infeasibility and all rounding are charged to it.

    An acyclic MDP needs no values, as one backward pass that rounds upwards gives them.
    """
    shift = -INF if model.is_average else 0.0
    if len(model.order):
        values = space.backed_up
    for place in range(len(model.start)):
        state, best = model.order[place] if len(model.order) else np.uint32(place), -INF
        for pair in range(model.first_pair[state], model.first_pair[state + 1]):
            charge = space.charge[model.need_set[pair]]
            if charge < INF and model.reward[pair] > -INF:
                earned, size = model.reward[pair] - charge, abs(model.reward[pair]) + abs(charge)
                for entry in range(model.first_entry[pair], model.first_entry[pair + 1]):
                    at = np.uint64(entry)
                    ahead = model.weight[at] * values[model.successor[at]]
                    earned += ahead
                    size += abs(ahead)
                earned += model.rounding * size
                if len(model.order):
                    best = max(best, earned)
                elif earned - values[state] > shift * model.slope[pair]:
                    shift = (earned - values[state]) / model.slope[pair]
        if len(model.order):
            values[state] = best
    if model.is_average:
        return float(shift + model.rounding * abs(shift))
    # The shift is doubled to cover its own rounding and the slopes'.
    bound = size = 2 * shift * model.total_steps
    starts = 0
    for state in range(len(model.start)):
        if model.start[state] > 0:
            bound += model.start[state] * values[state]
            size += model.start[state] * abs(values[state])
            starts += 1
    return float(bound + model.rounding * starts * size)


@kernel
def bound_uses(model: ItemModel, counting: ItemModel, space: Workspace, values: Floats) -> tuple[float, float]:
    """Fill in `most_use`, by the same model with rewards of zero, in which a charge of −1 counts each use of an item.

    Gives the optimum with all items, and the largest size of any bundle's values, which lie between those with all
    items and those with none. That size is infinite if the MDP is turned down.
    """
    items, counted, optimum, largest = len(model.lowest), len(model.most_use), 0.0, 0.0
    for turn in range(counted + 2):
        for need_set in range(len(space.charge)):
            space.charge[need_set] = INF if turn == counted and need_set > 0 else 0.0
            for at in range(model.first_item[need_set], model.first_item[need_set + 1]):
                if model.item[at] == turn or items + need_set == turn:
                    space.charge[need_set] = -1.0
        optimum = optimise(
            counting if turn < counted else model, space, values, -INF, INF, _USE_PRECISION * (turn < counted)
        )
        if model.is_average and space.tally[WORK] > (turn + 2) * _USUAL_AVERAGE_SWEEPS * (
            len(model.reward) + len(model.weight)
        ):
            return optimum, INF
        if turn < counted:
            model.most_use[turn] = proved_bound(counting, space, values)
        for state in range(len(values) if turn >= counted else 0):
            largest = max(largest, abs(values[state]))
    return optimum, largest

"""Agents to whom each action's needs are worth a fixed amount, as in assignment problems.

That is so when resources change only rewards, never where the process goes, no two actions need the same resource,
and no state offers a choice between two such actions. The agent's best bundle is then a knapsack problem, which
pricing nodes would have to solve by enumeration.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmech.auction.model import Agent
from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import ADDITIVE_ROUNDING, DATA_ROUNDINGS, KNAPSACK_TIE, TINY, UNIT_ROUNDOFF
from distmech.mdp.chain import Chain

_FEWEST_ITEMS = 8
"""With fewer, pricing nodes are as quick."""
_GRID = 1024
_TICK_STEPS = 4096
_RUINOUS = 1000
"""Gains that make up for a loss this many times their result would cancel its digits."""


@dataclass(frozen=True)
class Additive:
    """The value of holding nothing, and what opening each action adds to it."""

    base: float
    gains: dict[str, float]
    base_error: float
    rounding: float
    """A limit on the relative error of any sum of gains."""


def additive_value(agent: Agent) -> Additive | None:
    """The agent's valuation, if its MDP has the additive form."""
    if len(agent.needs) < _FEWEST_ITEMS:
        return None
    paid = {action: wanted for action, needs in agent.needs.items() if (wanted := [r for r in needs if needs[r]])}
    resources = [name for wanted in paid.values() for name in wanted]
    if len(paid) < _FEWEST_ITEMS or len(resources) > len(set(resources)):
        return None
    mdp, flow = agent.mdp, agent.mdp.flow
    is_paid = np.array([action in paid for action in mdp.actions])[mdp.pair_action]
    if np.bincount(flow.pair_state[is_paid]).max() > 1:
        return None
    folded = flow.folded()
    stops = np.diff(folded.moves.indptr) == 0
    default = np.lexsort((-folded.reward, stops, is_paid, flow.pair_state))[flow.first_pair[:-1]]
    chain = Chain(flow, default)
    if chain.endless().any():
        return None
    values = chain.values()
    same = abs(flow.moves - flow.moves[default[flow.pair_state]]).sum(axis=1) == 0
    if not (same | (stops & (folded.reward <= values[flow.pair_state]))).all():
        return None
    better = np.maximum(flow.reward - flow.reward[default][flow.pair_state], 0) * same
    visits, ((base,), (magnitude,), (error,)) = chain.occupancy(), chain.evaluate()
    gains = np.bincount(mdp.pair_action, better * visits[flow.pair_state])
    # Visits lose about one rounding of each move for each step before them.
    steps = (DATA_ROUNDINGS + np.diff(flow.moves.indptr).max()) * visits.sum()
    rounding = KNAPSACK_TIE + UNIT_ROUNDOFF * float(2 * steps + len(paid))
    with_everything = visits @ abs(flow.reward[default] + np.maximum.reduceat(better, flow.first_pair[:-1]))
    if rounding > ADDITIVE_ROUNDING or magnitude > _RUINOUS * with_everything:
        return None
    if any(gain > 0 and action not in paid for action, gain in zip(mdp.actions, gains, strict=True)):
        return None
    named = {action: float(gain) for action, gain in zip(mdp.actions, gains, strict=True) if gain > 0}
    return Additive(float(base), named, float(error + rounding * magnitude), rounding)


class Knapsack:
    """Items with `weights`, capacity × item, that must fit within `limits`."""

    def __init__(self, weights: Floats, limits: Floats) -> None:
        binding = weights.sum(axis=1) > limits
        self._weights = weights[binding] if binding.any() else np.zeros((1, weights.shape[1]))
        self._limits = limits[binding] if binding.any() else np.zeros(1)
        # Each capacity gets a table over a grid of what is left. Rounding weights down keeps the table a bound.
        whole = (self._weights == self._weights.round()).all(axis=1) & (self._limits < 4 * _GRID)
        scale = np.where(whole, 1, _GRID / np.maximum(self._limits, TINY))
        self._cells: Ints = np.minimum(self._weights * scale[:, None], 8 * _GRID).astype(np.intp)
        self._room: list[int] = (self._limits * scale).astype(np.intp).tolist()

    def best(self, profit: Floats, floor: float, tick: Callable[[], None]) -> tuple[float, Bools]:
        """The most that a set of items earns, or `floor` if that is more, and the ever better sets on the way."""
        items, gains, tables = self._prepared(profit, 0.0)
        weights, nodes = self._weights[:, items].T.tolist(), self._cells[:, items].T.tolist()
        lookups = [table.item for table in tables]

        def upper_bound(item: int, room: list[int]) -> float:
            if len(lookups) == 1:
                return float(lookups[0](item, room[0]))
            return float(min(lookup(item, left) for lookup, left in zip(lookups, room, strict=True)))

        stack: list[tuple[float, int, float, list[int], list[float], list[int]]]
        stack, found, steps = [(upper_bound(0, self._room), 0, 0.0, self._room, self._limits.tolist(), [])], [], 0
        while stack:
            bound, item, earned, room, left, chosen = stack.pop()
            if (steps := steps + 1) % _TICK_STEPS == 0:
                tick()
            if bound <= floor + KNAPSACK_TIE * abs(bound):
                continue
            if item == len(gains):
                floor = earned
                found.append(chosen)
                continue
            stack.append((earned + upper_bound(item + 1, room), item + 1, earned, room, left, chosen))
            left = [have - weight for have, weight in zip(left, weights[item], strict=True)]
            if min(left) >= 0:
                room = [max(have - weight, 0) for have, weight in zip(room, nodes[item], strict=True)]
                earned += gains[item]
                taken = (earned + upper_bound(item + 1, room), item + 1, earned, room, left, [*chosen, item])
                stack.insert(len(stack) - (taken[0] < stack[-1][0]), taken)
        sets = np.zeros((len(found), len(profit)), bool)
        for row, chosen in enumerate(found):
            sets[row, items[chosen]] = True
        return floor, sets

    def all_above(self, profit: Floats, floor: float, most: int) -> tuple[float, Bools]:
        """The sets that earn more than `floor`, or the `most` best of them, after a bound on any that are left out."""
        items, gains, tables = self._prepared(profit, floor - profit[profit > 0].sum())
        earned, sets = np.zeros(1), np.zeros((1, len(profit)), bool)
        room, left, dropped = np.array([self._room]), self._limits[None], -np.inf
        for place, item in enumerate(items.tolist()):
            fits = np.flatnonzero((left >= self._weights[:, item]).all(axis=1))
            source = np.concatenate([np.arange(len(earned)), fits])
            taken = np.arange(len(source)) >= len(earned)
            earned = earned[source] + taken * gains[place]
            room = np.maximum(room[source] - taken[:, None] * self._cells[:, item], 0)
            bound = earned + np.min(
                [table[place + 1, column] for table, column in zip(tables, room.T, strict=True)], axis=0
            )
            kept = np.flatnonzero(bound > floor)
            if len(kept) > most:
                kept = kept[(-bound[kept]).argsort(kind="stable")]
                dropped, kept = max(dropped, float(bound[kept[most]])), kept[:most]
            earned, room, sets = earned[kept], room[kept], sets[source[kept]]
            left = left[source[kept]] - taken[kept, None] * self._weights[:, item]
            sets[:, item] = taken[kept]
        return dropped, sets

    def _prepared(self, profit: Floats, least: float) -> tuple[Ints, list[float], list[Floats]]:
        """The items that earn more than `least`, the best first, their profits, and a table for each capacity."""
        items = np.flatnonzero(profit > least)
        items = items[(-profit[items]).argsort(kind="stable")]
        gains = profit[items].tolist()
        return (
            items,
            gains,
            [_table(gains, row[items], room) for row, room in zip(self._cells, self._room, strict=True)],
        )


def _table(gains: list[float], nodes: Ints, room: int) -> Floats:
    """table[i, c] is the most that the items from i on earn within c cells (Bellman's recursion)."""
    table = np.zeros((len(gains) + 1, room + 1))
    for item, size in reversed(list(enumerate(nodes.tolist()))):
        row, after = table[item], table[item + 1]
        row[:] = after
        if gains[item] > 0 and size <= room:
            np.maximum(after[size:], after[: room + 1 - size] + gains[item], out=row[size:])
    return table

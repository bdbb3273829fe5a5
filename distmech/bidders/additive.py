"""Agents to whom each resource is worth a fixed amount, as in assignment problems.

That is so when resources change only rewards, never where the process goes, and no state offers a choice between
two of them. Such an agent's best bundle is a knapsack problem, which cells would have to solve by enumeration.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from distmech.model.arrays import Floats, Ints
from distmech.model.auction import Agent
from distmech.model.chain import Chain

_FEWEST_ITEMS = 8
"""With fewer, cells are as quick."""
_GRID = 1024
_TICK_STEPS = 4096


@dataclass(frozen=True)
class Additive:
    """The value of holding nothing, and what opening each action adds to it."""

    base: float
    gains: dict[str, float]


def additive_value(agent: Agent) -> Additive | None:
    """The agent's valuation, if its MDP has the additive form."""
    paid = {action: wanted for action, needs in agent.needs.items() if (wanted := [r for r in needs if needs[r]])}
    resources = [name for wanted in paid.values() for name in wanted]
    if len(paid) < _FEWEST_ITEMS or not len(paid) == len(resources) == len(set(resources)):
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
    gains = np.bincount(mdp.pair_action, better * chain.occupancy()[flow.pair_state])
    if any(gain > 0 and action not in paid for action, gain in zip(mdp.actions, gains, strict=True)):
        return None
    named = {action: float(gain) for action, gain in zip(mdp.actions, gains, strict=True) if gain > 0}
    return Additive(float(flow.start @ values), named)


class Knapsack:
    """Items with `weights`, capacity × item, that must fit within `limits`."""

    def __init__(self, weights: Floats, limits: Floats) -> None:
        binding = weights.sum(axis=1) > limits
        self._weights, self._limits = weights[binding], limits[binding]
        # Each capacity gets a table over a grid of what is left. Rounding weights down keeps the table a bound.
        whole = (self._weights == self._weights.round()).all(axis=1) & (self._limits < 4 * _GRID)
        scale = np.where(whole, 1, _GRID / np.maximum(self._limits, 1e-300))
        self._cells: Ints = np.minimum(self._weights * scale[:, None], 8 * _GRID).astype(np.intp)
        self._room: list[int] = (self._limits * scale).astype(np.intp).tolist()

    def search(
        self, profit: Floats, floor: float, tick: Callable[[], None], *, rising: bool
    ) -> Iterator[tuple[float, list[int]]]:
        """Every set of items that earns more than `floor`, or with `rising`, ever better sets up to the best."""
        items = (profit > (0 if rising else floor - profit[profit > 0].sum())).nonzero()[0]
        items = items[(-profit[items]).argsort(kind="stable")]
        gains, numbers = profit[items].tolist(), items.tolist()
        weights, cells = self._weights[:, items].T.tolist(), self._cells[:, items].T.tolist()
        tables = [_table(gains, row, room).item for row, room in zip(self._cells[:, items], self._room, strict=True)]
        unlimited = np.append(np.maximum(profit[items], 0)[::-1].cumsum()[::-1], 0).tolist()

        def promise(item: int, room: list[int]) -> float:
            if len(tables) == 1:
                return float(tables[0](item, room[0]))
            return float(min([unlimited[item]] + [table(item, left) for table, left in zip(tables, room, strict=True)]))

        stack: list[tuple[float, int, float, list[int], list[float], list[int]]]
        stack, steps = [(promise(0, self._room), 0, 0.0, self._room, self._limits.tolist(), [])], 0
        while stack:
            bound, item, earned, room, left, chosen = stack.pop()
            if (steps := steps + 1) % _TICK_STEPS == 0:
                tick()
            if bound <= floor:
                continue
            if item == len(gains):
                yield earned, chosen
                floor = earned if rising else floor
                continue
            stack.append((earned + promise(item + 1, room), item + 1, earned, room, left, chosen))
            left = [have - weight for have, weight in zip(left, weights[item], strict=True)]
            if min(left, default=0) >= 0:
                room = [max(have - weight, 0) for have, weight in zip(room, cells[item], strict=True)]
                earned += gains[item]
                taken = (earned + promise(item + 1, room), item + 1, earned, room, left, [*chosen, numbers[item]])
                stack.insert(len(stack) - (taken[0] < stack[-1][0]), taken)


def _table(gains: list[float], cells: Ints, room: int) -> Floats:
    """table[i, c] is the most that the items from i on earn within c cells (Bellman's recursion)."""
    table = np.zeros((len(gains) + 1, room + 1))
    for item, size in reversed(list(enumerate(cells.tolist()))):
        row, after = table[item], table[item + 1]
        row[:] = after
        if gains[item] > 0 and size <= room:
            np.maximum(after[size:], after[: room + 1 - size] + gains[item], out=row[size:])
    return table

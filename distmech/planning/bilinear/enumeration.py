"""Small agents and small polyhedra, by enumerating every deterministic policy or vertex, of which one is optimal.

Agents are then eliminated one by one, so the work grows with the interaction graph's width and not with the number of
products. Each choice is charged only for its own rounding, so rewards of any sizes can stand side by side.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import ENUMERATED_BITS, rounding_share
from distmech.optimize.running import Clock
from distmech.planning.bilinear.players import BilinearProgram, EnumeratedPoints, RegionPlan

_MOST_ENUMERATED = 10_000_000
"""The operations that enumerating all the regions' points may take."""
_MOST_CELLS, _MOST_CELLS_IN_ALL = 20_000_000, 200_000_000
"""The entries of one elimination's table, which must fit in memory, and of all of them, which set the time."""
_WIDEST = 24
"""The agents in one table. Each takes an axis of an array, even if it has only one point."""


class EnumeratedOptimum(NamedTuple):
    """Each player's plans, and a proved bound on the program."""

    plans: tuple[list[RegionPlan], list[RegionPlan]]
    bound: float


def enumeration_size(program: BilinearProgram) -> float:
    return sum(region.enumeration_size for player in program.players for region in player.regions)


def best_by_enumeration(program: BilinearProgram, clock: Clock) -> EnumeratedOptimum | None:
    """The `program` is the one before any reduction. None if it is too large."""
    members = [(side, *each) for side, player in enumerate(program.players) for each in player.parts()]
    if enumeration_size(program) > _MOST_ENUMERATED:
        return None
    lists: list[EnumeratedPoints] = []
    for _, region, _ in members:
        clock.tick()
        if (enumerated := region.every_point(clock)) is None:
            return None
        lists.append(enumerated)
    # A product has the errors of two points. Its other factor is never negative, so raising the reward covers both.
    own_share = max(each.rounding + rounding_share(each.points.shape[1]) for each in lists)
    own_share += 2.0 ** (1 - ENUMERATED_BITS)
    share = 2 * own_share + rounding_share(program.dimension + 2 * len(members))
    raised = [player.terms.copy() for player in program.players]
    for terms, (player, rows) in zip(raised, program.rewards(), strict=True):
        terms[rows] += (share + rounding_share(player.additions)) * player.sizes[rows]
    answers, points = [], []
    for (side, _, part), enumerated in zip(members, lists, strict=True):
        own = enumerated.points @ raised[side][:, part].T
        different = _different(own)
        answers.append(enumerated.answers[different])
        points.append(own[different])
    sides = [[at for at, member in enumerate(members) if member[0] == side] for side in (0, 1)]
    used = [own[:, 1:].any(axis=0) for own in points]
    edges = [(one, other) for one, other in itertools.product(*sides) if (used[one] & used[other]).any()]
    if (order := _order([len(own) for own in points], edges)) is None:
        return None
    most, choice = _eliminated(points, edges, order, clock)
    first, second = ([members[at][1].evaluated(answers[at][choice[at]]) for at in side] for side in sides)
    return EnumeratedOptimum((first, second), most)


def _different(points: Floats) -> Ints:
    """One row of each set that differ only by rounding."""
    mantissas, exponents = np.frexp(points)
    return np.unique(np.ldexp(np.round(mantissas * 2.0**ENUMERATED_BITS), exponents), return_index=True, axis=0)[1]


def _order(sizes: list[int], edges: list[tuple[int, int]]) -> list[list[int]] | None:
    """Each agent in turn with its neighbours then, the smallest table first. None if one is too large."""
    near = {at: {at} for at in range(len(sizes))}
    for one, other in edges:
        near[one].add(other)
        near[other].add(one)
    order, work = [], 0
    while near:
        cells, width, agent = min((math.prod(sizes[each] for each in own), len(own), at) for at, own in near.items())
        if cells > _MOST_CELLS or width > _WIDEST or (work := work + cells) > _MOST_CELLS_IN_ALL:
            return None
        others = near.pop(agent) - {agent}
        near |= {at: (near[at] | others) - {agent} for at in others}
        order.append([agent, *others])
    return order


def _eliminated(
    points: list[Floats], edges: list[tuple[int, int]], order: list[list[int]], clock: Clock
) -> tuple[float, dict[int, int]]:
    """The most that one point of each agent can be worth together, and those points."""
    tables: list[tuple[list[int], Floats]] = []
    replies, gone = [], set[int]()
    for agent, *others in order:
        clock.tick()
        scope = [agent, *others]
        terms = [([agent], points[agent][:, 0]), *(each for each in tables if agent in each[0])]
        tables = [each for each in tables if agent not in each[0]]
        for one, other in edges:
            if agent in (one, other) and not gone & {one, other}:
                terms.append(([one, other], points[one][:, 1:] @ points[other][:, 1:].T))
        total = np.zeros([len(points[at]) for at in scope])
        for own, table in terms:
            shape = [len(points[at]) if at in own else 1 for at in scope]
            total += table.transpose([own.index(at) for at in scope if at in own]).reshape(shape)
        tables.append((others, total.max(axis=0)))
        replies.append(total.argmax(axis=0))
        gone.add(agent)
    choice: dict[int, int] = {}
    for (agent, *others), reply in zip(order[::-1], replies[::-1], strict=True):
        choice[agent] = int(reply[tuple(choice[at] for at in others)])
    return math.fsum(float(table) for _, table in tables), choice

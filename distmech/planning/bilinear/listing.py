"""Teams of small MDPs, by listing every deterministic policy, among which there is an optimum.

Agents are then eliminated one by one, so the work grows with the interaction graph's width and not with
the number of products.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from distmech.model.arrays import Floats
from distmech.planning.bilinear.occupancies import Occupancies
from distmech.planning.bilinear.players import Program
from distmech.planning.bilinear.standing import Standing

_MOST_LISTED, _MOST_CELLS, _MOST_CELLS_IN_ALL, _WIDEST = 10_000_000, 20_000_000, 200_000_000, 24


def solve_by_listing(program: Program, standing: Standing) -> None:
    """The `program` is the one before the reduction. If it is too large, the standing stays as it is."""
    members = [(side, *each) for side, player in enumerate(program.players) for each in player.parts()]
    if sum(each.listing_size if isinstance(each, Occupancies) else math.inf for _, each, _ in members) > _MOST_LISTED:
        return
    variables, points = [], []
    for side, region, part in members:
        assert isinstance(region, Occupancies)
        standing.ledger.delegate.monitor.tick()
        listed = region.every_point()
        own = listed @ program.players[side].terms[:, part].T
        different = np.unique((own / (abs(own).max() or 1)).round(14), return_index=True, axis=0)[1]
        variables.append(listed[different])
        points.append(own[different])
    sides = [[at for at, member in enumerate(members) if member[0] == side] for side in (0, 1)]
    used = [own[:, 1:].any(axis=0) for own in points]
    edges = [(one, other) for one, other in itertools.product(*sides) if (used[one] & used[other]).any()]
    if (order := _order([len(own) for own in points], edges)) is None:
        return
    most, choice = _eliminated(points, edges, order)
    chosen = (np.concatenate([variables[at][choice[at]] for at in side]) for side in sides)
    reduced = standing.reduced
    standing.offer(*((player.terms @ own)[None] for player, own in zip(reduced.program.players, chosen, strict=True)))
    standing.step(most + program.constant - reduced.program.constant - reduced.error + standing.slack / 2)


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
    points: list[Floats], edges: list[tuple[int, int]], order: list[list[int]]
) -> tuple[float, dict[int, int]]:
    """The most that one point of each agent can be worth together, and those points."""
    tables: list[tuple[list[int], Floats]] = []
    replies, gone = [], set[int]()
    for agent, *others in order:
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

"""The pieces of a count's range, on each of which all that depends on the count is constant or linear."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints
from distmech.planning.population.arrays import PopulationArrays
from distmech.planning.population.network import Network

_MOST_MOVES = 3
"""Stepped moves that share their pieces. On an edge each may take either side, so the pieces there double with each."""


class Pieces(NamedTuple):
    """Intervals in rising order. For each: every reward curve's amount, and every move curve's step."""

    low: Floats
    high: Floats
    amounts: Floats
    steps: Ints


class Crowd(NamedTuple):
    """One of the counts at one step, with the terms of `reward_steps` and of `next_steps` that feel it."""

    step: int
    which: int
    rewards: list[int]
    moves: list[int]


def crowds(network: Network) -> Iterator[Crowd]:
    """In the order of time."""
    arrays, found = network.arrays, dict[tuple[int, int], tuple[list[int], list[int]]]()
    for which, terms in enumerate((arrays.reward_steps, arrays.next_steps)):
        kept, variable = network.live(terms)
        for term, step, count in zip(
            kept.tolist(), network.step[variable].tolist(), terms.count[kept].tolist(), strict=True
        ):
            found.setdefault((step, count), ([], []))[which].append(term)
    for (step, count), (rewards, moves) in sorted(found.items()):
        yield Crowd(step, count, rewards, moves[:_MOST_MOVES])
        for first in range(_MOST_MOVES, len(moves), _MOST_MOVES):
            yield Crowd(step, count, [], moves[first : first + _MOST_MOVES])


def pieces_of(arrays: PopulationArrays, rewards: Ints, moves: Ints) -> Pieces:
    """The intervals between all these curves' edges, and a point for each mix of sides that neither neighbour has."""
    reward_shapes, move_edges = arrays.reward_steps.shape[rewards], arrays.next_steps.shape[moves, :, 0]
    high = np.unique(np.append(reward_shapes[..., 0], move_edges))
    steps = (move_edges < high[:, None, None]).sum(axis=2).tolist()
    sides = (reward_shapes[..., 0] < high[:, None, None]).sum(axis=2)
    amounts = reward_shapes[np.arange(len(rewards)), sides, 1].tolist()
    pieces, low = [], 0.0
    for at, edge in enumerate(high.tolist()):
        pieces.append((low, edge, amounts[at], steps[at]))
        if at + 1 < len(high):
            best = list(map(max, amounts[at], amounts[at + 1]))
            for mix in itertools.product(*(sorted({*both}) for both in zip(steps[at], steps[at + 1], strict=True))):
                if (best, list(mix)) not in ((amounts[at], steps[at]), (amounts[at + 1], steps[at + 1])):
                    pieces.append((edge, edge, best, list(mix)))
        low = edge
    lows, highs, paid, taken = zip(*pieces, strict=True)
    return Pieces(np.array(lows), np.array(highs), np.array(paid, float), np.array(taken, np.intp))

"""The real, finite population: each agent draws its own action and move, and feels the count that really arises.

Agents in one state are alike, so they are drawn together from a multinomial, and a run costs the same at any size.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.errors import InputError
from distmech.core.tolerances import REPLAY_AGREEMENT, ROUNDING_MARGIN
from distmech.output.experiment import Experiment, Measure
from distmech.planning.population.arrays import PopulationArrays
from distmech.planning.population.crowds import busiest_counts, on_edges, replay
from distmech.planning.population.model import Population, PopulationResult

_MOST_COUNTS = 5
_FINITE = (
    "The plan puts expected counts into the rewards and moves. A finite population's counts vary, so its mean need not "
    "equal the planned value."
)
_ON_EDGE = (
    "The plan holds some counts on the very edge of a step, which a real population is often over. To leave a margin, "
    "plan with lower edges."
)


def check(model: Population, result: PopulationResult) -> None:
    played = replay(model, result)
    if abs(played.value - result.value) > REPLAY_AGREEMENT * np.vdot(played.flow, abs(played.reward)):
        raise InputError(f"its policies earn {played.value:.10g} here, and it says {result.value:.10g}")


class _Table(NamedTuple):
    """Rows of chances, each with the numbers of its entries. Short rows start with zeros, which are never drawn."""

    chances: Floats
    entries: Ints

    @staticmethod
    def of(first: Ints, chances: Floats) -> _Table:
        entries = first[1:, None] + np.arange(-np.diff(first).max(), 0)
        return _Table(chances[entries.clip(0)] * (entries >= first[:-1, None]), entries.clip(0))


def prepare(model: Population, result: PopulationResult, steps: int | None) -> Experiment:
    arrays, played = model._tables, replay(model, result)
    measures = [Measure("value", planned=result.value)]
    if len(model.types) > 1:
        measures += [Measure("value", agent=name, planned=result.types[name].value) for name in model.types]
    watched = []
    for name, (number, counted) in busiest_counts(model, played, _MOST_COUNTS).items():
        watched.append((peak := int(counted.argmax()), number))
        measures.append(Measure("count", name=f"{name}, step {peak}", planned=float(counted[peak])))
    outcomes = _Table.of(arrays.outcomes.indptr, arrays.outcomes.data)
    pieces = sum(len(terms) * terms.shape.shape[1] for terms in arrays.crowding) // model.horizon
    return Experiment(
        measures=measures,
        draw=functools.partial(_draw, arrays, played.policy, outcomes, watched),
        steps=model.horizon,
        width=arrays.pairs * (1 + outcomes.chances.shape[1]) + pieces,
        exact=not any(map(len, arrays.crowding)),
        notes=(_FINITE,) * any(map(len, arrays.crowding)) + (_ON_EDGE,) * bool(on_edges(arrays, played)),
    )


def _start(arrays: PopulationArrays, runs: int, random: np.random.Generator) -> Ints:
    """The fractions as whole agents, each rounded up or down so that its mean is right and the type's size is kept."""
    parts = np.split(arrays.start, arrays.first_state[1:-1])
    offsets = ROUNDING_MARGIN, 1 - ROUNDING_MARGIN
    ends = [np.floor(np.append(0, part.cumsum()) + random.uniform(*offsets, (runs, 1))) for part in parts]
    return np.hstack([np.diff(each) for each in ends]).astype(np.intp)


def _draw(
    arrays: PopulationArrays,
    policy: Floats,
    outcomes: _Table,
    watched: list[tuple[int, int]],
    runs: int,
    random: np.random.Generator,
) -> Floats:
    present, states, pairs = _start(arrays, runs, random), len(arrays.start), arrays.pairs
    earned, seen = np.zeros((runs, pairs)), np.zeros((len(watched), runs))
    for step, first in enumerate(range(0, policy.size, pairs)):
        taken = np.flatnonzero(policy[step])
        actions = _Table.of(offsets(np.bincount(arrays.pair_state[taken])), policy[step, taken])
        agents = np.zeros((runs, pairs), np.intp)
        agents[:, taken] = random.multinomial(present, actions.chances)[:, actions.chances > 0]
        counted = (arrays.counts @ agents.T).T
        for row, (when, count) in enumerate(watched):
            if when == step:
                seen[row] = counted[:, count]
        each, move = np.tile(arrays.bonus[step], (runs, 1)), np.tile(arrays.move[step], (runs, 1))
        for terms in arrays.crowding:
            part = terms.among(first, first + pairs)
            if terms is arrays.next_steps:
                move[:, terms.cell[part] - first] = terms.on_step(part, counted)
            else:
                paid = (terms.on_step if terms is arrays.reward_steps else terms.highest_line)(part, counted)
                np.add.at(each.T, terms.cell[part] - first, paid.T)
        entries = outcomes.entries[move[:, taken]]
        moving = random.multinomial(agents[:, taken], outcomes.chances[move[:, taken]])
        each *= agents
        each[:, taken] += (moving * arrays.pays[entries]).sum(axis=2)
        earned += arrays.weight[step] * each
        places = arrays.outcomes.indices[entries] + (states + 1) * np.arange(runs)[:, None, None]
        arrived = np.bincount(places.ravel(), moving.ravel(), runs * (states + 1))
        present = arrived.reshape(runs, -1)[:, :-1].astype(np.intp)
    by_type = np.add.reduceat(earned, arrays.first_pair[arrays.first_state[:-1]], axis=1).T
    return np.vstack([by_type.sum(axis=0), by_type[: len(by_type) * (len(by_type) > 1)], seen])

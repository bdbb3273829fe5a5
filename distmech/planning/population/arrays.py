"""A population as arrays, and what a policy earns in it when expected counts stand for the real ones (equation 4).

The states and pairs of all types are laid end to end. A cell is a pair at one step, numbered `step * pairs + pair`.
A move is one distribution over next states: first each pair's own, then those that the crowding brings.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distmech.core.arrays import Floats, Ints, Sparse, owners
from distmech.core.tolerances import ON_EDGE, POPULATION_ROUNDINGS, UNIT_ROUNDOFF


@dataclass(frozen=True)
class CrowdingTerms:
    """Crowding of one form: each term is a cell that feels a count through a curve. They are in the order of the cells.

    `shape[curve]` has rows `(slope, intercept)`, `(up to, amount)` or `(up to, move)`, padded with copies of its last.
    The last step goes up to infinity. `entry[curve]` is its place in the crowding.
    """

    cell: Ints
    count: Ints
    curve: Ints
    shape: Floats
    entry: Ints

    def __len__(self) -> int:
        return len(self.cell)

    def among(self, first: int, stop: int) -> slice:
        """The terms of these cells."""
        return slice(*self.cell.searchsorted([first, stop]).tolist())

    def highest_line(self, part: slice, counted: Floats) -> Floats:
        """What each of these terms pays, given every count along the last axis."""
        lines = self.shape[self.curve[part]]
        return np.asarray((lines[..., 0] * counted[..., self.count[part], None] + lines[..., 1]).max(axis=-1))

    def parts_of_highest(self, part: slice, counted: Floats) -> tuple[Floats, Floats]:
        """For each of these terms, the slope times the count, and the intercept, of the line that is highest there."""
        lines, count = self.shape[self.curve[part]], counted[self.count[part]]
        if lines.shape[1] == 1:
            return lines[:, 0, 0] * count, lines[:, 0, 1]
        highest = (lines[..., 0] * count[:, None] + lines[..., 1]).argmax(axis=1)
        slope, intercept = lines[np.arange(len(lines)), highest].T
        return slope * count, intercept

    def on_step(self, part: slice, counted: Floats) -> Floats:
        """Each of these terms' amount or move, on the first step that goes up to its count."""
        curve = self.curve[part]
        step = (self.shape[curve, :, 0] < counted[..., self.count[part], None]).sum(axis=-1)
        return np.asarray(self.shape[curve, step, 1])


@dataclass(frozen=True)
class PopulationArrays:
    """`outcomes` has a row for each move, whose last column stands for ending, and `pays` a reward for each entry.

    `move` and `bonus`, which is the part of the crowding's reward that no count changes, go by step and pair.
    So does `bonus_size`, in which each entry counts by its size.
    `counts` has a row for each distinct set of pairs. `weight` is each step's discount.
    """

    sizes: Floats
    first_state: Ints
    first_pair: Ints
    pair_action: Ints
    start: Floats
    weight: Floats
    outcomes: Sparse
    pays: Floats
    move: Ints
    bonus: Floats
    bonus_size: Floats
    counts: Sparse
    linear: CrowdingTerms
    max_of: CrowdingTerms
    reward_steps: CrowdingTerms
    next_steps: CrowdingTerms

    @property
    def horizon(self) -> int:
        return len(self.weight)

    @property
    def pairs(self) -> int:
        return len(self.pair_action)

    @property
    def crowding(self) -> tuple[CrowdingTerms, ...]:
        return self.linear, self.max_of, self.reward_steps, self.next_steps

    @cached_property
    def pair_state(self) -> Ints:
        return owners(self.first_pair)

    @cached_property
    def moves(self) -> Sparse:
        """The chances of the next states, for each move."""
        moves = self.outcomes[:, :-1]
        moves.sum_duplicates()
        return moves

    @cached_property
    def move_reward(self) -> Floats:
        return np.bincount(owners(self.outcomes.indptr), self.outcomes.data * self.pays).astype(float)

    @cached_property
    def step_moves(self) -> list[Sparse]:
        """For each step, each pair's chances. A pair with a stepped `next` has its first step's."""
        matrices = [self.moves[self.move[0]]]
        for before, now in zip(self.move, self.move[1:], strict=False):
            matrices.append(matrices[-1] if (before == now).all() else self.moves[now])
        return matrices

    @cached_property
    def step_arrivals(self) -> list[Sparse]:
        """`step_moves` transposed. On a long horizon, transposing at each use would take most of the time."""
        distinct = {id(each): each for each in self.step_moves}
        transposed = {key: each.T for key, each in distinct.items()}
        return [transposed[id(each)] for each in self.step_moves]

    @cached_property
    def move_size(self) -> Floats:
        """What each move would pay if every reward counted by its size."""
        return np.bincount(owners(self.outcomes.indptr), self.outcomes.data * abs(self.pays)).astype(float)

    @cached_property
    def rounding(self) -> float:
        """The most that rounding moves one cell's reward, as a share of the sizes of its terms.

        A count's members, a move's outcomes and a cell's terms are each a sum. The discount's power adds a rounding
        for each step.
        """
        sums = [np.diff(self.outcomes.indptr), np.diff(self.counts.indptr), np.diff(self.first_pair)]
        sums += [np.bincount(terms.cell) for terms in self.crowding]
        longest = sum(int(lengths.max(initial=0)) for lengths in sums)
        return (2 * longest + self.horizon * bool(self.weight[-1] != 1) + POPULATION_ROUNDINGS) * UNIT_ROUNDOFF

    @cached_property
    def flow_rounding(self) -> float:
        """The most that one step's rounding moves a flow or an expectation, as a share of its terms' sizes."""
        sums = np.bincount(self.moves.indices), np.diff(self.outcomes.indptr), np.diff(self.first_pair)
        return (2 * sum(int(lengths.max(initial=0)) for lengths in sums) + POPULATION_ROUNDINGS) * UNIT_ROUNDOFF

    def look_ahead(self, values: Floats) -> Floats:
        """The values of the next states, raised so that rounding cannot make an expectation of them too low."""
        return values + self.flow_rounding * abs(values)

    def sides(self, terms: CrowdingTerms, part: slice, counted: Floats) -> tuple[Ints, Ints]:
        """The lowest and the highest step that may hold for these terms. They differ only on an edge."""
        edges, count = terms.shape[terms.curve[part], :, 0], counted[terms.count[part], None]
        return (edges * (1 + ON_EDGE) < count).sum(axis=1), (edges * (1 - ON_EDGE) <= count).sum(axis=1)

    def totals(self, by_pair: Floats) -> Floats:
        """Sums over the pairs of each state, along the last axis."""
        return np.add.reduceat(by_pair, self.first_pair[:-1], axis=-1)

    def best_pairs(self, worth: Floats) -> Ints:
        """The first pair of each state that has the most."""
        best = np.maximum.reduceat(worth, self.first_pair[:-1])[self.pair_state]
        return np.minimum.reduceat(np.where(worth >= best, np.arange(self.pairs), self.pairs), self.first_pair[:-1])

    def policy_of(self, flow: Floats) -> Floats:
        """Each pair's share of its state's flow, by step. A state without flow takes its first action."""
        flow = np.maximum(flow.reshape(self.horizon, self.pairs), 0)
        flow[:, self.first_pair[:-1]] += self.totals(flow) == 0
        return np.asarray(flow / self.totals(flow)[:, self.pair_state])


class Played(NamedTuple):
    """By step and pair: the policy, the agents, what each earns after discounting, and the move that they make.

    `upper` marks the terms of `next_steps` that are on an edge, and took the side above it. `magnitude` is the value if
    every reward counted by its size.
    """

    value: float
    policy: Floats
    flow: Floats
    reward: Floats
    move: Ints
    upper: Ints
    magnitude: float


def play(arrays: PopulationArrays, policy: Floats, wanted: Ints | None = None) -> Played:
    """Follow a policy. On an edge a reward takes its better side, and a move the side nearest its `wanted` step."""
    pairs, stepped = arrays.pairs, arrays.next_steps
    flow, reward, move = np.empty(policy.shape), arrays.bonus.copy(), arrays.move.copy()
    present, upper = arrays.start, np.zeros(len(stepped), np.intp)
    size = arrays.bonus_size.copy()
    paying = [terms for terms in (arrays.linear, arrays.max_of, arrays.reward_steps) if len(terms)]
    for step in range(arrays.horizon):
        flow[step] = present[arrays.pair_state] * policy[step]
        counted, first = arrays.counts @ flow[step], step * pairs
        for terms in paying:
            part = terms.among(first, first + pairs)
            if part.start == part.stop:
                continue
            curve = terms.curve[part]
            if terms is arrays.reward_steps:
                earned = np.maximum(*(terms.shape[curve, side, 1] for side in arrays.sides(terms, part, counted)))
                sizes = abs(earned)
            else:
                rise, intercept = terms.parts_of_highest(part, counted)
                earned, sizes = rise + intercept, abs(rise) + abs(intercept)
            size[step] += np.bincount(terms.cell[part] - first, sizes, pairs)
            reward[step] += np.bincount(terms.cell[part] - first, earned, pairs)
        part, arrivals = stepped.among(first, first + pairs), arrays.step_arrivals[step]
        if part.start < part.stop:
            low, high = arrays.sides(stepped, part, counted)
            side = low if wanted is None else np.clip(wanted[part], low, high)
            upper[part] = side > low
            move[step, stepped.cell[part] - first] = stepped.shape[stepped.curve[part], side, 1]
            arrivals = arrays.moves[move[step]].T
        present = arrivals @ flow[step]
    reward = (reward + arrays.move_reward[move]) * arrays.weight[:, None]
    magnitude = float((flow * (size + arrays.move_size[move])).sum(axis=1) @ arrays.weight)
    return Played(float((flow * reward).sum(axis=1).sum()) + 0.0, policy, flow, reward, move, upper, magnitude)


def error_of(arrays: PopulationArrays, played: Played) -> float:
    """The most that rounding has moved a played value.

    Flows are sums of products of positive numbers, so each step adds the same share to their error. A reward that is
    linear in a count has that error twice.
    """
    flow_error = arrays.horizon * arrays.flow_rounding
    summing = (arrays.pairs + arrays.horizon) * UNIT_ROUNDOFF
    return float((2 * flow_error + arrays.rounding + summing) * played.magnitude)

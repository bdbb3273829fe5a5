"""The flow constraints of Algorithm 2, over the states that can be reached at each step.

A variable is the expected number of agents in one cell. Rows and variables are both in the order of time.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints, Sparse, offsets, owners
from distmech.core.tolerances import COUNT_MARGIN
from distmech.planning.population.arrays import CrowdingTerms, PopulationArrays


class BestResponse(NamedTuple):
    """The most that one agent can earn from each row on, what each variable loses beside that, and the total."""

    prices: Floats
    loss: Floats
    bound: float


class Network:
    def __init__(self, arrays: PopulationArrays) -> None:
        self.arrays, reached = arrays, _reached(arrays)
        live = reached[:, arrays.pair_state]
        self.first_row, self.first_variable = offsets(reached.sum(axis=1)), offsets(live.sum(axis=1))
        self.cell = np.flatnonzero(live)
        self.step, self.pair = np.divmod(self.cell, arrays.pairs)
        self.size = len(self.cell)
        self.variable_of = np.where(live.ravel(), live.cumsum() - 1, -1)
        self.row_of = np.where(reached, reached.cumsum().reshape(reached.shape) - 1, -1)
        self.row = self.row_of[self.step, arrays.pair_state[self.pair]]
        self.supply = np.zeros(self.first_row[-1])
        self.supply[: self.first_row[1]] = arrays.start[reached[0]]

    @cached_property
    def leaving(self) -> Sparse:
        """Sums the variables of each row's state."""
        entries = np.ones(self.size), np.arange(self.size), offsets(np.bincount(self.row))
        return sp.csr_array(entries, (len(self.supply), self.size))

    @cached_property
    def matrix(self) -> Sparse:
        """`matrix @ flow == supply`, when no count changes a move."""
        return (self.leaving - self.arriving(self.step, self.arrays.move.ravel()[self.cell])).tocsr()

    def arriving(self, steps: Ints, moves: Ints) -> Sparse:
        """A column for each of these moves, with its chances in the rows of the following step."""
        going = np.flatnonzero(steps < self.arrays.horizon - 1)
        chances = self.arrays.moves[moves[going]]
        lengths = np.zeros(len(steps), np.intp)
        lengths[going] = np.diff(chances.indptr)
        rows = self.row_of[steps.repeat(lengths) + 1, chances.indices]
        return sp.csc_array((chances.data, rows, offsets(lengths)), (len(self.supply), len(steps)))

    def counted(self, steps: Ints, counts: Ints) -> Sparse:
        """A row for each of these counts, over the variables of its step."""
        members = self.arrays.counts[counts]
        row = owners(members.indptr)
        variable = self.variable_of[steps[row] * self.arrays.pairs + members.indices]
        live = variable >= 0
        return sp.csr_array((np.ones(live.sum()), (row[live], variable[live])), (len(counts), self.size))

    def live(self, terms: CrowdingTerms) -> tuple[Ints, Ints]:
        """The terms whose cell can be reached, and their variables."""
        variable = self.variable_of[terms.cell]
        kept = np.flatnonzero(variable >= 0)
        return kept, variable[kept]

    def spread(self, values: Floats, otherwise: float = 0.0) -> Floats:
        """A number for each variable, laid out by step and pair."""
        grid = np.full(self.arrays.move.shape, otherwise)
        grid.ravel()[self.cell] = values
        return grid

    def gather(self, grid: Floats) -> Floats:
        return grid.ravel()[self.cell]

    def follow(self, flow: Floats) -> Floats:
        """The exact flow of the policy that splits each state's agents as this rough one does."""
        arrays = self.arrays
        grid, present = arrays.policy_of(self.spread(flow)), arrays.start
        for step, arrivals in enumerate(arrays.step_arrivals):
            grid[step] *= present[arrays.pair_state]
            present = arrivals @ grid[step]
        return self.gather(grid)

    def best_response(self, reward: Floats) -> BestResponse:
        """Backward induction on these rewards, with every rounding going up."""
        arrays, grid = self.arrays, self.spread(reward + self.arrays.rounding * abs(reward))
        values = np.zeros((arrays.horizon + 1, len(arrays.start)))
        for step in reversed(range(arrays.horizon)):
            grid[step] += arrays.step_moves[step] @ arrays.look_ahead(values[step + 1])
            values[step] = np.maximum.reduceat(grid[step], arrays.first_pair[:-1])
        prices = values[:-1][self.row_of >= 0]
        return BestResponse(prices, prices[self.row] - self.gather(grid), self.worth(prices))

    def worth(self, prices: Floats) -> float:
        """What the agents are worth at these prices of the rows, rounded up."""
        first = slice(self.first_row[1])
        return math.fsum((self.arrays.look_ahead(prices[first]) * self.supply[first]).tolist())

    @cached_property
    def most(self) -> Floats:
        """For each row, a limit on the agents that any policy can bring there."""
        arrays, states = self.arrays, len(self.arrays.start)
        sizes, limits = arrays.sizes[owners(arrays.first_state)], [arrays.start]
        known = b""
        for step in range(arrays.horizon - 1):
            pair, move = possible_moves(arrays, step)
            if move.tobytes() != known:
                known, chances = move.tobytes(), arrays.moves[move].tocoo()
                sources = arrays.pair_state[pair[chances.row]]
                edges, edge = np.unique(sources * states + chances.col, return_inverse=True)
                likeliest = np.zeros(len(edges))
                np.maximum.at(likeliest, edge, chances.data)
            arrivals = np.bincount(edges % states, likeliest * limits[-1][edges // states], states)
            limits.append(np.minimum(arrivals, sizes))
        return np.asarray(
            np.array(limits)[self.row_of >= 0] * (1 + COUNT_MARGIN + arrays.horizon * arrays.flow_rounding)
        )

    def extent(self, rows: Sparse) -> tuple[Floats, Floats]:
        """The least and the most that each of these sums over one step's variables can be."""
        entries = rows.tocoo()
        keys, key = np.unique(entries.row * np.intp(len(self.supply)) + self.row[entries.col], return_inverse=True)
        (which, state), limits = np.divmod(keys, len(self.supply)), []
        for sign in -1, 1:
            in_state, in_all = np.zeros(len(keys)), np.zeros(rows.shape[0])
            np.maximum.at(in_state, key, sign * entries.data)
            np.maximum.at(in_all, which, in_state)
            summed = np.bincount(which, in_state * self.most[state], len(in_all))
            limits.append(sign * np.minimum(summed, in_all * self.arrays.sizes.sum()) * (1 + COUNT_MARGIN))
        return limits[0], limits[1]


def possible_moves(arrays: PopulationArrays, step: int) -> tuple[Ints, Ints]:
    """Pairs, and a move that each may make at this step."""
    stepped, first = arrays.next_steps, step * arrays.pairs
    part = stepped.among(first, first + arrays.pairs)
    moves = stepped.shape[stepped.curve[part], :, 1].astype(np.intp)
    pairs = (stepped.cell[part] - first).repeat(moves.shape[1])
    return np.append(np.arange(arrays.pairs), pairs), np.append(arrays.move[step], moves)


def _reached(arrays: PopulationArrays) -> Bools:
    reached = [arrays.start > 0]
    for step in range(arrays.horizon - 1):
        pair, arrivals = np.arange(arrays.pairs), arrays.step_arrivals[step]
        if len(arrays.next_steps):
            pair, move = possible_moves(arrays, step)
            arrivals = arrays.moves[move].T
        reached.append(arrivals @ reached[-1][arrays.pair_state[pair]].astype(float) > 0)
    return np.array(reached)

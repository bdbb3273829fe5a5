"""A knapsack with any number of capacities, and the relaxations that bound what its items can earn."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Ints
from distmech.core.tolerances import UNIT_ROUNDOFF
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual

_LARGEST_TABLE = 4_000_000
"""The most entries of a table that has a cell for each unit of a capacity. It is filled in about 10 ms."""


class Knapsack:
    """Items with `weights`, capacity × item, that must fit within `limits`. Each item fits alone."""

    def __init__(self, weights: Floats, limits: Floats) -> None:
        binding = weights.sum(axis=1) > limits
        weights, limits = weights[binding], limits[binding]
        if not binding.any():
            weights, limits = np.zeros((1, weights.shape[1])), np.zeros(1)
        whole = (weights == weights.round()).all(axis=1)
        limits = np.where(whole, np.floor(limits), limits)
        self.items: int = weights.shape[1]
        self.rounding = 4 * UNIT_ROUNDOFF * (self.items + len(limits) + 4)
        """The most that a sum over items and capacities is off, as a share of its terms' sizes."""
        self.has_exact_table = bool(len(limits) == 1 and whole[0] and limits[0] * self.items <= _LARGEST_TABLE)
        self.weights, self.limits = weights, limits
        if not self.has_exact_table:
            # Each limit becomes about 1, by a power of two, which rounds nothing.
            exponent = np.frexp(limits)[1]
            self.weights, self.limits = np.ldexp(weights, -exponent[:, None]), np.ldexp(limits, -exponent)

    @cached_property
    def shapes(self) -> Ints:
        """For each item, a number that it shares with those of the same weights."""
        return np.unique(self.weights, axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self.weights, self.limits)

    def best_by_table(self, profit: Floats, floor: float) -> tuple[float, Bools]:
        """With an exact table: the most that a set earns, and as a row that set, if it earns more than `floor`."""
        items = np.flatnonzero(profit > 0)[::-1]
        sizes, room = self.weights[0, items].astype(np.intp).tolist(), int(self.limits[0])
        # Only the last row of Bellman's table is kept, and where each item improved it.
        row, taken = np.zeros(room + 1), []
        for gain, size in zip(profit[items].tolist(), sizes, strict=True):
            without, with_item = row[size:], row[: room + 1 - size] + gain
            taken.append(with_item > without)
            np.maximum(without, with_item, out=without)
        most = row.item(room)
        sets = np.zeros((int(most > floor), self.items), bool)
        for place in reversed(range(len(items))) if most > floor else ():
            if sizes[place] <= room and taken[place][room - sizes[place]]:
                sets[0, items[place]] = True
                room -= sizes[place]
        return most, sets


class Relaxation:
    """The linear program in which items may be taken in part. No bound rests on its accuracy, as any duals give one."""

    def __init__(self, weights: Floats, limits: Floats) -> None:
        self._simplex = Simplex(
            packing_program(np.ones(weights.shape[1]), sp.csr_array(weights), limits), refined=False
        )
        self._limits = limits

    def duals(self, profit: Floats, limits: Floats) -> Floats:
        """What a unit of each capacity is worth."""
        unit = profit.max(initial=0)
        if unit <= 0:
            return np.zeros(len(limits))
        self._simplex.reprice_columns(np.arange(len(profit)), np.maximum(profit, 0) / unit)
        for row in np.flatnonzero(limits != self._limits).tolist():
            self._simplex.bound_row(row, -np.inf, limits[row])
        self._limits = limits.copy()
        answer = self._simplex.solve()
        return np.maximum(answer.dual, 0) * unit if isinstance(answer, PrimalDual) else np.zeros(len(limits))


def packing_program(profit: Floats, weights: sp.csr_array, limits: Floats) -> LinearProgram:
    """Take a share of each item, within the limits."""
    ones = np.ones(len(profit))
    return LinearProgram(
        objective=profit,
        matrix=weights,
        row_lower=np.full(len(limits), -np.inf),
        row_upper=limits,
        lower=0 * ones,
        upper=ones,
        implied_upper=ones,
        integer=ones == 0,
    )


def bellman_table(profits: list[float], sizes: list[int], room: int, stride: int) -> Floats:
    """table[i, c] is the most that the items from i × `stride` on earn within c cells."""
    table, row = np.zeros((len(profits) // stride + 1, room + 1)), np.zeros(room + 1)
    for item in reversed(range(len(profits))):
        if profits[item] > 0 and sizes[item] <= room:
            without = row[sizes[item] :]
            np.maximum(without, row[: len(without)] + profits[item], out=without)
        if item % stride == 0:
            table[item // stride] = row
    return table

"""Runs of a graphical model under given policies."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from distmech.core.arrays import Floats, Ints, last_at_most, offsets
from distmech.mdp.flow import discount_leak
from distmech.planning.graphical.model import Graphical
from distmech.planning.graphical.problem import PolicyTable


class Players:
    """All the agents at once, on an array with a row for each one's state and then for each one's action.

    After `steps` steps the last reward is taken to go on for ever. `bias` is the most by which that moves each value.
    """

    def __init__(self, model: Graphical, policies: Mapping[str, PolicyTable], steps: int) -> None:
        parts, count = model.tables, len(model.tables)
        state = {name: number for number, name in enumerate(parts)}
        terms = [term for part in parts.values() for term in part.rewards]

        def rows(actor: str | None, agents: Sequence[str]) -> list[int]:
            return ([] if actor is None else [count + state[actor]]) + [state[name] for name in agents]

        self._acting = _Tables([(policies[name].table, rows(None, policies[name].agents)) for name in parts], count)
        self._earning = _Tables([(term.table, rows(term.owner, term.parts)) for term in terms], count)
        moves = [(part.moves, rows(name, [name, *part.parents])) for name, part in parts.items()]
        self._moving = _Lotteries(moves, count)
        self._starting = _Lotteries([(part.start, []) for part in parts.values()], count)
        self._first_term = offsets([len(part.rewards) for part in parts.values()])
        self._discount, self._steps = model.discount, steps
        ranges = (
            np.array([np.ptp(term.table) for term in terms]) * model.discount**steps / discount_leak(model.discount)
        )
        self.bias: Floats = np.add.reduceat(ranges, self._first_term[:-1])

    def play(self, runs: int, random: np.random.Generator) -> Floats:
        """Each agent's discounted reward in each run."""
        count, discount = len(self.bias), self._discount
        now, earned = np.zeros((2 * count, runs), np.intp), np.zeros((self._first_term[-1], runs))
        for step in range(self._steps + 1):
            now[:count] = (self._moving if step else self._starting).draw(now, random)
            now[count:] = self._acting.entries[self._acting.places(now)]
            weight = discount**step / (1 if step < self._steps else discount_leak(discount))
            earned += weight * self._earning.entries[self._earning.places(now)]
        return np.add.reduceat(earned, self._first_term[:-1])


class _Tables:
    """Many tables laid end to end, each with its leading axes indexed by some rows of the simulation's array."""

    def __init__(self, tables: Sequence[tuple[NDArray[Any], Sequence[int]]], agents: int) -> None:
        self.entries = np.concatenate([table.ravel() for table, _ in tables])
        self._firsts = offsets([table.size for table, _ in tables])[:-1, None]
        number, row, stride = np.array(
            [(0, 0, 0)]
            + [
                (number, row, math.prod(table.shape[axis + 1 :]))
                for number, (table, rows) in enumerate(tables)
                for axis, row in enumerate(rows)
                if table.shape[axis] > 1
            ]
        ).T
        self._strides = sp.csr_array((stride, (number, row)), (len(tables), 2 * agents))

    def places(self, now: Ints) -> Ints:
        places: Ints = self._firsts + self._strides @ now
        return places


class _Lotteries(_Tables):
    """Tables whose last axis holds probabilities. Every row sums to 1, so one running sum serves them all."""

    def __init__(self, tables: Sequence[tuple[Floats, Sequence[int]]], agents: int) -> None:
        super().__init__(tables, agents)
        self._sums = np.concatenate([[0], self.entries.cumsum()])
        self._last = np.array([[table.shape[-1] - 1] for table, _ in tables])

    def draw(self, now: Ints, random: np.random.Generator) -> Ints:
        places = self.places(now)
        bounds, longest = self._sums[places] + random.random(places.shape), int(self._last.max()) + 1
        return last_at_most(self._sums, places, places + self._last, bounds, longest) - places

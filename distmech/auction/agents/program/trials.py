"""One block's best plan when only some of its binaries may be set, for a heuristic that asks many times."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.program.block import Block, Decoded
from distmech.core.arrays import Bools, Floats
from distmech.optimize.certificate import are_feasible, dual_planes
from distmech.optimize.highs import Simplex
from distmech.optimize.program import PrimalDual
from distmech.runtime.monitor import Monitor

_MOST_ENTRIES = 5_000_000
"""In the plans that are remembered."""


class Trial(NamedTuple):
    """By binary: whether the plan needs it, how much of the plan does, and whether it weighs on a broken limit."""

    decoded: Decoded
    value: float
    held: Bools
    weight: Floats
    blamed: Bools
    draw: Floats


class Trials:
    def __init__(self, block: Block, monitor: Monitor) -> None:
        self.block, self._monitor, self._first = block, monitor, block.columns + block.amounts
        self._simplex, self._known = Simplex(block.program, precise=True), dict[bytes, Trial | None]()
        self._upper = self._last = block.program.upper
        opens = np.zeros((len(self._upper), block.binaries), bool)
        for binary, columns in enumerate(block.forbids):
            opens[columns, binary] = True
        self._opens, self._kind = np.unique(opens, axis=0, return_inverse=True)
        # A binary that only opens columns of the plan makes no difference while another keeps them shut.
        permits = opens[: block.columns].any(axis=0)
        telling = np.unique(
            self._kind.ravel()[np.append(np.arange(block.columns), self._first + np.flatnonzero(~permits))]
        )
        self.groups: Bools = self._opens[telling][self._opens[telling].any(axis=1)]
        """Group × binary: those that are of use only together."""

    def ration(self, amounts: Floats) -> None:
        """From now on, take at most these amounts of the divisible consumables."""
        self._upper = self._upper.copy()
        self._upper[self.block.columns : self._first] = amounts
        self._known.clear()

    def within(self, allowed: Bools) -> Trial | None:
        """None if there is no plan."""
        key = (self.groups @ ~allowed).tobytes()
        if key not in self._known:
            if len(self._known) * len(self._upper) > _MOST_ENTRIES:
                self._known.clear()
            self._known[key] = self._solved(np.where((self._opens @ ~allowed)[self._kind.ravel()], 0, self._upper))
        return self._known[key]

    @cached_property
    def upper_bounds(self) -> list[float]:
        """Proved bounds on a plan's worth: with everything, then without each binary."""
        block, upper = self.block, self.block.program.upper
        whole = self._upper_bound(upper)
        return [whole] + [
            self._upper_bound(np.where(np.isin(np.arange(len(upper)), shut), 0, upper)) for shut in block.forbids
        ]

    def _upper_bound(self, upper: Floats) -> float:
        if (answer := self._answer(upper)) is None:
            return np.inf
        program, tail = self.block.program, slice(self.block.columns, None)
        constant, gain = dual_planes(program, upper[None], answer.dual[None], self.block.columns)
        return float(constant[0] + gain[0].clip(0) @ np.minimum(upper, program.implied_upper)[tail])

    def _answer(self, upper: Floats) -> PrimalDual | None:
        self._monitor.tick()
        changed = np.flatnonzero(upper != self._last)
        self._simplex.bound_columns(changed, self.block.program.lower[changed], upper[changed])
        self._last = upper
        return answer if isinstance(answer := self._simplex.solve(monitor=self._monitor), PrimalDual) else None

    def _solved(self, upper: Floats) -> Trial | None:
        block, lower, answer = self.block, self.block.program.lower, self._answer(upper)
        if answer is None or not are_feasible(block.program, lower[None], upper[None], answer.primal[None])[0]:
            return None
        decoded = block.read(answer.primal[None], lower[None], upper[None])
        (plan,), (tail,), rows = decoded.plan, decoded.tail, block.limit_rows[0]
        held, broken = tail[block.amounts :] > 0, block.broken_limits(np.append(plan, tail)[None])[0]
        blamed = held & ((broken @ rows)[self._first :] > 0) if broken.any() else held & False
        weight = abs(block.demand @ plan)[block.amounts :]
        return Trial(decoded, float(decoded.value[0]), held, weight, blamed, tail @ block.linking_matrix)

"""A user's program as arrays, and the finite bounds that can be proved on its variables.

The auctioneer's bounds charge a dual solution's residual at each variable's bound, so every variable needs one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from distmech.core.arrays import Bools, Floats, Sparse, sum_by
from distmech.core.errors import InputError, quoted
from distmech.core.tolerances import PLAN_ROOM

if TYPE_CHECKING:
    from distmech.auction.model import Resource

_TIGHTENING_ROUNDS = 3
"""Rounds of propagation after the last one that made a bound finite. Later ones gain little, and may never end."""
_LARGEST_BOUND = 2.0**52
"""A derived bound beyond this counts as none, as whole numbers would no longer be exact."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ProgramArrays:
    """Maximise `objective @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    names: list[str]
    objective: Floats
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    uses: Mapping[str, Floats]
    """For each consumable, what a unit of each variable uses of it."""

    def row_excess(self, values: Floats) -> Floats:
        """How far each constraint is broken, as a share of its own terms."""
        activity = self.matrix @ values
        excess = np.maximum(self.row_lower - activity, activity - self.row_upper).clip(0)
        size = excess + abs(self.matrix) @ abs(values)
        return np.asarray(excess / np.where(excess > 0, size, 1))

    def finite_bounds(self, resources: Mapping[str, Resource]) -> tuple[Floats, Floats]:
        """Bounds that keep a best solution for every bundle. A variable for which none is found raises InputError."""
        rows, limits = self._inequalities(resources)
        box = np.array([-self.lower, self.upper])
        helps = self._could_gain()
        quiet_rounds = 0
        while quiet_rounds < _TIGHTENING_ROUNDS:
            unbounded = np.isinf(box).sum()
            implied, needed = _propagated(rows, limits, box)
            # Where going further earns nothing, a variable need only go as far as its constraints could ask.
            needed = np.maximum(needed, -box[::-1]).clip(0)
            needed = np.where(helps, np.inf, np.where(self.integer, np.ceil(needed), needed))
            found = np.minimum(np.where(self.integer, np.floor(implied), implied), needed)
            box = np.where(abs(found) <= _LARGEST_BOUND, np.minimum(box, found), box)
            quiet_rounds = quiet_rounds + 1 if np.isinf(box).sum() == unbounded else 0
        self._require_finite(box)

        # A derived bound must never bind, or it would take a share of a consumable's shadow price.
        box = np.where(self.integer, box, box + np.where(box == 0, 1, abs(box)))
        lower = np.clip(-box[0], self.lower, self.upper)
        # Bounds cross only if the program is infeasible, which its constraints then show.
        return lower, np.clip(box[1], lower, self.upper)

    def _inequalities(self, resources: Mapping[str, Resource]) -> tuple[sp.coo_array, Floats]:
        """The constraints and the supplies of consumables, all as `rows @ x <= limits`."""
        uses = np.array(list(self.uses.values())).reshape(-1, len(self.names))
        rows = sp.vstack([self.matrix, -self.matrix, sp.csr_array(uses)], "csr")
        limits = np.concatenate([self.row_upper, -self.row_lower, [resources[name].supply for name in self.uses]])
        finite = np.flatnonzero(np.isfinite(limits))
        return rows[finite].tocoo(), limits[finite]

    def _could_gain(self) -> Bools:
        """Whether lowering each variable, and whether raising it, earns something or saves a consumable."""
        gains = np.array([self.objective, *(-use for use in self.uses.values())])
        return np.array([(gains < 0).any(axis=0), (gains > 0).any(axis=0)])

    def _require_finite(self, box: Floats) -> None:
        for side, key, direction in (1, "upper", "large"), (0, "lower", "far below zero"):
            if np.isinf(box[side]).any():
                raise InputError(
                    f"no constraint or supply, taken on its own, limits how {direction} it can be, so the program may "
                    f"be unbounded; give it a bound with `{key}`",
                    f"variable {quoted(self.names[int(np.isinf(box[side]).argmax())])}",
                )


def _propagated(rows: sp.coo_array, limits: Floats, box: Floats) -> tuple[Floats, Floats]:
    """One round of bound propagation. `box` and both results have a row of limits on -x, and one of limits on x.

    The first result is what the rows imply. The second is how far a variable must go to satisfy every row that it
    relieves, whatever the others do. Both are rounded outwards.
    """
    size, rising = abs(rows.data), (rows.data > 0).astype(np.intp)
    implied, needed = np.full(box.shape, np.inf), np.full(box.shape, -np.inf)
    most_relief = _others(rows, size * box[1 - rising, rows.col], limits)
    np.minimum.at(implied, (rising, rows.col), most_relief / size)
    most_load = _others(rows, size * box[rising, rows.col], -limits)
    np.maximum.at(needed, (1 - rising, rows.col), most_load / size)
    return implied, needed


def _others(rows: sp.coo_array, terms: Floats, constants: Floats) -> Floats:
    """For each entry, an upper limit on its row's constant plus the `terms` of the row's other entries."""
    infinite = np.isinf(terms)
    finite = np.where(infinite, 0, terms)
    row, count = rows.row.astype(np.intp), len(constants)
    total = constants + sum_by(row, finite, count)
    rounding = PLAN_ROOM * (abs(constants) + sum_by(row, abs(finite), count))
    unbounded = np.bincount(row[infinite], minlength=count)[row] > infinite
    return np.where(unbounded, np.inf, (total + rounding)[row] - finite)

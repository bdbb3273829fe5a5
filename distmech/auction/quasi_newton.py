"""First prices for large fleets, by a quasi-Newton descent on the Lagrangian bound.

The bound is piecewise linear in the prices, but with many agents its pieces are so small that it looks smooth. L-BFGS
then nears its minimum in a third of the rounds that the master would take, and solves no linear program. It proves
nothing by itself: column generation carries on from its prices, with its columns.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from distmech.core.arrays import Bools, Floats

_MOST_ROUNDS, _MEMORY = 100, 40
_PATIENCE, _PROGRESS = 5, 3e-4
"""The descent ends once so many rounds have added less than this share to what it had gained."""

Lagrangian = Callable[[Floats], tuple[float, Floats]]
"""From prices to the bound and a subgradient, which is the supply less the demand."""


class _Settled(Exception):
    pass


def descend(lagrangian: Lagrangian, scale: Floats, supply: Floats, priced: Bools) -> None:
    """Try prices, from zero on. `scale` is the size that each might have, and only the `priced` ones move."""
    worth = float((scale * supply)[priced].mean()) if priced.any() else 0.0
    if not 0 < worth < math.inf:
        return
    least: list[float] = []

    def objective(scaled: Floats) -> tuple[float, Floats]:
        bound, slack = lagrangian(scaled * scale)
        least.append(min([bound, *least[-1:]]))
        is_slow = len(least) > 2 * _PATIENCE and least[-1 - _PATIENCE] - least[-1] <= _PROGRESS * (least[0] - least[-1])
        if is_slow or len(least) >= _MOST_ROUNDS or not math.isfinite(bound):
            raise _Settled
        return (bound - least[0]) / worth, slack * scale / worth

    limits = [(0, None if each else 0) for each in priced.tolist()]
    options = {"maxcor": _MEMORY, "ftol": 0, "gtol": 0}
    with contextlib.suppress(_Settled):
        minimize(objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", bounds=limits, options=options)

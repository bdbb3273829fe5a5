"""What a kind of model hands to `simulate`: the quantities to measure, and a way to draw them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from distmech.model.arrays import Floats
from distmech.model.errors import InputError, quoted

TAIL = 1e-6
"""An endless run is cut when the discount has fallen to this."""
MOST_STEPS = 1_000_000
LONG_RUN = 100_000
"""No run is longer than this unless the user asks."""
AVERAGE_STEPS = 2_000
"""The default length of a run whose reward is averaged."""


@dataclass(frozen=True)
class Measure:
    """One number that every run yields.

    `topic` is "value", or a noun such as "resource" under which the `name` is listed. `agent` is None for a total.
    A run overruns if its number is above `limit`, and `risk` is the chance of that which the plan allows.
    `slack` widens the interval: the most that cutting runs short, or an error in `planned`, can amount to.
    """

    topic: str
    _: KW_ONLY
    name: str | None = None
    agent: str | None = None
    planned: float | None = None
    limit: float | None = None
    risk: float | None = None
    slack: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """`draw(runs, random)` gives an array of measures × runs. The first measure is the total value.

    `draw` is sent to workers, and keeps no state. A run takes at most `steps` steps, each on about `width` numbers.
    `exact` says that the true mean is the planned value, so that a difference is a fault and not the model's nature.
    """

    measures: Sequence[Measure]
    draw: Callable[[int, np.random.Generator], Floats]
    steps: int
    width: int
    exact: bool = True
    notes: tuple[str, ...] = ()


def steps_for(discount: float) -> int:
    """The steps after which a discount below 1 has fallen to `TAIL`, or `LONG_RUN` if that is fewer."""
    return min(math.ceil(math.log(TAIL) / math.log(max(discount, TAIL))), LONG_RUN)


def tail(largest: float, discount: float, steps: int) -> float:
    """The most that amounts of this size can add to a discounted total after so many steps."""
    return float(largest * discount**steps / (1 - discount))


def check_names(what: str, in_scenario: Collection[str], in_result: Collection[str]) -> None:
    """Raise InputError unless both have the same names."""
    for names, others, where, elsewhere in (
        (in_result, set(in_scenario), "result", "scenario"),
        (in_scenario, set(in_result), "scenario", "result"),
    ):
        for name in names:
            if name not in others:
                raise InputError(f"{what} {quoted(name)} is in the {where} but not in the {elsewhere}")

"""What a kind of model hands to `simulate`: the quantities to measure, and a way to draw them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from distmech.core.arrays import Floats
from distmech.core.errors import InputError, quoted
from distmech.core.tolerances import RUN_TAIL

MOST_STEPS = 1_000_000
LONG_RUN = 100_000
"""No run is longer than this unless the user asks."""
AVERAGE_STEPS = 2_000
"""The default length of a run whose reward is averaged."""
MOST_AGENTS_MEASURED = 10_000
"""An experiment may measure more agents than this only together, as each costs more to report than to run."""
_PILOT_RUNS = 64
"""Enough to meet the rewards that matter in what is cut off, which weighs little."""

Draw = Callable[[int, np.random.Generator], Floats]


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
    step: int | None = None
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
    draw: Draw
    steps: int
    width: int
    exact: bool = True
    notes: tuple[str, ...] = ()
    minimize: bool = False
    """Whether the values are costs."""
    effort: int = 1
    """How many times the usual work each number takes. It makes the default number of runs smaller."""
    fewest_runs: int = 100
    """By default."""


def steps_for(discount: float) -> int:
    """The steps after which a discount below 1 has fallen to `RUN_TAIL`, or `LONG_RUN` if that is fewer."""
    return min(math.ceil(math.log(RUN_TAIL) / math.log(max(discount, RUN_TAIL))), LONG_RUN)


def cut_off(draw_for: Callable[[int], Draw], steps: int, discount: float) -> Floats:
    """For each measure, the most that cutting a few pilot runs short changes, with the same luck for both lengths.

    A limit from the model's largest reward would be proved, but would grow with rewards that the policy never earns.
    """
    usual = steps_for(discount)
    pilot = min(steps, usual)
    short, long = (draw_for(length)(_PILOT_RUNS, np.random.default_rng(0)) for length in (pilot, pilot + usual))
    return np.asarray(abs(long - short).max(axis=1) * discount ** (steps - pilot))


def check_names(what: str, in_scenario: Collection[str], in_result: Collection[str]) -> None:
    """Raise InputError unless both have the same names."""
    for names, others, where, elsewhere in (
        (in_result, set(in_scenario), "result", "scenario"),
        (in_scenario, set(in_result), "scenario", "result"),
    ):
        for name in names:
            if name not in others:
                raise InputError(f"{what} {quoted(name)} is in the {where} but not in the {elsewhere}")

"""What whole runs of a rule earn and use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distmech.auction.periods.coupled import CoupledMDP
from distmech.auction.periods.runs import StepRule, play
from distmech.core.arrays import Floats


@dataclass(frozen=True)
class RunTotals:
    value: Floats
    """Run × class, for all the agents of the class. Under the average criterion it is per step."""
    use: Floats
    """Run × step × resource, not discounted."""


def run_totals(
    coupled: CoupledMDP, rule: StepRule, runs: int, random: np.random.Generator, steps: int | None = None
) -> RunTotals:
    value, use = np.zeros((runs, len(coupled.columns))), []
    for played in play(coupled, rule, runs, random, steps):
        value += played.reward
        use.append(played.use)
    return RunTotals(coupled.by_class(value) / (len(use) if coupled.is_average else 1), np.stack(use, axis=1))

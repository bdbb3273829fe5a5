"""Choosing a dispatcher on pilot runs, and valuing it on fresh ones."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from distmech.auction.periods.dispatcher import PriceDispatcher
from distmech.auction.periods.endless import WrittenOut
from distmech.auction.periods.fallbacks import Fallbacks
from distmech.auction.periods.smoothing import SmoothedPlan
from distmech.auction.periods.valuation import RuleValuation, RunSample
from distmech.core.arrays import Floats
from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor

_PILOT_WORK, _FINAL_WORK = 10**6, 6 * 10**6
"""Pairs looked at by one candidate's pilot runs, and by the final runs. A million take about a quarter of a second."""
_RUN_COST = 40
"""A step of a run costs as much as so many more pairs, for its exchanges."""
_FEWEST_RUNS, _MOST_RUNS = 8, 4_000
_BATCH_PAIRS = 100_000
"""In one step of a batch, so that its arrays fit the processor's cache."""
_PILOT, _FINAL = 0, 1
"""Random streams."""


class Tuning:
    """`plan` is at the relaxation's prices. `bound` is the least that the prices tried so far prove."""

    def __init__(
        self, fallbacks: Fallbacks, plan: SmoothedPlan, written: WrittenOut | None, monitor: Monitor, seed: int
    ) -> None:
        self._fallbacks, self._plan, self.written, self._monitor, self._seed = fallbacks, plan, written, monitor, seed
        coupled = fallbacks.coupled
        self._last_step = written.settled if written else coupled.stages.horizon - 1
        self.valuation = RuleValuation(coupled, plan, self._last_step)
        self.bound = math.inf
        self._pairs = len(coupled.columns) * coupled.stages.width + _RUN_COST

    def best_dispatcher(self) -> PriceDispatcher:
        return PriceDispatcher(self._fallbacks, self._plan, updates=False, follows=False, last_step=self._last_step)

    def value(self, dispatcher: PriceDispatcher) -> tuple[RunSample, Floats, float]:
        """The sample, and the errors of each class's value and of the total."""
        monitor, runs = self._monitor, self._runs(_FINAL_WORK)
        monitor.phase, monitor.total = "simulating", runs
        samples = [self.valuation.sample(dispatcher, 2, np.random.default_rng([self._seed, _FINAL]), lambda: None)]
        with contextlib.suppress(Stopped):
            for sample in self._batches(dispatcher, runs - 2, _FINAL):
                samples = [samples[0] + sample]
                monitor.done = samples[0].runs
        (sample,) = samples
        variances = (sample.squares - sample.values**2 / sample.runs).clip(min=0) / (sample.runs - 1)
        return sample, np.sqrt(variances / sample.runs), sample.error + self.valuation.unseen(sample.worst_loss)

    def _runs(self, work: int) -> int:
        return min(max(work // (self._pairs * self.valuation.steps), _FEWEST_RUNS), _MOST_RUNS)

    def _batches(self, dispatcher: PriceDispatcher, runs: int, stream: int) -> Iterator[RunSample]:
        size = max(_BATCH_PAIRS // self._pairs, 1)
        for first in range(0, runs, size):
            random = np.random.default_rng([self._seed, stream, first + 1])
            yield self.valuation.sample(dispatcher, min(size, runs - first), random, self._monitor.tick)

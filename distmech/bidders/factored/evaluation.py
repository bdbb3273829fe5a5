"""What a policy really earns and uses: exactly if the states can be listed, and by simulation otherwise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from distmech.bidders.factored.flat import MOST_STATES, Flat
from distmech.bidders.factored.process import Process
from distmech.bidders.factored.sampler import Sampler
from distmech.model.arrays import Floats
from distmech.model.factored_policy import FactoredPolicy

_DRAWS = 10_000_000
"""Of a feature's next state, in one evaluation, unless that would leave too few runs or too many."""
_LEAST_RUNS, _MOST_RUNS, _MOST_STEPS = 100, 4000, 20_000
_TAIL = 1e-4
_SCREENING = 0.2
"""The share of an evaluation's runs that is enough to rank policies on the same luck."""
_MARGIN = 3
"""A simulated use is taken to be this many standard errors more, and as many unseen steps at the greatest use."""


class Estimate(NamedTuple):
    """The reward, then the use of each consumable. `error` is their standard error, or None if they are exact."""

    totals: Floats
    error: Floats | None
    most_use: Floats


class Evaluator:
    def __init__(self, process: Process, seed: int) -> None:
        self.exact, self._seed = process.agent.states <= MOST_STATES, seed
        self._model = Flat(process) if self.exact else Sampler(process)
        self._steps = min(math.ceil(math.log(_TAIL) / math.log(max(process.discount, _TAIL))), _MOST_STEPS)
        self._runs = max(min(_DRAWS // (self._steps * len(process.sizes)), _MOST_RUNS), _LEAST_RUNS)

    def screened(self, policy: FactoredPolicy) -> Estimate:
        """From a few runs, with the same luck for every policy. Its error is what `confirmed` would have."""
        return self._estimate(policy, 0, math.ceil(_SCREENING * self._runs))

    def confirmed(self, policy: FactoredPolicy, sample: int) -> Estimate:
        """Each `sample`, from 1 up, is independent of the others and of the screening."""
        return self._estimate(policy, sample, self._runs)

    def _estimate(self, policy: FactoredPolicy, sample: int, runs: int) -> Estimate:
        if isinstance(self._model, Flat):
            exact = self._model.totals(policy)
            return Estimate(exact, None, exact[1:])
        totals, tail = self._model.run(policy, self._steps, runs, np.random.default_rng([self._seed, sample]))
        totals += tail
        mean = totals.mean(axis=1)
        error = np.hypot(totals.std(axis=1, ddof=1) / math.sqrt(self._runs), abs(tail).mean(axis=1))
        return Estimate(mean, error, (mean + _MARGIN * (error + self._model.earnings.largest / self._runs))[1:])

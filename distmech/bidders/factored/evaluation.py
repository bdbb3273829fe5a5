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
_MARGIN = 3
"""Standard errors by which a simulated use must stay below its limit."""


class Estimate(NamedTuple):
    """The reward, then the use of each consumable. `error` is their standard error, or None if they are exact."""

    totals: Floats
    error: Floats | None

    @property
    def most_use(self) -> Floats:
        return (self.totals if self.error is None else self.totals + _MARGIN * self.error)[1:]


class Evaluator:
    def __init__(self, process: Process, seed: int) -> None:
        self.exact, self._seed = process.agent.states <= MOST_STATES, seed
        self._model = Flat(process) if self.exact else Sampler(process)
        self._steps = min(math.ceil(math.log(_TAIL) / math.log(process.discount)), _MOST_STEPS)
        self._runs = min(_DRAWS // (self._steps * len(process.sizes)), _MOST_RUNS)

    def __call__(self, policy: FactoredPolicy, sample: int, effort: float = 1) -> Estimate:
        """Evaluations with the same `sample` and `effort` have the same luck, and others are independent."""
        if isinstance(self._model, Flat):
            return Estimate(self._model.totals(policy), None)
        runs, random = max(int(effort * self._runs), _LEAST_RUNS), np.random.default_rng([self._seed, sample])
        totals, tail = self._model.run(policy, self._steps, runs, random)
        totals += tail
        error = np.hypot(totals.std(axis=1, ddof=1) / math.sqrt(runs), abs(tail).mean(axis=1))
        return Estimate(totals.mean(axis=1), error)

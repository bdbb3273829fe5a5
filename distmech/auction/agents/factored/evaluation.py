"""What a policy really earns and uses: exactly if the states can be listed, and by simulation otherwise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.factored.flat import MOST_STATES, FlatProcess
from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.sampler import Sampler
from distmech.core.arrays import Floats
from distmech.core.tolerances import SIMULATED_TAIL

_DRAWS = 10_000_000
"""Of a feature's next state, in one evaluation, unless that would leave too few runs or too many."""
_LEAST_RUNS, _MOST_RUNS, _MOST_STEPS = 100, 4000, 20_000
_HURRIED_STATES, _HURRIED_STEPS = 512, 200
"""When time is up, more states than this are simulated, for at most this many steps."""
_SCREENING = 0.2
"""The share of an evaluation's runs that is enough to rank policies on the same luck."""
_MARGIN = 3
"""A simulated use is taken to be this many standard errors more, and as many unseen steps at the greatest use."""


class PolicyEstimate(NamedTuple):
    """The reward, then the use of each consumable. `error` is their standard error, or None if they are exact."""

    totals: Floats
    error: Floats | None
    most_use: Floats


class Evaluator:
    def __init__(self, process: Process, seed: int, tick: Callable[[], None] = lambda: None) -> None:
        self._process, self._tick = process, tick
        self.exact, self._seed = process.agent.states <= MOST_STATES, seed
        self._model = FlatProcess(process) if self.exact else Sampler(process)
        self._steps = min(
            math.ceil(math.log(SIMULATED_TAIL) / math.log(max(process.discount, SIMULATED_TAIL))), _MOST_STEPS
        )
        self._runs = max(min(_DRAWS // (self._steps * len(process.sizes)), _MOST_RUNS), _LEAST_RUNS)

    def screened(self, policy: FactoredPolicy) -> PolicyEstimate:
        """From a few runs, with the same luck for every policy. Its error is what `confirmed` would have."""
        return self._estimate(policy, 0, math.ceil(_SCREENING * self._runs))

    def confirmed(self, policy: FactoredPolicy, sample: int) -> PolicyEstimate:
        """Each `sample`, from 1 up, is independent of the others and of the screening."""
        return self._estimate(policy, sample, self._runs)

    def hurried(self, policy: FactoredPolicy) -> PolicyEstimate:
        """It is never stopped, and takes a moment. Its runs are apart from the screening's."""
        if isinstance(self._model, FlatProcess) and self._process.agent.states <= _HURRIED_STATES:
            return _exact(self._model.totals(policy))
        sampler, steps = Sampler(self._process), min(self._steps, _HURRIED_STEPS)
        totals, tail = sampler.run(policy, steps, _LEAST_RUNS, np.random.default_rng([self._seed, 0, 2]))
        return self._simulated(sampler, policy, totals, tail, _LEAST_RUNS)

    def _estimate(self, policy: FactoredPolicy, sample: int, runs: int) -> PolicyEstimate:
        if isinstance(self._model, FlatProcess):
            return _exact(self._model.totals(policy, self._tick))
        random = np.random.default_rng([self._seed, sample])
        totals, tail = self._model.run(policy, self._steps, runs, random, self._tick)
        return self._simulated(self._model, policy, totals, tail, self._runs)

    def _simulated(
        self, sampler: Sampler, policy: FactoredPolicy, totals: Floats, tail: Floats, runs: int
    ) -> PolicyEstimate:
        totals = totals + tail
        mean = totals.mean(axis=1)
        error = np.hypot(totals.std(axis=1, ddof=1) / math.sqrt(runs), abs(tail).mean(axis=1))
        largest = sampler.earnings.largest([self._process.agent.actions.index(name) for name in policy.actions])
        return PolicyEstimate(mean, error, (mean + _MARGIN * (error + largest / runs))[1:])


def _exact(totals: Floats) -> PolicyEstimate:
    return PolicyEstimate(totals, None, totals[1:])

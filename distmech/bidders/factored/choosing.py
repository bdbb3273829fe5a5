"""From an ALP's solution to a policy that keeps to the bundle.

An ALP's occupancy need not be any policy's, so a policy may use more of a consumable than was planned. It then follows
its own choice only with some probability at each step, and otherwise takes the best action that uses nothing up.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from distmech.bidders.factored.alp import ALP
from distmech.bidders.factored.dual import DualALP
from distmech.bidders.factored.evaluation import Estimate, Evaluator
from distmech.bidders.factored.policies import Means, greedy_policy, marginal_policy
from distmech.bidders.factored.refitting import refitted
from distmech.model.arrays import Floats
from distmech.model.errors import DistmechError
from distmech.model.factored_policy import FactoredPolicy

_ROOM = 1e-8
_SCREENING = 0.2
"""The share of an evaluation's runs that is enough to rank policies on the same luck."""
_TRIALS, _CONFIRMATIONS = 8, 3

_Judged = tuple[FactoredPolicy, Estimate]


class Chooser:
    def __init__(self, alp: ALP, means: Means, seed: int) -> None:
        self._alp, self._means, self._evaluate = alp, means, Evaluator(alp.process, seed)
        self._seed = seed

    def best(self, plan: Floats) -> _Judged:
        """What is reported comes from other runs than those that made the choice."""
        evaluate, limited = self._evaluate, self._means.limits.any()
        policy, *others = candidates = list(self._candidates(plan))
        if others or limited:
            judged = [
                self._fitted(each, lambda it: evaluate(it, 0, 1 if limited else _SCREENING)) for each in candidates
            ]
            top = max(estimate.totals[0] for _, estimate in judged)
            policy, estimate = next(each for each in judged if each[1].totals[0] >= top - 1e-10 * abs(top))
            if evaluate.exact:
                return policy, estimate
        for sample in range(1, 1 + _CONFIRMATIONS):
            if (load := self._load(estimate := evaluate(policy, sample))) <= 1 + _ROOM:
                return policy, estimate
            policy = self._throttled(policy, policy.share * 0.97**sample / load**sample)
        return self._thrifty, evaluate(self._thrifty, 1 + _CONFIRMATIONS)

    def _candidates(self, plan: Floats) -> Iterator[FactoredPolicy]:
        alp, means, agent = self._alp, self._means, self._alp.process.agent
        if agent.policy != "marginal":
            found = list(self._greedy(means))
            yield from (greedy for greedy, _ in found)
            if agent.policy == "best" and alp.basis.count < agent.states and means.allowed.sum() > 1:
                yield from refitted(found[-1][0], means, found[-1][1][: len(means.limits)], self._seed)
        if agent.policy != "greedy" and agent.alp == "dual":
            assert isinstance(alp, DualALP)
            yield marginal_policy(alp, means, plan)

    def _greedy(self, means: Means) -> Iterator[tuple[FactoredPolicy, Floats]]:
        """The value function is fitted over all states alike, and at the start, which may say little of the others."""
        alp, start, found = self._alp, self._alp.process.start, False
        uniform = [np.full(len(chances), 1 / len(chances)) for chances in start]
        for relevance in [uniform] if all(map(np.array_equal, start, uniform)) else [uniform, start]:
            if (weights := alp.weights(means.allowed, means.limits, relevance)) is not None:
                found = True
                yield greedy_policy(alp.factors, means, weights), weights
        if not found:
            raise DistmechError("the solver failed on a factored agent's primal ALP; try another `basis`")

    @cached_property
    def _thrifty(self) -> FactoredPolicy:
        return next(self._greedy(Means(self._alp.process, self._means.allowed, 0 * self._means.limits)))[0]

    def _throttled(self, policy: FactoredPolicy, share: float) -> FactoredPolicy:
        return replace(policy, share=share, otherwise=self._thrifty)

    def _load(self, estimate: Estimate) -> float:
        """The largest share of a limit that is used. A policy is barred from what it has none of."""
        limits = self._means.limits
        return float((estimate.most_use[limits > 0] / limits[limits > 0]).max(initial=0))

    def _fitted(self, policy: FactoredPolicy, evaluate: Callable[[FactoredPolicy], Estimate]) -> _Judged:
        """Search for the largest share that keeps to the limits, by false position (the Illinois variant)."""
        estimate = evaluate(policy)
        if self._load(estimate) <= 1 + _ROOM:
            return policy, estimate
        close, fitting, last = 1e-6 if self._evaluate.exact else 0.01, None, None
        ends = {False: [0.0, close / 2 - 1], True: [1.0, self._load(estimate) + close / 2 - 1]}
        for _ in range(_TRIALS * (1 + self._evaluate.exact)):
            (low, below), (high, above) = ends.values()
            throttled = self._throttled(policy, low - below * (high - low) / (above - below))
            load = self._load(estimate := evaluate(throttled))
            if load <= 1:
                fitting = throttled, estimate
                if load >= 1 - close:
                    break
            excess = load + close / 2 - 1
            ends[excess > 0] = [throttled.share, excess]
            ends[excess <= 0][1] /= 2 if last == (excess > 0) else 1
            last = excess > 0
        return fitting or (self._thrifty, evaluate(self._thrifty))

"""From an ALP's solution to a policy that keeps to the bundle.

An ALP's occupancy need not be any policy's, so a policy may use more of a consumable than was planned, or less. A
greedy policy's prices are then scaled until it just uses too much. Such a policy follows its own choice only with some
probability at each step, and otherwise takes the best action that uses nothing up.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distmech.bidders.factored.alp import ALP
from distmech.bidders.factored.dual import DualALP
from distmech.bidders.factored.evaluation import Estimate, Evaluator
from distmech.bidders.factored.policies import Means, greedy_policy, marginal_policy
from distmech.bidders.factored.process import Factor
from distmech.bidders.factored.refitting import refitted
from distmech.model.arrays import Floats
from distmech.model.errors import DistmechError
from distmech.model.factored_policy import FactoredPolicy

_ROOM = 1e-8
_SCALES, _SHARES, _CONFIRMATIONS = 5, 5, 3
"""How many of each are tried. Exact evaluations are cheap, and try three times as many shares."""


class Judged(NamedTuple):
    policy: FactoredPolicy
    estimate: Estimate


class Chooser:
    def __init__(self, alp: ALP, means: Means, seed: int) -> None:
        self._alp, self._means, self._seed, self._evaluator = alp, means, seed, Evaluator(alp.process, seed)
        self._screened: list[Judged] = []

    def best(self, plan: Floats) -> Judged:
        """What is reported comes from other runs than those that made the choice."""
        candidates = list(self._candidates(plan))
        top = max(estimate.totals[0] for _, estimate in candidates)
        policy, estimate = next(each for each in candidates if each.estimate.totals[0] >= top - 1e-10 * abs(top))
        if self._evaluator.exact:
            return Judged(policy, estimate)
        for sample in range(1, 1 + _CONFIRMATIONS):
            if (load := self._load(estimate := self._evaluator.confirmed(policy, sample))) <= 1:
                return Judged(policy, estimate)
            policy = self._throttled(policy, policy.share * (0.99 / load) ** (2 * sample - 1))
        return Judged(self._thrifty, self._evaluator.confirmed(self._thrifty, 1 + _CONFIRMATIONS))

    def _candidates(self, plan: Floats) -> Iterator[Judged]:
        alp, means, agent = self._alp, self._means, self._alp.process.agent
        if agent.policy != "marginal":
            values = [(alp.factors, weights) for weights in self._weights(means)]
            if agent.policy == "best" and alp.basis.count < agent.states and means.allowed.sum() > 1:
                first = max(self._priced(*values[-1]), key=lambda each: each.estimate.totals[0]).policy
                rounds = list(refitted(first, means, values[-1][1][: len(means.limits)], self._seed))
                values += rounds[-1:] if means.limits.any() else rounds[1::2]
            for factors, weights in values:
                yield from self._priced(factors, weights)
        if agent.policy != "greedy" and agent.alp == "dual":
            assert isinstance(alp, DualALP)
            yield self._fitted(marginal_policy(alp, means, plan))

    def _weights(self, means: Means) -> list[Floats]:
        """The value function is fitted over all states alike, and at the start, which may say little of the others."""
        start = self._alp.process.start
        uniform = [np.full(len(chances), 1 / len(chances)) for chances in start]
        relevances = [uniform] if all(map(np.array_equal, start, uniform)) else [uniform, start]
        solved = (self._alp.weights(means.allowed, means.limits, relevance) for relevance in relevances)
        if not (found := [weights for weights in solved if weights is not None]):
            raise DistmechError("the solver failed on a factored agent's primal ALP; try another `basis`")
        return found

    def _priced(self, factors: list[Factor], weights: Floats) -> Iterator[Judged]:
        """Bisect on the scale of the consumables' prices, from 0 to 2."""
        priced, over = np.arange(len(weights)) < len(self._means.limits), None
        low, high = 0.0, 2.0
        for _ in range(_SCALES if (weights[priced] * self._means.limits).any() else 1):
            scale = (low + high) / 2
            judged = self._judged(greedy_policy(factors, self._means, np.where(priced, scale, 1) * weights))
            if self._load(judged.estimate) > 1:
                low, over = scale, judged.policy
            else:
                high = scale
                yield judged
        if over is not None:
            yield self._fitted(over)

    def _fitted(self, policy: FactoredPolicy) -> Judged:
        """With the largest share that keeps to the limits, by false position (the Illinois variant)."""
        if (load := self._load((judged := self._judged(policy)).estimate)) <= 1:
            return judged
        close, fitting, last = 1e-6 if self._evaluator.exact else 0.02, None, None
        ends = {False: [0.0, close / 2 - 1], True: [1.0, load + close / 2 - 1]}
        for _ in range(_SHARES * (3 if self._evaluator.exact else 1)):
            (low, below), (high, above) = ends.values()
            judged = self._judged(self._throttled(policy, low - below * (high - low) / (above - below)))
            if (load := self._load(judged.estimate)) <= 1:
                fitting = judged
                if load >= 1 - close:
                    break
            excess = load + close / 2 - 1
            ends[excess > 0] = [judged.policy.share, excess]
            ends[excess <= 0][1] /= 2 if last == (excess > 0) else 1
            last = excess > 0
        return fitting or self._judged(self._thrifty)

    def _judged(self, policy: FactoredPolicy) -> Judged:
        if (known := next((each for each in self._screened if each.policy == policy), None)) is None:
            self._screened.append(known := Judged(policy, self._evaluator.screened(policy)))
        return known

    @cached_property
    def _thrifty(self) -> FactoredPolicy:
        means = Means(self._alp.process, self._means.allowed, 0 * self._means.limits)
        return greedy_policy(self._alp.factors, means, self._weights(means)[0])

    def _throttled(self, policy: FactoredPolicy, share: float) -> FactoredPolicy:
        return replace(policy, share=share, otherwise=self._thrifty)

    def _load(self, estimate: Estimate) -> float:
        """The largest share of a limit that is used. A policy is barred from what it has none of."""
        limits = self._means.limits * (1 + _ROOM)
        return float((estimate.most_use[limits > 0] / limits[limits > 0]).max(initial=0))

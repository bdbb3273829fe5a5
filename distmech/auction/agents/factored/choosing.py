"""From an ALP's solution to a policy that keeps to the bundle.

An ALP's occupancy need not be any policy's, so a policy may use more of a consumable than was planned, or less. A
greedy policy's prices are then scaled until it just uses too much. Such a policy follows its own choice only with some
probability at each step, and otherwise takes the best action that uses nothing up.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distmech.auction.agents.factored.alp import ALP
from distmech.auction.agents.factored.dual import DualALP
from distmech.auction.agents.factored.evaluation import Evaluator, PolicyEstimate
from distmech.auction.agents.factored.policies import ActionLimits, greedy_policy, marginal_policy
from distmech.auction.agents.factored.policy import FactoredPolicy
from distmech.auction.agents.factored.process import REWARD, Factor
from distmech.auction.agents.factored.refitting import refitted
from distmech.core.arrays import Floats
from distmech.core.tolerances import (
    EXACT_SHARE_MATCH,
    FACTORED_POLICY_TIE,
    FACTORED_USE_ROOM,
    SIMULATED_SHARE_MATCH,
)
from distmech.optimize.running import Clock
from distmech.optimize.search import Stopped

_SCALES = 5
"""Steps of the bisection on the prices' scale. Each evaluates a policy."""
_SHARES, _EXACT_SHARES = 5, 15
"""Steps of the search for a share, when policies are simulated and when they are evaluated exactly, which is cheap."""
_CONFIRMATIONS = 3
"""After this many failed confirmations, the policy that uses nothing up is taken."""
_SETTLED = 0.005
"""Refitting ends when two rounds change the value by less than this share, which is about the luck of the runs."""
_THROTTLE = 0.99
"""A policy that fails its confirmation is aimed at this share of its limit."""


class EvaluatedPolicy(NamedTuple):
    policy: FactoredPolicy
    estimate: PolicyEstimate


class PolicySearch:
    def __init__(self, alp: ALP, available: ActionLimits, plan: Floats, seed: int, clock: Clock | None = None) -> None:
        self._alp, self._available, self._seed, self._clock = alp, available, seed, clock
        self._plan = plan
        self._tick = clock.tick if clock else lambda: None
        self._evaluator, self._screened = Evaluator(alp.process, seed, self._tick), list[EvaluatedPolicy]()

    def best(self, *, refits: bool = True) -> EvaluatedPolicy:
        """What is reported comes from other runs than those that made the choice.

        Once the clock stops it, it takes the best policy so far, and evaluates that in a hurry.
        """
        candidates: list[EvaluatedPolicy] = []
        with contextlib.suppress(Stopped):
            for candidate in self._candidates(refits):
                candidates.append(candidate)
        if not candidates:
            return self._hurried(self._without_search())
        top = max(estimate.totals[0] for _, estimate in candidates)
        best = next(each for each in candidates if each.estimate.totals[0] >= top - FACTORED_POLICY_TIE * abs(top))
        try:
            return best if self._evaluator.exact else self._confirmed(best.policy)
        except Stopped:
            return self._hurried(best.policy)

    def _without_search(self) -> FactoredPolicy:
        """The plan's own marginals if it has any, and otherwise the actions with the best reward."""
        if isinstance(self._alp, DualALP) and self._alp.process.agent.policy != "greedy":
            return marginal_policy(self._alp, self._available, self._plan)
        return greedy_policy(self._alp.factors, self._available, self._no_weights)

    def _hurried(self, policy: FactoredPolicy) -> EvaluatedPolicy:
        thrifty = policy.otherwise or greedy_policy(self._alp.factors, self._thrifty_limits, self._no_weights)
        for attempt in range(_CONFIRMATIONS):
            estimate = self._evaluator.hurried(policy)
            load = self._load(estimate)
            if load <= 1:
                return EvaluatedPolicy(policy, estimate)
            policy = replace(policy, share=policy.share * (_THROTTLE / load) ** (2 * attempt + 1), otherwise=thrifty)
        return EvaluatedPolicy(thrifty, self._evaluator.hurried(thrifty))

    def _confirmed(self, policy: FactoredPolicy) -> EvaluatedPolicy:
        for sample in range(1, 1 + _CONFIRMATIONS):
            estimate = self._evaluator.confirmed(policy, sample)
            load = self._load(estimate)
            if load <= 1:
                return EvaluatedPolicy(policy, estimate)
            policy = self._throttled(policy, policy.share * (_THROTTLE / load) ** (2 * sample - 1))
        return EvaluatedPolicy(self._thrifty, self._evaluator.confirmed(self._thrifty, 1 + _CONFIRMATIONS))

    def _candidates(self, refits: bool) -> Iterator[EvaluatedPolicy]:
        alp, available, agent = self._alp, self._available, self._alp.process.agent
        if agent.policy != "marginal":
            values = [(alp.factors, weights) for weights in self._weights(available)]
            for factors, weights in values:
                yield from self._priced(factors, weights)
            may_gain = alp.basis.count < agent.states and available.allowed.sum() > 1
            if refits and agent.policy == "best" and may_gain:
                first = max(self._priced(*values[-1]), key=lambda each: each.estimate.totals[0]).policy
                yield from self._refitted(first, values[-1][1][: len(available.limits)])
        if agent.policy != "greedy" and agent.alp == "dual":
            assert isinstance(alp, DualALP)
            yield self._fitted(marginal_policy(alp, available, self._plan))

    def _refitted(self, first: FactoredPolicy, prices: Floats) -> Iterator[EvaluatedPolicy]:
        """Every second round is judged, until one gains next to nothing. With consumables, only the last is."""
        rounds = refitted(first, self._available, prices, self._seed, self._tick)
        if self._available.limits.any():
            for factors, weights in list(rounds)[-1:]:
                yield from self._priced(factors, weights)
            return
        before = -np.inf
        for factors, weights in itertools.islice(rounds, 1, None, 2):
            (judged,) = self._priced(factors, weights)
            yield judged
            if abs((value := judged.estimate.totals[0]) - before) <= _SETTLED * abs(value):
                return
            before = value

    def _weights(self, available: ActionLimits) -> list[Floats]:
        """The value function is fitted over all states alike, and at the start, which may say little of the others."""
        start = self._alp.process.start
        uniform = [np.full(len(chances), 1 / len(chances)) for chances in start]
        relevances = [uniform] if all(map(np.array_equal, start, uniform)) else [uniform, start]
        sizes = abs(self._alp.totals[REWARD]) / self._alp.steps
        unit = float(sizes @ self._plan or sizes[sizes > 0].min(initial=1))
        solved = (
            self._alp.weights(available.allowed, available.limits, each, unit, self._clock) for each in relevances
        )
        return [weights for weights in solved if weights is not None] or [self._no_weights]

    @property
    def _no_weights(self) -> Floats:
        """With these, a greedy policy looks at the rewards alone."""
        return np.zeros(len(self._available.limits) + self._alp.basis.count)

    def _priced(self, factors: list[Factor], weights: Floats) -> Iterator[EvaluatedPolicy]:
        """Bisect on the scale of the consumables' prices, from 0 to 2."""
        priced, over = np.arange(len(weights)) < len(self._available.limits), None
        low, high = 0.0, 2.0
        for _ in range(_SCALES if (weights[priced] * self._available.limits).any() else 1):
            scale = (low + high) / 2
            judged = self._judged(greedy_policy(factors, self._available, np.where(priced, scale, 1) * weights))
            if self._load(judged.estimate) > 1:
                low, over = scale, judged.policy
            else:
                high = scale
                yield judged
        if over is not None:
            yield self._fitted(over)

    def _fitted(self, policy: FactoredPolicy) -> EvaluatedPolicy:
        """With the largest share that keeps to the limits, by false position (the Illinois variant)."""
        judged = self._judged(policy)
        load = self._load(judged.estimate)
        if load <= 1:
            return judged
        close = EXACT_SHARE_MATCH if self._evaluator.exact else SIMULATED_SHARE_MATCH
        # The ends of the bracket, each with its load's excess over the middle of the loads that are close enough.
        low, below = 0.0, close / 2 - 1
        high, above = 1.0, load + close / 2 - 1
        fitting, was_over = None, None
        for _ in range(_EXACT_SHARES if self._evaluator.exact else _SHARES):
            share = low - below * (high - low) / (above - below)
            judged = self._judged(self._throttled(policy, share))
            load = self._load(judged.estimate)
            if load <= 1:
                fitting = judged
                if load >= 1 - close:
                    break
            excess = load + close / 2 - 1
            # An end that stays twice running has its excess halved, which draws the next share towards it.
            stall = 2 if was_over == (excess > 0) else 1
            if excess > 0:
                high, above, below = judged.policy.share, excess, below / stall
            else:
                low, below, above = judged.policy.share, excess, above / stall
            was_over = excess > 0
        return fitting or self._judged(self._thrifty)

    def _judged(self, policy: FactoredPolicy) -> EvaluatedPolicy:
        known = next((each for each in self._screened if each.policy == policy), None)
        if known is None:
            known = EvaluatedPolicy(policy, self._evaluator.screened(policy))
            self._screened.append(known)
        return known

    @cached_property
    def _thrifty_limits(self) -> ActionLimits:
        return ActionLimits(self._alp.process, self._available.allowed, 0 * self._available.limits)

    @cached_property
    def _thrifty(self) -> FactoredPolicy:
        return greedy_policy(self._alp.factors, self._thrifty_limits, self._weights(self._thrifty_limits)[0])

    def _throttled(self, policy: FactoredPolicy, share: float) -> FactoredPolicy:
        return replace(policy, share=share, otherwise=self._thrifty)

    def _load(self, estimate: PolicyEstimate) -> float:
        """The largest share of a limit that is used. A policy is barred from what it has none of."""
        limits = self._available.limits * (1 + FACTORED_USE_ROOM)
        return float((estimate.most_use[limits > 0] / limits[limits > 0]).max(initial=0))

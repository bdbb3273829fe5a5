"""One agent's plan for one bundle, under its risks or for its utility (Dolgov 2006, sections 5.4 and 5.5).

Algorithm 1 gives the first policy. The moment method then improves it in rounds, each of which expands the densities
around the policy so far and corrects the estimates by what a simulation of that policy shows.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.agents.tabular.policies import evaluated
from distmech.auction.model import AgentOutcome, Resource
from distmech.auction.risk.adjusting import Key, adjust, confirm_all
from distmech.auction.risk.improving import MomentProblem, choose, climb
from distmech.auction.risk.moments import MomentEstimate, Payoff, mean_and_spread
from distmech.auction.risk.overruns import Limit
from distmech.auction.risk.space import PolicySpace, VisitLimit
from distmech.auction.risk.totals import HURRIED_RUNS, HURRIED_STEPS, LONGEST_SAMPLED, RandomTotal, Steps
from distmech.core.arrays import Floats
from distmech.core.errors import TooLargeError
from distmech.core.tolerances import ESTIMATE_MARGIN, OVERRUN_ROOM, SAME_POLICY, TINY
from distmech.optimize.grace import GRACE_SECONDS, Grace, is_stopped
from distmech.optimize.search import Stopped

_ROUNDS = 8
"""Of the moment method from one start. Each costs a simulation."""
_SEARCH_RUNS, _FINAL_RUNS = 10_000, 50_000
"""The runs that rank policies during the search, and the fresh ones that value the chosen policy."""
_CONFIRMING_SEEDS = 100
"""Confirmation takes seeds from this far on, so that it sees none of the search's runs."""
_WINDOW_SHARE, _WINDOW_SHRINK = 1 / 4, 3
"""The trust region: a round may move a total's mean by this share of its range, and a failed round shrinks that."""
_SPREAD_UNITS = 20
"""A search towards more or less spread counts distances in this many parts of the total's range."""
_RANGE_DEVIATIONS, _DEVIATIONS_PER_MOMENT = 2.25, 0.25
"""A density is expanded this many standard deviations to each side of its mean. A higher degree can follow more."""
_STEP_MARGIN = 1.25
"""The range reaches this many times as far as a payoff's step, as the series is poor near its ends."""
_LEAST_RANGE = 0.02
"""As a share of the mean, for a total that hardly varies."""
_OVERSHOOT = 1.05
"""An estimate is corrected by a little more than a simulation shows, so as to land inside the risk."""
_CHANCE_ERRORS = 3
"""A sample's mean that is further than this many standard errors from the truth has missed a rare event."""


@dataclass(frozen=True)
class _Plan:
    policy: Floats
    value: float
    limits: Mapping[Key, Limit]

    def exposure(self, key: Key) -> tuple[Limit, Floats]:
        return self.limits[key], self.policy


class OwnPlanner:
    def __init__(
        self,
        space: PolicySpace,
        steps: Steps,
        resources: Mapping[str, Resource],
        held: Mapping[str, float],
        seed: int,
        tick: Callable[[], None],
    ) -> None:
        self._space = replace(space, clock=Grace(tick, 0))
        self._agent, self._held, self._seed, self._tick = steps.agent, held, seed, tick
        # Only a plan that was begun in time may run over.
        self._grace = Grace(tick, 0 if is_stopped(tick) else GRACE_SECONDS)
        self._limits: dict[Key, Limit] = {
            (0, name): Limit.of(steps, name, resources, held) for name in steps.agent.risk
        }
        self._risks = {key: limit.risk for key, limit in self._limits.items()}
        self._earnings = steps.earnings()
        self._payoff = Payoff.through(self._agent.utility) if self._agent.utility else None
        if (target := self._agent.target) is not None:
            self._payoff = Payoff.above(target - (OVERRUN_ROOM - 1) * abs(target) - TINY)

    def outcome(self) -> AgentOutcome:
        """The best plan whose risks are confirmed. Its `bundle` is what it holds."""
        space, found = self._space, list[_Plan]()
        with contextlib.suppress(Stopped):
            self._search(found)
        free = _Plan(space.policy(np.zeros(len(space.allowed))), -math.inf, self._limits)
        for attempt, plan in enumerate([*sorted(found, key=lambda plan: -plan.value), free]):
            risks = confirm_all(plan, self._risks, self._seed + _CONFIRMING_SEEDS + attempt, self._grace.tick)
            if risks is not None:
                break
        assert risks is not None
        names, of_pair, needs = self._agent._activities
        actions = np.unique(of_pair[space.visits(plan.policy) > 0]).tolist()
        policy, held = space.policy(space.visits(plan.policy)), dict[str, float]()
        for name, amount in (need for action in actions for need in needs.get(names[action], {}).items()):
            held[name] = max(held.get(name, 0), amount)
        outcome = evaluated(self._agent, policy, {name: n for name, n in held.items() if n})
        outcome = replace(outcome, risk={name: risk for (_, name), risk in risks.items()})
        return outcome if self._payoff is None else self._with_payoff(outcome, self._payoff, policy)

    def _search(self, found: list[_Plan]) -> None:
        """Add each policy that is worth confirming."""
        keys = set(self._limits)
        if keys:
            first = adjust(self._risks, keys, self._under, self._seed, self._tick, grace=self._grace).plan
        else:
            first = self._under({})
        found.append(replace(first, value=-math.inf))  # In case a stop comes before it is judged.
        found[:] = [self._judged(first.policy), self._judged(self._space.policy(0 * first.policy))]
        unbeatable = self._payoff is None and first.value >= self._under(dict.fromkeys(keys, math.inf)).value
        if unbeatable or not self._agent._by_moments:
            return
        # A low degree blurs a payoff's corners, so the search also sets out towards less spread and towards more.
        leanings = (0,) if self._payoff is None else (0, -1, 1)
        for leaning in leanings:
            # Rounding may leave a slow chain's moments without a solution, and then they guide no search.
            with contextlib.suppress(RuntimeError):
                self._improve(found[0], found, leaning)

    def _with_payoff(self, outcome: AgentOutcome, payoff: Payoff, policy: Floats) -> AgentOutcome:
        """The outcome, whose value is the expected total, with the expected payoff in its place."""
        random = np.random.default_rng([self._seed, 3])
        try:
            totals = self._totals(policy, _FINAL_RUNS, random, self._grace.tick)
        except Stopped:
            totals = self._earnings.sample(policy, HURRIED_RUNS, random, most_steps=HURRIED_STEPS)
        payoffs, root = payoff.of(totals), math.sqrt(len(totals))
        # What the sample lacks of the exact mean shows an event too rare to be drawn, which counts as error.
        unseen = max(abs(totals.mean() - outcome.value) - _CHANCE_ERRORS * totals.std() / root, 0)
        error = float(payoffs.std() / root + payoff.steepest * unseen)
        return replace(outcome, value=float(payoffs.mean()), value_error=error)

    def _totals(self, policy: Floats, runs: int, random: np.random.Generator, tick: Callable[[], None]) -> Floats:
        if not self._earnings.can_be_sampled(policy):
            raise TooLargeError(
                f"a utility or a target is judged by simulation, and a policy's runs last "
                f"{self._earnings.length(policy):.2g} steps on average, where the limit is {LONGEST_SAMPLED:,.0f}; "
                "use a smaller `discount`, or longer steps"
            )
        return self._earnings.sample(policy, runs, random, tick=tick)

    def _under(self, shares: dict[Key, float]) -> _Plan:
        limited = [(self._limits[key], share) for key, share in shares.items() if share < math.inf]
        policy = self._space.best([VisitLimit(_mean_row(limit.total), share * limit.room) for limit, share in limited])
        return _Plan(policy, float(self._agent.mdp.flow.reward @ self._space.visits(policy)), self._limits)

    def _judged(self, policy: Floats) -> _Plan:
        if self._payoff is None:
            return _Plan(policy, float(self._agent.mdp.flow.reward @ self._space.visits(policy)), self._limits)
        totals = self._totals(policy, _SEARCH_RUNS, np.random.default_rng([self._seed, 2]), self._tick)
        return _Plan(policy, float(self._payoff.of(totals).mean()), self._limits)

    def _improve(self, plan: _Plan, found: list[_Plan], leaning: int) -> None:
        """Add each policy on the way that is likely to keep to the risks."""
        space, limits = self._space, list(self._limits.values())
        best, stride = plan, 1.0
        excess = [limit.excess(plan.policy, self._seed, self._tick) for limit in limits]
        for turn in range(_ROUNDS):
            self._tick()
            estimates, window = [], list[VisitLimit]()
            goals = [(limit.total, Payoff.above(limit.room)) for limit in limits]
            for total, payoff in goals + ([] if self._payoff is None else [(self._earnings, self._payoff)]):
                mean, low, high = self._span(total, payoff, plan.policy)
                estimates.append(MomentEstimate.of(total, payoff, low, high, self._agent.moments))
                row, room = _mean_row(total), stride * (high - low) * _WINDOW_SHARE
                window += [VisitLimit(row, mean + room), VisitLimit(-row, room - mean)]
            levels = [
                (each, each.at(plan.policy) - _OVERSHOOT * over - ESTIMATE_MARGIN)
                for each, over in zip(estimates, excess, strict=False)
            ]
            problem = MomentProblem(None if self._payoff is None else estimates[-1], levels, window)
            if leaning and not turn:
                problem = replace(
                    problem,
                    payoff=MomentEstimate.of_spread(self._earnings, mean, (high - low) / _SPREAD_UNITS, leaning),
                )
            policy = (
                choose(space, problem) if self._agent.deterministic else climb(space, problem, plan.policy, self._tick)
            )
            if abs(policy - plan.policy).max() < SAME_POLICY:
                return
            plan = self._judged(policy)
            excess = [limit.excess(policy, self._seed, self._tick) for limit in limits]
            if max(excess, default=0) <= 0 and space.holds(policy) and plan.value > best.value:
                best = plan
                found.append(best)
            elif plan.value <= best.value:
                plan, stride = best, stride / _WINDOW_SHRINK
                excess = [limit.excess(plan.policy, self._seed, self._tick) for limit in limits]

    def _span(self, total: RandomTotal, payoff: Payoff, policy: Floats) -> tuple[float, float, float]:
        """The mean, and a range that holds nearly all of the total and, if the payoff is a step, that step."""
        mean, spread = mean_and_spread(total, policy)
        # The next policy may vary more than this one, so the uniform policy's spread sets a least width.
        _, uniform_spread = mean_and_spread(total, self._space.policy(np.ones(len(policy))))
        spread = max(spread, uniform_spread / 2)
        half = (_RANGE_DEVIATIONS + self._agent.moments * _DEVIATIONS_PER_MOMENT) * spread
        if len(payoff.corners) == 1:
            half = max(half, _STEP_MARGIN * abs(payoff.corners[0] - mean))
        half = max(half, _LEAST_RANGE * abs(mean)) or 1.0
        low = max(mean - half, 0.0) if total.least_is_zero and min(payoff.corners) > 0 else mean - half
        return mean, low, low + 2 * half


def _mean_row(total: RandomTotal) -> Floats:
    """Times the pairs' discounted visits, the total's mean."""
    steps = total.steps
    return np.bincount(steps.pair, steps.chance * total.parts[0][1]).astype(float)

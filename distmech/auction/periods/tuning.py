"""Choosing a dispatcher on pilot runs, and valuing it on fresh ones.

The work is reckoned from the problem's size and never from the clock, so without a time limit a seed gives one answer.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distmech.auction.periods.dispatcher import PriceDispatcher
from distmech.auction.periods.endless import WrittenOut, lagrangian_bound
from distmech.auction.periods.fallbacks import Fallbacks
from distmech.auction.periods.fitting import fitted_plan
from distmech.auction.periods.runs import Situation
from distmech.auction.periods.smoothing import LOOKAHEAD, SmoothedPlan
from distmech.auction.periods.valuation import RuleValuation, RunSample
from distmech.core.arrays import Floats, Ints
from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor

_PILOT_WORK, _FINAL_WORK = 5 * 10**6, 4 * 10**6
"""Pairs looked at by all the pilot runs, and by the final ones. A million take about a third of a second."""
_RUN_COST, _STEP_COST = 200, 15_000
"""A step costs as much as so many more pairs for each run, in its exchanges, and for each batch, in calls to NumPy."""
_BATCH_PAIRS, _PILOT_PAIRS = 100_000, 40_000
"""In one step of a batch, so that its arrays fit the processor's cache. A pilot is smaller, so that losers leave
soon."""
_FEWEST_RUNS, _ENOUGH_RUNS = 8, 24
"""The first are always made. With the second, a small error is believed."""
_FIRST_SHARE = 4
"""The first runs are so many times fewer than a pilot's, so that there is an answer soon."""
_PILOT_STEPS = 48
"""Without a horizon, short runs tell dispatchers apart as well as long ones."""
_BEHIND = 2.0
"""A dispatcher that is so many standard errors behind the leader, on the same runs, leaves the race."""
_NEAR_ENOUGH = 1e-4
"""A share of the value. Neither a better dispatcher nor a smaller error is sought for less."""
_MOST_DEMAND_CELLS, _MOST_PRICES = 5 * 10**7, 2_000
"""Price updates keep steps × states × window numbers, and a Hessian with a row for each price."""
_WIDE, _NARROW, _SHARP, _SHARPEST = 0.3, 0.1, 0.03, 0.01
"""How much a price varies, as a share of it, times the square root of how many agents a step's supply serves."""
_LOWER_PRICES = (0.8, 0.0)
"""Reserves for the worst case leave supply unused that the relaxation would use, so these shares of its prices are
tried."""
_FEW_COLUMNS = 200
"""With more agents, prices vary less than the wide spread, and there is no time to fit values."""
_TUNING_SHARE = 0.6
"""Of the time that is left."""
_FIRST, _FITTING, _PILOT, _FINAL = range(4)
"""Random streams."""


class Candidate(NamedTuple):
    dispatcher: PriceDispatcher
    written: WrittenOut | None
    """Without a horizon, the steps that its plan is for."""


class ValuedDispatcher(NamedTuple):
    candidate: Candidate
    sample: RunSample
    values: Floats
    errors: Floats
    """By class, like the values."""
    error: float


class Tuning:
    """`plan` is at the relaxation's prices, and `bound` is its bound. Other prices lower it, if they are `proving`."""

    def __init__(
        self,
        fallbacks: Fallbacks,
        plan: SmoothedPlan,
        written: WrittenOut | None,
        monitor: Monitor,
        *,
        seed: int,
        bound: float,
        proving: bool,
    ) -> None:
        self._fallbacks, self._coupled, self._monitor = fallbacks, fallbacks.coupled, monitor
        self._seed, self.bound, self._proving = seed, bound, proving
        self._last_step = written.settled if written else plan.coupled.stages.horizon - 1
        self._first = self._leader = self._candidate(plan, written)
        self.was_cut = False
        self._reference = plan
        """The plan whose values take the luck out of the runs."""
        self._pairs = len(self._coupled.columns) * self._coupled.stages.width + _RUN_COST
        self._clearing: list[Floats] = []

    def best(self) -> ValuedDispatcher:
        """Raises Stopped only if a stop leaves no time for two runs of the first dispatcher."""
        monitor = self._monitor
        monitor.phase = "tuning the dispatcher"
        valuation = RuleValuation(self._coupled, self._reference, self._last_step, _PILOT_STEPS)
        with monitor.finishing():
            first = valuation.sample(
                self._recording, max(self._pilot_runs // _FIRST_SHARE, 2), self._random(_FIRST), monitor.tick
            )
        is_near = self.bound - first.totals.mean() <= _NEAR_ENOUGH * abs(first.totals.mean())
        if not is_near and self._may_update():
            try:
                with monitor.at_most(_TUNING_SHARE * monitor.seconds_left):
                    self._race([self._first, *self._others()])
            except Stopped:
                self.was_cut = True
        return self._valued(self._leader) or _valued(self._first, valuation, first)

    @property
    def _pilot_runs(self) -> int:
        return max(_PILOT_PAIRS // self._pairs, 2)

    def _random(self, stream: int, batch: int = 0) -> np.random.Generator:
        return np.random.default_rng([stream, batch, self._seed])

    def _candidate(self, plan: SmoothedPlan, written: WrittenOut | None, **switches: bool) -> Candidate:
        return Candidate(PriceDispatcher(self._fallbacks, plan, last_step=self._last_step, **switches), written)

    def _recording(self, situation: Situation, random: object) -> tuple[Ints, Ints]:
        """The first dispatcher, with a note of the prices that clear each step."""
        moves = self._first.dispatcher.solved(situation).moves
        if situation.step <= self._last_step:
            self._clearing.append(moves.prices[:, : len(self._coupled.resources)].mean(axis=0))
        return moves.rank, moves.number

    def _may_update(self) -> bool:
        coupled = self._first.dispatcher.plan.coupled
        window = min(LOOKAHEAD, coupled.stages.horizon) * coupled.per_step + len(coupled.stocks)
        cells = coupled.stages.horizon * coupled.stages.states * window
        return cells <= _MOST_DEMAND_CELLS and coupled.supply.size + len(coupled.stocks) <= _MOST_PRICES

    def _typical_spread(self) -> Floats:
        """A resource that is ample on average has no price in the plan, and still has one in a busy step."""
        coupled, plan = self._coupled, self._first.dispatcher.plan
        weight = (coupled.discount ** np.arange(self._last_step + 1)).sum()
        planned = plan.prices[: self._last_step + 1].sum(axis=0) / weight
        price = np.where(planned > 0, planned, np.sum(self._clearing, axis=0) / weight)
        served = np.append(coupled.supply.mean(axis=0), coupled.stocks / len(plan.prices)) / coupled.unit
        return np.asarray(price / np.sqrt(served.clip(min=1)))

    def _others(self) -> Iterator[Candidate]:
        coupled, tick, spread = self._coupled, self._monitor.tick, self._typical_spread()
        plan, written = self._first.dispatcher.plan, self._first.written
        for share in _LOWER_PRICES if self._fallbacks.ahead else ():
            yield self._candidate(SmoothedPlan(plan.coupled, share * plan.prices, plan.spread), written)
        if not spread.any():
            return
        is_small = len(coupled.columns) <= _FEW_COLUMNS
        plan = SmoothedPlan(plan.coupled, plan.prices, (_WIDE if is_small else _NARROW) * spread).cleared(tick)
        if written and not coupled.is_average:
            written = WrittenOut(coupled, written.settled_prices(plan.prices), tick)
            plan = SmoothedPlan(written.coupled, plan.prices, plan.spread).cleared(tick)
        yield self._candidate(plan, written, updates=True)
        if is_small:
            if fitted := fitted_plan(self._fallbacks, plan, self._random(_FITTING), tick):
                self._reference = fitted
            else:
                plan = SmoothedPlan(plan.coupled, plan.prices, _NARROW * spread).cleared(tick)
            yield self._candidate(fitted or plan, written, updates=True)
        # The relaxation's own prices are not the best for a discounted stock, nor for the early steps.
        has_better_prices = coupled.discount < 1 and (written or len(coupled.stocks))
        follows = self._has_like_agents()
        if has_better_prices or follows:
            plan = SmoothedPlan(plan.coupled, plan.prices, _SHARP * spread).cleared(tick)
        if follows:
            plan = SmoothedPlan(plan.coupled, plan.prices, _SHARPEST * spread).cleared(tick)
            yield self._candidate(plan, written, updates=True, follows=True)
        if has_better_prices and self._proving:
            bound = written.bound(plan.prices) if written else lagrangian_bound(coupled, plan.prices)
            self.bound = min(self.bound, bound)

    def _has_like_agents(self) -> bool:
        """Whether most agents value their states as another does, be their models shared or only written alike."""
        coupled, plan = self._coupled, self._first.dispatcher.plan
        sums = np.add.reduceat(plan.values.sum(axis=0), coupled.stages.first_state[:-1])
        return bool(len(coupled.columns.counted) or 2 * len(np.unique(sums)) <= coupled.classes.counts.sum())

    def _race(self, candidates: list[Candidate]) -> None:
        """The leader is noted after each batch of pilot runs, so that a stop keeps what is known."""
        valuation = RuleValuation(self._coupled, self._reference, self._last_step, _PILOT_STEPS)
        totals, runs, work = np.zeros((len(candidates), 0)), self._pilot_runs, 0
        for batch in itertools.count():
            samples = (
                valuation.sample(each.dispatcher, runs, self._random(_PILOT, batch), self._monitor.tick)
                for each in candidates
            )
            totals = np.hstack([totals, [sample.totals for sample in samples]])
            work += len(candidates) * self._work(runs, valuation)
            leader = int(totals.mean(axis=1).argmax())
            self._leader = candidates[leader]
            behind = totals[leader] - totals
            error = behind.std(axis=1, ddof=1) / math.sqrt(totals.shape[1])
            # Two runs say little about their own spread.
            may_lead_by = _BEHIND * error - behind.mean(axis=1)
            stays = (may_lead_by > _NEAR_ENOUGH * abs(totals[leader].mean())) | (totals.shape[1] < _FEWEST_RUNS)
            stays[leader] = True
            candidates, totals = list(itertools.compress(candidates, stays)), totals[stays]
            if len(candidates) == 1 or work >= _PILOT_WORK:
                return

    def _work(self, runs: int, valuation: RuleValuation) -> int:
        return valuation.steps * (runs * self._pairs + _STEP_COST)

    def _valued(self, candidate: Candidate) -> ValuedDispatcher | None:
        """On fresh runs. None if a stop comes before two of them are done."""
        monitor, valuation = self._monitor, RuleValuation(self._coupled, self._reference, self._last_step)
        runs = max((_FINAL_WORK // valuation.steps - _STEP_COST) // self._pairs, _FEWEST_RUNS)
        batches = math.ceil(runs / max(_BATCH_PAIRS // self._pairs, 2))
        size, sample = math.ceil(runs / batches), None
        monitor.phase, monitor.done, monitor.total = "simulating", 0, batches * size
        with contextlib.suppress(Stopped):
            for batch in range(batches):
                more = valuation.sample(candidate.dispatcher, size, self._random(_FINAL, batch), monitor.tick)
                sample = more if sample is None else sample + more
                monitor.done = sample.runs
                if sample.runs >= _ENOUGH_RUNS and sample.error <= _NEAR_ENOUGH * abs(sample.totals.mean()):
                    break
        return None if sample is None else _valued(candidate, valuation, sample)


def _valued(candidate: Candidate, valuation: RuleValuation, sample: RunSample) -> ValuedDispatcher:
    variances = (sample.squares - sample.values**2 / sample.runs).clip(min=0) / (sample.runs - 1)
    values, errors = valuation.centre + sample.values / sample.runs, np.sqrt(variances / sample.runs)
    return ValuedDispatcher(candidate, sample, values, errors, sample.error + valuation.unseen(sample))

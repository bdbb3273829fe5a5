"""A cap on the chance that a shared resource is overrun, kept by planning for less than its supply.

The safety stock of each step is a multiple of how far that step's use varies. A search looks for the smallest multiples
whose plan keeps to the risks, and fresh runs then confirm that plan.
"""

from __future__ import annotations

import bisect
import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.model import Agent, Auction, AuctionResult, Overrun
from distmech.auction.periods.ordinary import ordinary_resources
from distmech.auction.reserves import unsold_value
from distmech.auction.risk.overruns import upper_limit
from distmech.auction.risk.shared import (
    highest_allowed,
    limited_on_average,
    overruns_in,
    sampler_of,
    why_not_sampled,
)
from distmech.core.arrays import Floats
from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.core.gate import Evidence, certify
from distmech.core.options import Options
from distmech.core.tolerances import RISK_DOUBT
from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor

Plan = Callable[[Auction, Options], AuctionResult]

_ROUNDS, _LAST_ROUND = 8, 16
"""Each solves the auction again. Beyond the first number they go on only until some plan passes."""
_WIDTH, _INSIDE = 0.05, 0.2
"""A multiple is settled once it is known this closely. A guess stays this share of its bracket from either end."""
_STALE = 2
"""If passing plans have this many times the width of their bracket to spare, its low end no longer holds."""
_LEAST_SPREAD = 0.5
"""A step whose use hardly varies may do so under another plan, so it counts with this share of the mean deviation."""
_WANTED_OVERRUNS, _RUNS, _USUAL_WORK, _MOST_WORK = 1000, (200, 1_000_000), 2 * 10**7, 10**10
"""Runs enough to see so many overruns at the allowed risk confirm a plan, if they take no more than the usual draws."""
_LEAST_OVERRUNS = 30
"""With room for fewer than this, only a plan far safer than was asked could be confirmed."""
_SEARCH_SHARE, _CAUTION = 1 / 3, 1.0
"""The search judges a plan by this share of those runs, and stays so many standard errors inside what would pass."""
_PLAN_SHARE = 0.25
"""Of the time that is left, for one plan."""
_UNPROVED = "no search proves that a plan within a risk is the best"
_UNCONFIRMED = "no plan was confirmed to keep to the risk"
_UNTRUTHFUL = "the safety stock for a risk depends on the bids"


def risks_of(auction: Auction) -> dict[str, float]:
    """Those of the limits that a run could overrun at all."""
    risks = {name: auction.resources[name].risk for name in limited_on_average(auction)}
    return {name: risk for name, risk in risks.items() if risk is not None and risk < 1}


def check_risks(auction: Auction, options: Options) -> None:
    for name, risk in risks_of(auction).items():
        place = f"resource {quoted(name)}"
        if options.certificate or options.checkpoint or options.mask:
            raise InputError("its `risk` rests on simulation, so no certificate, checkpoint or mask can be used", place)
        if reason := why_not_sampled(auction):
            raise InputError(f"its `risk` is confirmed by simulation, and {reason}", place)
        if risk < (least := _LEAST_OVERRUNS / _RUNS[1]):
            raise InputError(
                f"simulation cannot confirm a risk below {least:g}; for none at all, make the resource `per_step`, "
                "with `sharing` 'dispatched' or 'booked'",
                place,
            )


@dataclass
class _SafetyStock:
    """For one resource. `low` is a multiple that has failed, and `high` one that has passed."""

    supply: Floats
    spread: Floats
    multiple: float = 0.0
    low: float = 0.0
    high: float = math.inf
    lacking: float = 0.0
    spare: float = 0.0
    """How far the plans at `low` and at `high` were from just passing."""
    has_passed: bool = False
    """Whether the last plan did."""

    @property
    def planned(self) -> Floats:
        return np.maximum(self.supply - self.multiple * self.spread, 0)

    @property
    def is_settled(self) -> bool:
        return self.high - self.low <= _WIDTH

    def learn(self, excess: float, *, hurry: bool) -> None:
        """`excess` is the multiple that the last plan lacked, or had to spare."""
        if excess > 0:
            # A multiple that has passed can fail once the other resources' have moved.
            self.low, self.high = self.multiple, self.high if self.high > self.multiple else math.inf
            self.lacking = excess
        else:
            self.high, self.spare = self.multiple, -excess
            # Likewise, one that has failed can pass.
            if self.has_passed and _STALE * (self.high - self.low + _WIDTH) < self.spare < math.inf:
                self.low = self.lacking = 0.0
        passed_again, self.has_passed = self.has_passed and excess <= 0, excess <= 0

        if self.high == math.inf:
            self.multiple += max(excess, _WIDTH, self.multiple * (hurry or _INSIDE))
        elif self.is_settled or hurry:
            self.multiple = self.high
        else:
            room = _INSIDE * (self.high - self.low)
            share = self.lacking / (self.lacking + self.spare) if self.lacking and self.spare < math.inf else 0.0
            guess = self.low + share * (self.high - self.low)
            guess = min(guess, self.multiple + excess) if passed_again else guess
            self.multiple = min(max(guess, self.low + room), self.high - room)


def _passed_by(excesses: Floats, share: float) -> float:
    """The amount that this share of the runs' excesses pass. It is positive just if more than that share are.

    Use in whole units has few different excesses, and a plain quantile would be zero for plans of very unlike risks.
    So it is interpolated between them.
    """
    ordered, amounts = np.sort(excesses), np.unique(np.append(np.ceil(excesses / _WIDTH), 0)) * _WIDTH
    above = 1 - np.searchsorted(ordered, amounts, side="right") / len(ordered)
    if not (at := int((above <= share).argmax())):
        return float(amounts[0])
    # A tail thins about exponentially, and one that no run reached counts as half a run.
    wanted, near, far = np.log(np.array([share, above[at - 1], above[at]]) + 0.5 / len(ordered))
    return float(np.interp(-wanted, [-near, -far], amounts[at - 1 : at + 1]))


class SafetyStockSearch:
    def __init__(self, auction: Auction, options: Options, plan: Plan, monitor: Monitor) -> None:
        self._auction, self._options, self._plan, self._monitor = auction, options, plan, monitor
        self._risks = risks_of(auction)
        self._runs = 0

    def run(self) -> AuctionResult:
        """The limits still hold on average too, so the optimum without the risks is a bound."""
        unlimited, found = self._planned({}, payments=False), None
        if not unlimited.agents:
            return unlimited
        self._runs = self._confirming_runs(sampler_of(self._auction, unlimited).work)
        passed: list[tuple[AuctionResult, dict[str, Floats]]] = []
        with contextlib.suppress(Stopped), self._monitor.at_most(self._monitor.seconds_left * (1 - _PLAN_SHARE)):
            self._search(unlimited, passed)
        with contextlib.suppress(Stopped), self._monitor.finishing():
            best_first = sorted(passed, key=lambda each: -each[0].value)
            found = next(
                filter(None, (self._confirmed(*each, attempt) for attempt, each in enumerate(best_first))), None
            )
        return self._certified(found or self._without_any(), unlimited)

    def _search(self, result: AuctionResult, passed: list[tuple[AuctionResult, dict[str, Floats]]]) -> None:
        auction, runs = self._auction, int(self._runs * _SEARCH_SHARE)
        stocks: dict[str, _SafetyStock] = {}
        supplies: dict[str, Floats] = {}
        for turn in range(_LAST_ROUND):
            self._monitor.phase = "adjusting risks"
            excess = dict.fromkeys(self._risks, -math.inf)
            if result.agents:
                uses = sampler_of(auction, result).sample(runs, [self._options.seed, 0], self._monitor.tick)
                stocks = stocks or {name: self._first_stock(name, uses[name]) for name in self._risks}
                for name, stock in stocks.items():
                    worst = ((uses[name] - highest_allowed(auction, name)) / stock.spread).max(axis=1)
                    excess[name] = _passed_by(worst, self._aim(self._risks[name]))
                if max(excess.values()) <= 0:
                    passed.append((result, supplies))
            for name, stock in stocks.items():
                stock.learn(excess[name], hurry=turn >= _ROUNDS - 1)
            is_settled = all(stock.is_settled for stock in stocks.values())
            if passed and (turn >= _ROUNDS or (is_settled and passed[-1][0] is result)):
                return
            supplies = {name: stock.planned for name, stock in stocks.items()}
            self._monitor.tick()
            result = self._planned(supplies, payments=False)

    def _first_stock(self, name: str, use: Floats) -> _SafetyStock:
        deviation = use.std(axis=0)
        supply = np.broadcast_to(self._auction.resources[name].supply, deviation.shape).astype(float)
        return _SafetyStock(supply, np.maximum(deviation, _LEAST_SPREAD * deviation.mean() or supply.max() or 1))

    def _aim(self, risk: float) -> float:
        """The share of the search's runs that may overrun, if the plan is then likely to be confirmed."""
        runs = self._runs
        share = (bisect.bisect(range(runs), risk, key=lambda overruns: upper_limit(overruns, runs)) - 1) / runs
        return max(share - _CAUTION * math.sqrt(share * (1 + 1 / _SEARCH_SHARE) / runs), 0.0)

    def _confirming_runs(self, work: int) -> int:
        risk = min(self._risks.values())
        runs = max(min(_WANTED_OVERRUNS / risk, _USUAL_WORK / work, _RUNS[1]), _LEAST_OVERRUNS / risk, _RUNS[0])
        if runs * work > _MOST_WORK:
            raise TooLargeError(
                f"confirming a risk of {risk:g} with a doubt of {RISK_DOUBT:g} takes {runs * work:.1e} draws, and the "
                f"limit is {_MOST_WORK:.0e}; allow more risk"
            )
        return math.ceil(runs)

    def _planned(self, supplies: Mapping[str, Floats], *, payments: bool) -> AuctionResult:
        resources, left = dict(self._auction.resources), self._monitor.seconds_left
        for name, supply in supplies.items():
            by_step = resources[name].per_step and self._auction.horizon is not None
            resources[name] = replace(resources[name], supply=supply.tolist() if by_step else float(supply[0]))
        limit = None if left == math.inf else max(_PLAN_SHARE * left, 0.0)
        auction = replace(self._auction, resources=resources) if supplies else self._auction
        result = self._plan(auction, replace(self._options, payments=payments, time_limit=limit))
        # The safety stock stays unsold too.
        held_back = unsold_value(ordinary_resources(self._auction), []) - unsold_value(ordinary_resources(auction), [])
        if not (held_back and result.agents):
            return result
        return replace(result, value=result.value + held_back, unsold_value=(result.unsold_value or 0) + held_back)

    def _confirmed(self, result: AuctionResult, supplies: Mapping[str, Floats], attempt: int) -> AuctionResult | None:
        if self._options.payments and not self._monitor.stop:
            result = self._planned(supplies, payments=True)
        if not result.agents:
            return None
        seed = [self._options.seed, 1 + attempt]
        uses = sampler_of(self._auction, result).sample(self._runs, seed, self._monitor.tick)
        overruns = overruns_in(self._auction, uses)
        is_safe = all(overruns[name].at_most <= risk for name, risk in self._risks.items())
        return replace(result, overruns=overruns) if is_safe else None

    def _without_any(self) -> AuctionResult:
        """A plan that takes none of these resources, and gives none back, needs no confirming."""
        auction = self._auction
        none = {name: np.zeros(auction.horizon or 1) for name in self._risks}
        result = self._planned(none, payments=False)
        named = [(*each.use, *each.bundle) for each in result.agents.values()]
        named += [tuple(each._put_back()) for each in auction._distinct_agents().values() if isinstance(each, Agent)]
        if not all(map(self._risks.keys().isdisjoint, named)):
            return replace(result, agents={})
        note = f"No plan that uses {' or '.join(map(quoted, self._risks))} was confirmed to keep to the risk."
        overruns = dict.fromkeys(self._risks, Overrun(chance=0.0, at_most=0.0, runs=0))
        return replace(result, overruns=overruns, notes=(*result.notes, note))

    def _certified(self, result: AuctionResult, unlimited: AuctionResult) -> AuctionResult:
        is_exact = result.reason is None and bool(result.agents)
        evidence = Evidence(
            value=result.value if result.agents else None,
            # A plan's own proof covers the error of its value, which is no more than the gap that it closed.
            error=0.0 if is_exact else math.inf,
            magnitude=abs(result.value),
            bound=math.inf if unlimited.bound is None else unlimited.bound,
            stop=self._monitor.stop,
            obstacle=_UNPROVED if result.agents else _UNCONFIRMED,
        )
        return replace(
            result,
            **certify(evidence, self._options.gap),
            truthful=False,
            supply=unlimited.supply,
            payments_reason=_UNTRUTHFUL if self._options.payments else result.payments_reason,
            agents={name: replace(each, payment_error=None) for name, each in result.agents.items()}
            if self._options.payments
            else result.agents,
            history=(),
            stats=replace(result.stats, seconds=self._monitor.seconds),
        )

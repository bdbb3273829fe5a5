"""`sharing: dispatched`, from the relaxation's prices to the result.

A few agents are solved exactly. For more, some dispatchers are tried on the same pilot runs, and the best is valued
on fresh ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmech.auction.model import AgentOutcome, Auction, AuctionResult, StepPolicy
from distmech.auction.periods import exact
from distmech.auction.periods.coupled import CoupledMDP, bundles_in, listed_agents
from distmech.auction.periods.decide import dispatched_start
from distmech.auction.periods.dispatcher import DispatchSettings
from distmech.auction.periods.endless import WrittenOut
from distmech.auction.periods.fallbacks import Fallbacks, within_supply
from distmech.auction.periods.fleets import times
from distmech.auction.periods.joint import TooManyStates
from distmech.auction.periods.runs import StepRule
from distmech.auction.periods.smoothing import SmoothedPlan
from distmech.auction.periods.stages import held_names
from distmech.auction.periods.step_tables import StepTables
from distmech.auction.periods.tuning import Tuning
from distmech.core.arrays import Floats
from distmech.core.gate import Evidence, Stop, certify
from distmech.core.options import Options
from distmech.core.plain import plain_fields
from distmech.mdp.flow import discount_leak
from distmech.optimize.search import Stopped
from distmech.runtime.monitor import Monitor

_EXACT_SHARE = 0.6
"""Of the time that is left. The rest is for a dispatcher, should the exact solve not finish."""
_MOST_AFTER_A_STOP = 5_000
"""Laying out, running and listing more different agents than this takes longer than a stop may."""
_NO_PAYMENTS = "a dispatcher hands out the supply, so there are no payments"
_SIMULATED = "the dispatcher's value is simulated, and the bound is that of limits on average"
_HELD_FIRST = "the held resources were allocated before the dispatcher was planned"


@dataclass(frozen=True, kw_only=True)
class _Answer:
    """The arrays are by class, for all its agents together."""

    evidence: Evidence
    rule: StepRule
    settings: DispatchSettings
    plan: SmoothedPlan
    values: Floats
    use: Floats
    """Step × class × resource."""
    first_visits: Floats
    """By pair, in step 0."""
    errors: Floats | None = None
    error: float | None = None


def dispatch(auction: Auction, relaxed: AuctionResult, monitor: Monitor, options: Options) -> AuctionResult:
    """`relaxed` is the result, in rewards, of the same auction with limits on expected use."""
    if monitor.stop and len(auction._distinct_agents()) > _MOST_AFTER_A_STOP:
        bound = math.inf if relaxed.bound is None else relaxed.bound
        return _unanswered(relaxed, Evidence(value=None, error=0, magnitude=0, bound=bound, stop=monitor.stop), options)
    return _Dispatching(auction, relaxed, monitor, options).result()


def _unanswered(relaxed: AuctionResult, evidence: Evidence, options: Options) -> AuctionResult:
    return replace(_without_payments(relaxed), **certify(evidence, options.gap), agents={}, prices={}, use={})


def _without_payments(relaxed: AuctionResult) -> AuctionResult:
    """Nor the history, whose values are the relaxation's and no dispatcher's."""
    return replace(relaxed, truthful=False, payments_reason=_NO_PAYMENTS, history=())


def first_plan(coupled: CoupledMDP, by_name: Mapping[str, Any]) -> tuple[SmoothedPlan, WrittenOut | None]:
    """At the relaxation's prices. One that was stopped early may have none."""
    given = [by_name.get(name, 0.0) for name in coupled.resources]
    if coupled.horizon is None:
        written = WrittenOut(coupled, np.array(given, float).clip(min=0), lambda: None)
        return SmoothedPlan(written.coupled, written.early_prices(), 0 * coupled.unit), written
    prices = np.array([np.broadcast_to(each, coupled.horizon) for each in given], float).T.clip(min=0)
    # The relaxation limits a stock's discounted use.
    prices[:, coupled.per_step :] *= np.mean(coupled.discount ** np.arange(coupled.horizon))
    return SmoothedPlan(coupled, prices, 0 * coupled.unit), None


class _Dispatching:
    def __init__(self, auction: Auction, relaxed: AuctionResult, monitor: Monitor, options: Options) -> None:
        self._auction, self._relaxed, self._monitor, self._options = auction, relaxed, monitor, options
        self._agents = listed_agents(auction, relaxed.agents)
        held = held_names(auction.resources)
        self._coupled = within_supply(CoupledMDP.of(auction, bundles_in(auction, relaxed)))
        # Once bundles are fixed, what is proved of the rest is not proved of the auction.
        self._is_whole = not (held and any(agent._held(auction.resources) for agent in self._coupled.classes.models))
        self._bound = math.inf if relaxed.bound is None else relaxed.bound
        self._was_cut = relaxed.reason == Stop.TIME_LIMIT
        monitor.standing = lambda: (-math.inf, self._bound)

    def result(self) -> AuctionResult:
        answer = self._exact() or self._simulated()
        if isinstance(answer, Evidence):
            return _unanswered(self._relaxed, answer, self._options)
        coupled, use = self._coupled, answer.use.sum(axis=1)
        return replace(
            _without_payments(self._relaxed),
            **certify(answer.evidence, self._options.gap),
            value_error=answer.error,
            agents=self._outcomes(answer),
            use={name: tuple(use[:, at].tolist()) for at, name in enumerate(coupled.resources[: coupled.per_step])},
            now=dispatched_start(coupled, self._agents, answer.rule, answer.first_visits),
            dispatch=plain_fields(answer.settings),
        )

    def _exact(self) -> _Answer | Evidence | None:
        """Bare evidence says that no dispatcher can keep the limits. None says that the agents are too many."""
        coupled, monitor = self._coupled, self._monitor
        monitor.phase = "solving joint states"
        try:
            with monitor.at_most(_EXACT_SHARE * monitor.seconds_left):
                optimum = exact.solve_jointly(coupled, monitor.tick, exact.MOST_WORK)
        except TooManyStates:
            return None
        except Stopped:
            self._was_cut = True
            return None
        bound = min(optimum.bound, self._bound) if self._is_whole else self._bound
        obstacle = None if self._is_whole else _HELD_FIRST
        if optimum.bound == -math.inf:
            return Evidence(value=None, error=0.0, magnitude=0.0, bound=bound, obstacle=obstacle)
        plan, written = first_plan(coupled, self._relaxed.prices)
        use = np.array([coupled.class_use(visits) for visits in optimum.visits])
        evidence = Evidence(
            value=math.fsum(optimum.values),
            error=optimum.error,
            magnitude=optimum.magnitude,
            bound=bound,
            least_reward=_least_reward(coupled),
            obstacle=obstacle,
        )
        if coupled.horizon is None and len(coupled.stocks):
            use[:, :, coupled.per_step :] /= discount_leak(coupled.discount)
        return _Answer(
            evidence=evidence,
            rule=optimum.policy,
            settings=replace(_settings(plan, written), exact=True),
            plan=plan,
            values=optimum.values,
            use=use,
            first_visits=optimum.first_visits,
        )

    def _simulated(self) -> _Answer | Evidence:
        """Bare evidence says that a stop left no time to value any dispatcher."""
        monitor, fallbacks = self._monitor, Fallbacks.of(self._coupled)
        # Pairs that the fallbacks close may be open to a cleverer dispatcher, so prices prove nothing without them.
        proving = self._is_whole and not fallbacks.ahead
        first = first_plan(fallbacks.coupled, self._relaxed.prices)
        tuning = Tuning(fallbacks, *first, monitor, seed=self._options.seed, bound=self._bound, proving=proving)
        try:
            (dispatcher, written), sample, values, errors, error = tuning.best()
        except Stopped:
            return Evidence(value=None, error=0.0, magnitude=0.0, bound=self._bound, stop=monitor.stop)
        value, settings = math.fsum(values), _settings(dispatcher.plan, written)
        # A limit that cut the relaxation or the tuning short need not have been reached.
        stop = monitor.stop or (Stop.TIME_LIMIT if self._was_cut or tuning.was_cut else None)
        return _Answer(
            evidence=Evidence(
                value=value, error=math.inf, magnitude=abs(value), bound=tuning.bound, stop=stop, obstacle=_SIMULATED
            ),
            rule=dispatcher,
            settings=replace(settings, updates=dispatcher.updates, follows=dispatcher.follows),
            plan=dispatcher.plan,
            values=values,
            use=sample.use / sample.runs,
            first_visits=sample.first_visits / sample.runs,
            errors=errors,
            error=error,
        )

    def _outcomes(self, answer: _Answer) -> dict[str, AgentOutcome]:
        """Like agents have the same outcome: the mean over them, whichever of them a tie favours."""
        classes, singles = self._coupled.classes, list(self._class_outcomes(answer))
        keys = list(zip(classes.class_of.tolist(), (agent.count for agent in self._agents.values()), strict=True))
        made = {}
        for block, count in dict.fromkeys(keys):
            single = singles[block]
            error = None if single.value_error is None else single.value_error * count
            made[block, count] = single if count == 1 else replace(times(single, count), value_error=error)
        return dict(zip(classes.names, map(made.__getitem__, keys), strict=True))

    def _class_outcomes(self, answer: _Answer) -> Iterator[AgentOutcome]:
        """For one agent of each class."""
        coupled, held = self._coupled, held_names(self._auction.resources)
        classes, counts = coupled.classes, coupled.classes.counts
        first = np.unique(classes.class_of, return_index=True)[1].tolist()
        values, uses = (
            (answer.values / counts).tolist(),
            (answer.use.transpose(1, 2, 0) / counts[:, None, None]).tolist(),
        )
        errors = [None] * len(first) if answer.errors is None else (answer.errors / counts).tolist()
        per_step = coupled.resources[: coupled.per_step] if coupled.horizon else []
        for at, value, by_step, error, policy in zip(
            first, values, uses, errors, _asks(coupled, answer.plan), strict=True
        ):
            schedule = {name: tuple(each) for name, each in zip(coupled.resources, by_step, strict=True) if any(each)}
            use = {name: sum(amounts) for name, amounts in schedule.items()}
            bundle = self._relaxed.agents[classes.names[at]].bundle
            yield AgentOutcome(
                value=value,
                value_error=error,
                payment=None,
                bundle={name: bundle[name] for name in held if name in bundle} | use,
                use=use,
                schedule={name: schedule[name] for name in per_step if name in schedule},
                policy=policy if coupled.horizon else policy[0],
            )


def _asks(coupled: CoupledMDP, plan: SmoothedPlan) -> Iterator[StepPolicy]:
    """What each class asks for at the plan's prices."""
    stages = coupled.stages
    chances = np.zeros((stages.horizon, stages.width, stages.states))
    for step, own in enumerate(chances):
        options = plan.action_values(step)
        own[options.argmax(axis=0), np.arange(stages.states)] = options.max(axis=0) > -np.inf
    return StepTables().policies(coupled.classes.agents, stages, chances)


def _settings(plan: SmoothedPlan, written: WrittenOut | None) -> DispatchSettings:
    return DispatchSettings(
        resources=tuple(plan.coupled.resources),
        prices=tuple(map(tuple, plan.prices.tolist())),
        later_prices=tuple(written.prices.tolist()) if written else (),
        spread=tuple(plan.spread.tolist()),
        values=tuple(map(tuple, plan.values.tolist())) if plan.is_fitted else (),
    )


def _least_reward(coupled: CoupledMDP) -> float:
    sizes = abs(np.concatenate([stage.move_reward for stage in set(coupled.stages.steps)]))
    return float(sizes[sizes > 0].min(initial=1))

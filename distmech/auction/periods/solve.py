"""An auction with a horizon, per-step resources or counts, from start to finish."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from distmech.auction.agents.kinds import OpenAgent
from distmech.auction.model import Agent, Auction, AuctionResult
from distmech.auction.periods.ordinary import is_dispatched, require_no_dispatcher
from distmech.auction.periods.reduction import reduction_of, with_terms
from distmech.auction.periods.stages import consumable_names, held_names
from distmech.core.errors import InputError, quoted
from distmech.core.gate import Evidence, certify, certify_payments
from distmech.core.options import Options
from distmech.core.result import Stats
from distmech.optimize.search import Stopped
from distmech.runtime import Control, Pool
from distmech.runtime.monitor import Monitor

Hold = Callable[[Auction, Options], tuple[AuctionResult, dict[str, float]]]
"""Holds an ordinary auction. It also gives the prices behind the bound, which a stopped search has too."""

_HOLDING_GAP = 1e-4
"""Who holds what is hard to prove more closely, and the relaxation that decides it is looser than this anyway."""
_RELAXATION_SHARE = 0.6
"""Of a time limit. The rest is for the dispatcher."""


def check_periods(auction: Auction, options: Options) -> None:
    """Refuse what a dispatcher cannot do."""
    for purpose, given in (("a certificate", options.certificate), ("masking", options.mask)):
        if given:
            require_no_dispatcher(auction, purpose)
    if not is_dispatched(auction):
        return
    if auction.rules:
        require_no_dispatcher(auction, "a rule")
    for name in (name for name, resource in auction.resources.items() if resource.reserve):
        raise InputError(
            "has a reserve price, and a dispatcher sells nothing; set `sharing` to 'booked' or 'expected', or count "
            "the price in the amounts of the actions that use it",
            f"resource {quoted(name)}",
        )
    for name, agent in auction._distinct_agents().items():
        if feature := _feature_of_acting_alone(agent, auction):
            cause = f"a dispatcher cannot serve {feature}; set `sharing` to 'booked' or 'expected'"
            raise InputError(cause, f"agent {quoted(name)}")
    if auction.horizon is None:
        _check_endless(auction)


def _check_endless(auction: Auction) -> None:
    """A dispatcher weighs all agents' steps alike."""
    mdps = {name: agent.mdp for name, agent in auction._distinct_agents().items() if isinstance(agent, Agent)}
    first, example = next(iter(mdps.items()))
    for name, mdp in mdps.items():
        if mdp._must_end:
            cause = "a limit in each step needs a `horizon`, a `discount` below 1, or `criterion: average`"
            raise InputError(cause, f"agent {quoted(name)}")
        if mdp.discount != example.discount:
            cause = f"without a `horizon`, it must have the same discount or criterion as {quoted(first)}"
            raise InputError(f"{cause}, as one dispatcher serves both", f"agent {quoted(name)}")
    if example.criterion == "average" and (stocks := consumable_names(auction.resources)):
        cause = "a dispatcher treats it as a stock, which adds nothing to a long-run average; make it `per_step`"
        raise InputError(cause, f"resource {quoted(stocks[0])}")


def _feature_of_acting_alone(agent: object, auction: Auction) -> str | None:
    if not isinstance(agent, Agent):
        return "an agent without `transitions`" if isinstance(agent, OpenAgent) else "a private agent"
    if agent.streams or agent.risk or agent._by_moments:
        return "streams, a risk, a utility or a target"
    if agent.deterministic:
        return "a `deterministic` agent, as what it grants in a state depends on the others"
    for name in agent._put_back():
        return f"an agent that puts some {quoted(name)} back"
    for name in (name for amounts in (*agent.needs.values(), *agent.consumes.values()) for name in amounts):
        resource = auction.resources[name]
        if resource.lots:
            return f"lots of {quoted(name)}"
        if (resource.per_step or resource.consumable) and any(map(resource.costs.get, agent.capacity)):
            return f"a capacity on which its use of {quoted(name)} weighs"
    return None


def run_periods(pool: Pool, control: Control, auction: Auction, options: Options, hold: Hold) -> AuctionResult:
    monitor = Monitor(control, options.time_limit)
    if is_dispatched(auction):
        from distmech.auction.periods.dispatching import dispatch

        limit = None if options.time_limit is None else _RELAXATION_SHARE * options.time_limit
        gap = max(options.gap, _HOLDING_GAP) if held_names(auction.resources) else options.gap
        result = _planned(auction, replace(options, payments=False, time_limit=limit, gap=gap), hold, monitor)
        if result.agents:
            result = dispatch(auction, result, monitor, options)
    else:
        result = _planned(auction, options, hold, monitor)
    return replace(result, stats=replace(result.stats, seconds=monitor.seconds))


def _planned(auction: Auction, options: Options, hold: Hold, monitor: Monitor) -> AuctionResult:
    """For a dispatcher, a search that was stopped before it had shadow prices gives those of its bound."""
    try:
        with monitor.finishing():
            reduction = reduction_of(auction, options, monitor.tick)
    except Stopped:
        return with_terms(auction, _stopped_early(options, monitor))
    if options.time_limit is not None:
        options = replace(options, time_limit=max(options.time_limit - monitor.seconds, 0.0))
    result, prices = hold(reduction.ordinary, options)
    return reduction.restored(replace(result, prices=result.prices or prices) if is_dispatched(auction) else result)


def _stopped_early(options: Options, monitor: Monitor) -> AuctionResult:
    evidence = Evidence(value=None, error=math.inf, magnitude=0, bound=math.inf, stop=monitor.stop)
    truthful, reason = certify_payments(evidence, {} if options.payments else None, options.gap)
    return AuctionResult(
        **certify(evidence, options.gap),
        stats=Stats(seconds=monitor.seconds),
        truthful=truthful,
        payments_reason=reason,
        method=options.method,
        agents={},
    )

"""One large MDP with nothing to bid for, which needs no auction: only a policy and the proof of its gap."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np

from distmech.auction.monitor import Monitor
from distmech.model.auction import Agent, AgentOutcome, AuctionResult
from distmech.model.chain import Chain
from distmech.model.options import DEFAULT_GAP, Options
from distmech.model.result import Status
from distmech.model.sweeps import brackets
from distmech.optimize.search import Stopped
from distmech.runtime import Control, Pool, stats_of

LEAST_STATES = 2000
"""Smaller models are solved exactly, in next to no time."""
LARGE = 50_000
"""Below this many states it takes no time to speak of to go on to `_FINE`."""
_FINE = 1e-11
_AIM = 0.9
"""The share of the gap within which the policy's value is pinned down."""


def solve_alone(pool: Pool, control: Control, agents: Mapping[str, object], options: Options) -> AuctionResult | None:
    """The result for an auction without resources or rules. None if the general method is needed after all."""
    (name, agent), *others = agents.items()
    watched = options.misbehave or options.certificate or options.checkpoint or options.method != "decomposed"
    if others or watched or not isinstance(agent, Agent) or not agent._is_plain:
        return None
    mdp, flow, aim = agent.mdp, agent.mdp.flow, _AIM * min(options.gap, DEFAULT_GAP)
    if len(mdp.states) < LEAST_STATES or mdp.discount == 1 or aim < 1e-13:
        return None
    goal = aim if len(mdp.states) >= LARGE else min(aim, _FINE)
    monitor, search = Monitor(control, options.time_limit), brackets(flow, goal)
    best = next(search)
    monitor.standing = lambda: (best.lower, best.upper)
    with contextlib.suppress(Stopped):
        while best.upper - best.lower > goal * abs(best.lower):
            monitor.tick()
            if (better := next(search, None)) is None:
                if best.upper - best.lower <= aim * abs(best.lower):
                    break
                return None  # Rounding hides the rest of the gap, as it does beside a rare disaster.
            best = better._replace(upper=min(better.upper, best.upper))
    if best.upper - best.lower <= goal * abs(best.lower):
        value = (best.lower + best.upper) / 2
    else:
        value = float(flow.start @ Chain(flow, best.policy).values())
    best, monitor.lps_verified = best._replace(lower=value, upper=max(best.upper, value)), 1
    monitor.report()
    actions = np.array(mdp.actions, object)[mdp.pair_action[best.policy]].tolist()
    policy = {state: {action: 1} for state, action in zip(mdp.states, actions, strict=True)}
    payment, gap = 0.0 if options.payments else None, best.upper - value
    return AuctionResult(
        status=Status.OPTIMAL if gap <= options.gap * abs(value) else Status.FEASIBLE,
        value=value,
        bound=best.upper,
        truthful=options.payments and gap <= DEFAULT_GAP * abs(value),
        method=options.method,
        work={name: 1},
        history=tuple(monitor.history),
        agents={name: AgentOutcome(value=value, payment=payment, bundle={}, policy=policy)},
        stats=stats_of(pool, monitor.seconds, lps_verified=1),
    )

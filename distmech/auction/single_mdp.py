"""One large MDP with nothing to bid for, which needs no auction: only a policy and the proof of its gap."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distmech.auction.model import Agent, AgentOutcome, AuctionResult
from distmech.core.gate import Evidence, PaymentEvidence, certify, certify_payments
from distmech.core.options import Options
from distmech.core.tolerances import DEFAULT_GAP, EVALUATION_ERROR, LEAST_GAP
from distmech.mdp.chain import Chain
from distmech.mdp.gains import evaluate_gains, gain_brackets
from distmech.mdp.sweeps import brackets
from distmech.optimize.search import Stopped
from distmech.runtime import Control, Pool, stats_of
from distmech.runtime.monitor import Monitor

LEAST_STATES = 2000
"""Smaller models are solved exactly, in next to no time."""
LARGE = 50_000
"""Below this many states it takes no time to speak of to go on to the last digits."""
_AIM = 0.9
"""The share of the gap within which the policy's value is pinned down."""


def solve_alone(pool: Pool, control: Control, agents: Mapping[str, object], options: Options) -> AuctionResult | None:
    """The result for an auction without resources or rules. None if the general method is needed after all."""
    (name, agent), *others = agents.items()
    watched = options.misbehave or options.certificate or options.checkpoint or options.method != "decomposed"
    if others or watched or not isinstance(agent, Agent) or not agent._only_holds:
        return None
    mdp, flow, aim = agent.mdp, agent.mdp.flow, _AIM * min(max(options.gap, LEAST_GAP), DEFAULT_GAP)
    if len(mdp.states) < LEAST_STATES or agent._must_end:
        return None
    goal = aim if len(mdp.states) >= LARGE else min(aim, EVALUATION_ERROR)
    monitor, is_average = Monitor(control, options.time_limit), mdp.criterion == "average"
    search = gain_brackets(flow, monitor.tick) if is_average else brackets(flow, goal)
    best, monitor.lps_verified = next(search), 1
    monitor.standing = lambda: (best.lower, best.upper)
    with contextlib.suppress(Stopped):
        while best.upper - best.lower > goal * abs(best.lower):
            monitor.tick()
            if (better := next(search, None)) is None:
                if best.upper - best.lower <= aim * abs(best.lower):
                    break
                return None  # Rounding hides the rest of the gap, as it does beside a rare disaster.
            monitor.lps_verified += 1  # Each bracket comes from checking a dual solution against every pair.
            best = better._replace(upper=min(better.upper, best.upper))
    if best.upper - best.lower <= aim * abs(best.lower):
        value, error = (best.lower + best.upper) / 2, (best.upper - best.lower) / 2
    elif is_average:
        value, error = float(evaluate_gains(flow, best.policy).value[0]), math.inf
    else:
        value, error = float(flow.start @ Chain(flow, best.policy).values()), math.inf
    evidence = Evidence(value=value, error=error, magnitude=abs(value), bound=best.upper, stop=monitor.stop)
    best = best._replace(lower=value)
    monitor.report()
    actions = np.array(mdp.actions, object)[mdp.pair_action[best.policy]].tolist()
    policy = {state: {action: 1} for state, action in zip(mdp.states, actions, strict=True)}
    outcome, payments = AgentOutcome(value=value, payment=None, bundle={}, policy=policy), None
    if options.payments:
        shortfall = best.upper - value + error
        outcome = replace(outcome, payment=0.0, payment_error=shortfall if shortfall < math.inf else None)
        payments = {name: PaymentEvidence(shortfall, abs(value))}
    truthful, reason = certify_payments(evidence, payments, options.gap)
    return AuctionResult(
        **certify(evidence, options.gap),
        truthful=truthful,
        payments_reason=reason,
        method=options.method,
        work={name: monitor.lps_verified},
        history=tuple(monitor.history),
        agents={name: outcome},
        stats=stats_of(pool, monitor.seconds, lps_verified=monitor.lps_verified),
    )

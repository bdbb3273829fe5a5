"""An allocation that keeps to the agents' risks, found by solving the auction under ever better shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from distmech.auction.agents.tabular.flows import FlowBid
from distmech.auction.instance import AuctionInstance, Shares
from distmech.auction.risk.adjusting import Key, adjust
from distmech.auction.winner_determination import WinnerDetermination
from distmech.runtime.monitor import Monitor


def allocate_within_risks(
    instance: AuctionInstance, allocate: Callable[[Shares], WinnerDetermination], seed: int, monitor: Monitor
) -> tuple[WinnerDetermination, float]:
    """The search whose outcomes keep to their risks and state them, and a bound from the search with no such limits."""
    monitor.phase = "adjusting risks"
    risks = {(agent, capacity): risk for agent, bid in enumerate(instance.bids) for capacity, risk in bid.risk.items()}
    # A masked agent has no policy here, and confirms its own risk.
    models = {agent: instance.bids[agent].model for agent, _ in risks}
    masked = {agent for agent, model in models.items() if not isinstance(model, FlowBid)}
    adjustable = {key for key in risks if key[0] not in masked and models[key[0]].agent.risk_method == "iterative"}

    def under(shares: dict[Key, float]) -> WinnerDetermination:
        return allocate({agent: {c: share for (who, c), share in shares.items() if who == agent} for agent in models})

    adjusted = adjust(risks, adjustable, under, seed, monitor.tick, masked=masked)
    search, unlimited = adjusted.plan, adjusted.unlimited
    for (agent, capacity), risk in adjusted.risks.items():
        outcome = search.outcomes[agent]
        search.outcomes[agent] = replace(outcome, risk={**outcome.risk, capacity: risk})
    search.stopped |= adjusted.stopped
    return search, math.inf if unlimited is None else unlimited.bound(unlimited.allocation)

"""The iterative adjustment of the Markov bound (Dolgov 2006, Algorithm 1).

A plan's expected use may take a *share* of the room in a capacity. A share equal to the risk is always safe, and an
infinite one is no limit. Bisection looks for the largest shares whose plans keep to their risks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from distmech.auction.model import Risk
from distmech.auction.risk.overruns import Limit
from distmech.core.arrays import Floats
from distmech.core.tolerances import SAFE_SHARE, SHARE_BISECTION_WIDTH
from distmech.optimize.grace import Grace, is_stopped
from distmech.optimize.search import Stopped

Key = tuple[int, str]
"""An agent and one of its capacities."""

_ROUNDS, _LAST_ROUNDS = 14, 3
"""Each round solves the auction again. The last few try only shares that have passed."""
_RETREAT = 0.95
"""A share that passed before and fails now starts again from this much of it."""


class ExposedPlan(Protocol):
    @property
    def value(self) -> float:
        """Minus infinity if there is no plan."""

    def exposure(self, key: Key) -> tuple[Limit, Floats]:
        """The limit under what the agent then holds, and its policy."""


PlanT = TypeVar("PlanT", bound=ExposedPlan)


@dataclass(frozen=True)
class Adjusted(Generic[PlanT]):
    """The best plan whose `risks` were confirmed, and the plan under no limits if there was time for one."""

    plan: PlanT
    risks: dict[Key, Risk]
    unlimited: PlanT | None
    stopped: bool


def adjust(
    risks: Mapping[Key, float],
    adjustable: set[Key],
    solve: Callable[[dict[Key, float]], PlanT],
    seed: int,
    tick: Callable[[], None],
    masked: Collection[int] = (),
    grace: Grace | None = None,
) -> Adjusted[PlanT]:
    """`solve` plans under some shares. Those that are not `adjustable` stay at their risks.

    `masked` agents have no policy here, and confirm their own. After a stop, confirming may use the `grace`.
    """
    safe_shares = {key: risk * SAFE_SHARE for key, risk in risks.items()}
    safe = solve(dict(safe_shares))
    unlimited, passed, stopped = None, [], False
    # For each share, the bisection's bracket: `low` has passed, and `high` has failed.
    low, high = dict(risks), {key: math.inf for key in risks if key in adjustable}
    try:
        tick()
        unlimited = solve(dict.fromkeys(risks, math.inf))
        for turn in range(_ROUNDS if adjustable and unlimited.value > safe.value else 0):
            tick()
            shares = safe_shares | {key: _between(low[key], high[key], _ROUNDS - turn) for key in high}
            plan = unlimited if all(map(math.isinf, shares.values())) else solve(shares)
            if plan.value == -math.inf:
                low |= {key: share for key, share in shares.items() if share < math.inf}
            elif _narrow(plan, shares, risks, low, high, seed, tick):
                passed.append(plan)
                if all(
                    high[key] == math.inf or high[key] - low[key] <= SHARE_BISECTION_WIDTH * high[key]
                    for key in adjustable
                ):
                    break
    except Stopped:
        stopped = True
    risks = {key: risk for key, risk in risks.items() if key[0] not in masked}
    passed = sorted((plan for plan in passed if plan.value > safe.value), key=lambda plan: -plan.value)
    grace = grace or Grace(tick)
    for attempt, plan in enumerate(passed):
        if (confirmed := confirm_all(plan, risks, seed + attempt, grace.tick)) is not None:
            return Adjusted(plan, confirmed, unlimited, stopped)
        if is_stopped(grace.tick):
            stopped = True
            break
    exposures = {key: safe.exposure(key) for key in risks} if safe.value > -math.inf else {}
    # The safe plan needs no simulation to keep to its risks, so it gets no time beyond a stop.
    confirmed = {key: limit.confirm(policy, seed, tick) for key, (limit, policy) in exposures.items()}
    return Adjusted(safe, confirmed, unlimited, stopped)


def confirm_all(
    plan: ExposedPlan, risks: Mapping[Key, float], seed: int, tick: Callable[[], None]
) -> dict[Key, Risk] | None:
    """None unless every risk is confirmed."""
    confirmed = {}
    for key in risks:
        limit, policy = plan.exposure(key)
        confirmed[key] = limit.confirm(policy, seed, tick)
        if not limit.allows(confirmed[key]):
            return None
    return confirmed


def _between(low: float, high: float, rounds_left: int) -> float:
    """The last rounds try only shares that have passed, since all the agents must pass at once."""
    return low if rounds_left <= _LAST_ROUNDS and high < math.inf else (low + high) / 2


def _narrow(
    plan: ExposedPlan,
    shares: Mapping[Key, float],
    risks: Mapping[Key, float],
    low: dict[Key, float],
    high: dict[Key, float],
    seed: int,
    tick: Callable[[], None],
) -> bool:
    """Learn from a plan, and say whether it passed."""
    taken, failed = {}, set()
    for key in high:
        limit, policy = plan.exposure(key)
        taken[key] = min(limit.mean(policy) / limit.room if limit.room else 0.0, shares[key])
        if limit.excess(policy, seed, tick) > 0:
            failed.add(key)
    troubled = {agent for agent, _ in failed}
    for key in high:
        if key in failed:
            high[key] = taken[key]
            if low[key] >= high[key] * (1 - SHARE_BISECTION_WIDTH / 4):
                # A share that passed before fails now, as other shares or agents have moved.
                low[key] = max(risks[key], _RETREAT * high[key])
        else:
            known = taken[key] if key[0] in troubled or shares[key] == math.inf else shares[key]
            low[key] = min(max(low[key], known), high[key])
    return not failed

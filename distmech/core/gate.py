"""The one gate between a solver and its result. Nothing else may say `optimal`, `infeasible` or `truthful`.

A solver hands over evidence, and copies the claim that comes back into its result.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypedDict

from distmech.core.errors import quoted
from distmech.core.result import Status
from distmech.core.tolerances import (
    CANCELLATION,
    DEFAULT_GAP,
    LEAST_GAP,
    PAYMENT_ERROR,
    ZERO_GAP,
    ZERO_GAP_SHARE,
)


class Stop(enum.StrEnum):
    """What the user did to end a search."""

    TIME_LIMIT = "the time limit stopped the search"
    INTERRUPT = "Ctrl-C stopped the search"


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What is known about one answer to one maximisation."""

    value: float | None
    """What the returned answer earns, evaluated again apart from the search. None if there is no answer."""
    error: float
    """A proved limit on how far `value` is from the truth. Infinite if there is none, as for a simulated value."""
    magnitude: float
    """What the answer would earn if every reward counted by its size. Rewards that it never earns do not count."""
    bound: float
    """A proved upper bound on the optimum, with its residuals and rounding charged to it. It is infinite if there is
    none, and minus infinity only if checked proofs of infeasibility cover every case."""
    least_reward: float = 0.0
    """The size of the model's smallest reward that is not zero. It matters only if the answer is worth zero."""
    stop: Stop | None = None
    obstacle: str | None = None
    """Why the gap may be open although nothing stopped the search, as a clause: "local search proves no bound"."""


class Claim(TypedDict):
    """The fields of a result that say what is proved."""

    status: Status
    value: float
    bound: float | None
    reason: str | None


@dataclass(frozen=True)
class PaymentEvidence:
    """What is known about one agent's VCG payment."""

    error: float
    """A proved limit on how far the agent's worth less its payment is from what exact VCG would leave it."""
    worth: float
    """The size of what the agent itself has at stake, which no rival's rewards change."""


def allowed_gap(value: float, magnitude: float, gap: float, least_reward: float = 0.0) -> float:
    """How far a bound may lie above `value` for `certify` to call it optimal."""
    cancelled = CANCELLATION * magnitude
    at_zero = min(ZERO_GAP_SHARE * least_reward, ZERO_GAP) if abs(value) <= cancelled else 0.0
    return max(gap, LEAST_GAP) * abs(value) + cancelled + at_zero


def certify(evidence: Evidence, gap: float) -> Claim:
    """The strongest status that the evidence proves, and the reason if that is neither optimal nor infeasible."""
    value, bound = evidence.value, evidence.bound
    if value is None:
        if bound == -math.inf:
            return Claim(status=Status.INFEASIBLE, value=0.0, bound=None, reason=None)
        return _unproved(evidence, 0.0, bound, "no answer was found, and none was proved impossible")
    allowed = allowed_gap(value, evidence.magnitude, gap, evidence.least_reward)
    if not math.isfinite(evidence.error):
        return _unproved(evidence, value, bound, "the value is an estimate")
    if not bound >= value - evidence.error - allowed_gap(value, evidence.magnitude, LEAST_GAP):
        # The answer disproves the bound, so the fault is ours and no limit's.
        cause = f"the search's bound of {bound:.10g} is below what the answer earns, so it proves nothing"
        return _unproved(replace(evidence, stop=None, obstacle=None), value, math.inf, cause)
    # A bound within rounding below the value is raised to it. A higher bound is still a bound.
    bound = max(bound, value)
    if bound - value + evidence.error <= allowed:
        return Claim(status=Status.OPTIMAL, value=value + 0.0, bound=bound + 0.0, reason=None)
    if evidence.error > allowed:
        return _unproved(evidence, value, bound, f"rounding leaves the value uncertain by {evidence.error:.2g}")
    if bound == math.inf:
        return _unproved(evidence, value, bound, "no bound could be proved")
    return _unproved(evidence, value, bound, f"the arithmetic could not close a gap of {bound - value:.2g}")


def certify_equilibrium(players: Mapping[str, Evidence], gap: float) -> tuple[Status, str | None]:
    """The status and reason of a profile. Each player's bound is on its best reply to what the others do."""
    for name, evidence in players.items():
        claim = certify(evidence, gap)
        if claim["status"] is not Status.OPTIMAL:
            if evidence.stop:
                return claim["status"], claim["reason"]
            return Status.APPROXIMATE, f"{quoted(name)} may have a better reply: {claim['reason']}"
    return Status.OPTIMAL, None


def certify_payments(
    allocation: Evidence, payments: Mapping[str, PaymentEvidence] | None, gap: float
) -> tuple[bool, str | None]:
    """Whether the payments are truthful, and the reason if not. `payments` has every agent, the losers too.

    The allocation's `stop` and `obstacle` cover the payments' problems as well.
    """
    if payments is None:
        return False, "no payments were asked for"
    claim = certify(allocation, DEFAULT_GAP)
    doubtful = (name for name, each in payments.items() if not each.error <= PAYMENT_ERROR * each.worth)
    name = next(doubtful, None)
    if claim["status"] is Status.OPTIMAL and name is None:
        return True, None
    if allocation.stop or allocation.obstacle:
        return False, str(allocation.stop or allocation.obstacle)
    if gap > DEFAULT_GAP:
        return False, f"a gap of {gap:g} was allowed, and they need {DEFAULT_GAP:g}"
    if claim["status"] is not Status.OPTIMAL or name is None:
        return False, claim["reason"] or "there is no allocation"
    error, worth = payments[name].error, payments[name].worth
    return (
        False,
        f"rounding leaves the payment of {quoted(name)} uncertain by {error:.2g}, beside a worth of {worth:.3g}",
    )


def _unproved(evidence: Evidence, value: float, bound: float, cause: str) -> Claim:
    return Claim(
        status=Status.FEASIBLE if evidence.stop else Status.APPROXIMATE,
        value=value + 0.0,
        bound=bound + 0.0 if math.isfinite(bound) else None,
        reason=str(evidence.stop or evidence.obstacle or cause),
    )

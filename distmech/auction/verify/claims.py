"""A certificate's claims: the allocation is feasible, earns what it says, is optimal, and carries VCG's payments.

The gate that certifies a result decides here too, on the verifier's own evidence.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from distmech.auction.verify.arithmetic import WorkBudget, rounding
from distmech.auction.verify.evaluation import Earned
from distmech.auction.verify.verdict import Verdict, finite, require
from distmech.core.arrays import Floats
from distmech.core.errors import quoted
from distmech.core.gate import Evidence, allowed_gap, certify
from distmech.core.result import Status
from distmech.core.tolerances import (
    DEFAULT_GAP,
    IDLE_WORTH,
    PAYMENT_ERROR,
    PAYMENT_GAP,
    STATED_VALUE_MATCH,
    UNIT_ROUNDOFF,
    VERIFIER_ERROR_SHARE,
)


class CheckedPlan(Protocol):
    """A plan that is known to run on its bundle."""

    @property
    def earned(self) -> Earned: ...

    @property
    def magnitude(self) -> float:
        """It may take work to find, and be more than that of `earned`."""


@dataclass(frozen=True)
class Optimum:
    """A problem's optimum lies between what a feasible allocation has `earned` and the `bound`."""

    earned: Earned
    bound: float

    @property
    def least(self) -> float:
        return self.earned.value - self.earned.error

    @property
    def most(self) -> float:
        return max(self.bound, self.earned.value + self.earned.error)


def together(parts: Iterable[Earned]) -> Earned:
    listed = list(parts)
    value = math.fsum(each.value for each in listed)
    error = math.fsum(each.error for each in listed) + UNIT_ROUNDOFF * abs(value)
    return Earned(value, error, math.fsum(each.magnitude for each in listed))


def least_size(rewards: Iterable[Floats]) -> float:
    """Of the rewards that are not zero."""
    return min((float(abs(some[some != 0]).min()) for some in rewards if some.any()), default=0.0)


def _least_worth(rewards: Floats) -> float:
    """The worth of an agent whose plan earns nothing at all."""
    return min(least_size([rewards]), IDLE_WORTH)


def _budget_for(document: Mapping[str, Any], rewards: Mapping[str, Floats]) -> WorkBudget:
    """How accurate each agent's figures must be, if the stated values are true. False ones only waste work."""
    values = [float(finite(outcome["value"])) for outcome in document["agents"].values()]
    gap = min(float(finite(document["gap"])), DEFAULT_GAP)
    allowed = allowed_gap(math.fsum(values), math.fsum(map(abs, values)), gap, least_size(rewards.values()))
    if document["truthful"] is True:
        for (name, outcome), value in zip(document["agents"].items(), values, strict=True):
            if worth := abs(value) or ("problem" in outcome and _least_worth(rewards[name])):
                allowed = min(allowed, PAYMENT_ERROR * worth)
    return WorkBudget(VERIFIER_ERROR_SHARE * allowed / len(values))


class CertificateClaims(ABC):
    """A subclass checks the plans and the proofs of one kind of auction."""

    _plans: Mapping[str, CheckedPlan]
    """The allocation's, by agent."""

    def __init__(self, document: dict[str, Any], rewards: Mapping[str, Floats]) -> None:
        self._document, self._outcomes, self._rewards = document, document["agents"], rewards
        require(list(self._outcomes) == list(rewards), "the certificate does not list the scenario's agents")
        self._least_reward = least_size(rewards.values())
        self._gap, self._budget = float(finite(document["gap"])), _budget_for(document, rewards)

    @abstractmethod
    def _allocation(self) -> Optimum:
        """Raises Refuted unless the plans fit together."""

    @abstractmethod
    def _without(self, name: str) -> Optimum | None:
        """The others' optimum without this agent. None if the agent is a loser: it takes nothing from them."""

    @abstractmethod
    def _own_upper_bound(self, name: str) -> float:
        """A bound on what the agent would earn if it had no rivals."""

    @abstractmethod
    def _worth(self, name: str, enough: float, is_loser: bool) -> float:
        """What the agent has at stake besides its plan, or at least `enough` of that."""

    def check(self) -> Verdict:
        optimal, truthful = self._document["optimal"], self._document["truthful"]
        require(type(optimal) is bool and type(truthful) is bool, "`optimal` and `truthful` must be true or false")
        allocation = self._allocation()
        for name in self._plans:
            self._check_value(name)
        value, bound = allocation.earned.value, max(allocation.bound, allocation.earned.value)
        if optimal or truthful:
            require(self._is_optimal(allocation, self._gap), _falls_short("the allocation", allocation))
        if truthful:
            require(self._gap <= DEFAULT_GAP, "the gap is too wide for truthful payments")
            proved = [self._check_payment(name, allocation) for name in self._plans]
            truthful = all(proved)
        return Verdict(
            accepted=True,
            value=value,
            bound=bound if bound < math.inf else None,
            optimal=optimal and self._is_optimal(allocation, min(self._gap, DEFAULT_GAP)),
            truthful=truthful,
        )

    def _check_value(self, name: str) -> None:
        plan, stated = self._plans[name], float(finite(self._outcomes[name]["value"]))
        off = abs(stated - plan.earned.value) - plan.earned.error - self._at_zero(name)
        require(
            off <= STATED_VALUE_MATCH * plan.earned.magnitude or off <= STATED_VALUE_MATCH * plan.magnitude,
            f"agent {quoted(name)} earns {plan.earned.value:.10g}, not {stated:.10g}",
        )

    def _is_optimal(self, allocation: Optimum, gap: float) -> bool:
        def proved(earned: Earned) -> bool:
            evidence = Evidence(
                value=earned.value,
                error=earned.error,
                magnitude=earned.magnitude,
                bound=max(allocation.bound, earned.value),
                least_reward=self._least_reward,
            )
            return certify(evidence, gap)["status"] is Status.OPTIMAL

        if proved(allocation.earned):
            return True
        # The full magnitudes take work, and matter only where gains and losses cancel.
        return proved(replace(allocation.earned, magnitude=sum(plan.magnitude for plan in self._plans.values())))

    def _check_payment(self, name: str, allocation: Optimum) -> bool:
        """Whether the payment is proved to `PAYMENT_ERROR` of the agent's own worth.

        VCG leaves an agent the optimum less the others' optimum without it.
        """
        plan, others, who = self._plans[name], self._without(name), f"agent {quoted(name)}"
        value, paid = plan.earned.value, float(finite(self._outcomes[name]["payment"]))
        if others is None:
            # A loser could have added no more than the allocation's gap, nor more than it could earn without rivals.
            due, doubt = 0.0, 0.0
            error = min(allocation.most - allocation.least, self._own_upper_bound(name) - value + plan.earned.error)
            error = max(error, 0) + abs(paid)
        else:
            due = others.earned.value - allocation.earned.value + value
            noise = plan.earned.error + rounding(0) * (abs(allocation.earned.value) + abs(others.earned.value))
            least, most = others.least - allocation.most + value, others.most - allocation.least + value
            doubt = most - least + noise
            error = max(most - paid, paid - least) + noise
        require(
            abs(paid - due) <= doubt + PAYMENT_GAP * plan.earned.magnitude + self._at_zero(name),
            f"{who} should pay {due:.10g}, not {paid:.10g}",
        )
        enough = (error - self._at_zero(name)) / PAYMENT_ERROR
        if enough <= plan.earned.magnitude or enough <= self._worth(name, enough, others is None):
            return True
        if enough <= (plan.magnitude or _least_worth(self._rewards[name])):
            return True
        # A certificate without this key promised its payments only to the gap, as a share of the whole auction.
        require(
            "payment_error" not in self._document,
            f"the proof leaves the payment of {who} uncertain by {error:.2g}, which is too much beside its own worth",
        )
        if others is not None:
            scale = max(abs(allocation.earned.value), abs(others.earned.value))
            close = others.most - others.least <= allowed_gap(scale, scale, self._gap, self._least_reward)
            require(close, _falls_short(f"the allocation without {who}", others))
        return False

    def _at_zero(self, name: str) -> float:
        """What counts as nothing for this agent."""
        return allowed_gap(0, 0, 0, least_size([self._rewards[name]]))


def _falls_short(what: str, optimum: Optimum) -> str:
    return f"{what} earns {optimum.earned.value:.10g}, but the proof allows up to {optimum.most:.10g}"

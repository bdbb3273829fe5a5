"""The claims of a plain auction's certificate, where a bundle of held resources leaves each agent a plain MDP."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from distmech.auction.model import Agent, Resource
from distmech.auction.verify.arithmetic import rounding, sum_up
from distmech.auction.verify.bidder import HeldPlan, PlainAgent
from distmech.auction.verify.bounds import Valuations
from distmech.auction.verify.claims import CertificateClaims, Optimum, together
from distmech.auction.verify.evaluation import Earned
from distmech.auction.verify.verdict import finite, require
from distmech.core.arrays import Floats
from distmech.core.errors import quoted
from distmech.core.tolerances import VERIFIED_HELD_ROOM


class PlainClaims(CertificateClaims):
    _plans: dict[str, HeldPlan]

    def __init__(
        self, resources: Mapping[str, Resource], agents: Mapping[str, Agent], document: dict[str, Any]
    ) -> None:
        super().__init__(document, {name: agent.mdp.flow.reward for name, agent in agents.items()})
        self._bidders = {name: PlainAgent(name, agent, resources, self._budget) for name, agent in agents.items()}
        self._plans = {name: bidder.plan(self._outcomes[name]) for name, bidder in self._bidders.items()}
        self._taken = np.sum([plan.bundle for plan in self._plans.values()], axis=0)
        self._supply = _usable_supply(list(self._bidders.values()))
        self._others: dict[tuple[str, int], HeldPlan] = {}
        self._solved: dict[int, tuple[dict[str, HeldPlan], Floats, Optimum]] = {}

    @cached_property
    def _valuations(self) -> Valuations:
        return Valuations(self._bidders, self._document["valuations"])

    def _allocation(self) -> Optimum:
        require(
            (self._taken <= self._supply * VERIFIED_HELD_ROOM).all(), "more of a resource is given out than there is"
        )
        bound = self._bound(self._document["problems"][0]["proof"], self._supply, None)
        return Optimum(together(plan.earned for plan in self._plans.values()), bound)

    def _without(self, name: str) -> Optimum | None:
        outcome, own, who = self._outcomes[name], self._plans[name], f"agent {quoted(name)}"
        if not (own.bundle.any() or "problem" in outcome):
            return None
        problem = self._document["problems"][outcome["problem"]]
        extra, is_shared = self._bidders[name].row(problem["extra"]), problem["absent"] is None
        # A problem bounds the others if the agent is absent, or if it could keep its bundle beside them.
        require(
            problem["absent"] == name or (is_shared and (extra >= own.bundle).all()), f"{who} cites another's problem"
        )
        plans, taken, whole = self._solution(outcome["problem"])
        fits = taken - plans[name].bundle <= self._supply * VERIFIED_HELD_ROOM + rounding(len(plans)) * taken
        require(fits.all(), f"the allocation without {who} does not fit")
        if not is_shared:
            return Optimum(together(plan.earned for other, plan in plans.items() if other != name), whole.bound)
        there = plans[name].earned
        others = together([whole.earned, Earned(-there.value, there.error, -there.magnitude)])
        return Optimum(others, sum_up([whole.bound, -own.earned.value, own.earned.error]))

    def _own_upper_bound(self, name: str) -> float:
        return self._valuations.own_upper_bound(name)

    def _worth(self, name: str, enough: float, is_loser: bool) -> float:
        # What a winner would lose without resources is at stake too.
        loss = -self._valuations.own_upper_bound(name, empty_handed=True)
        if is_loser or not self._plans[name].magnitude:
            return max(loss, self._bidders[name].gain_in_reach(enough))
        return loss

    def _solution(self, number: int) -> tuple[dict[str, HeldPlan], Floats, Optimum]:
        """A problem's plans, what they take, and what they all earn beside the problem's bound."""
        if number not in self._solved:
            problem = self._document["problems"][number]
            changes = {name: self._other_plan(name, at) for name, at in problem["changes"].items()}
            taken = self._taken + sum(plan.bundle - self._plans[name].bundle for name, plan in changes.items())
            supply = self._supply + next(iter(self._bidders.values())).row(problem["extra"])
            plans, bound = self._plans | changes, self._bound(problem["proof"], supply, problem["absent"])
            self._solved[number] = plans, taken, Optimum(together(plan.earned for plan in plans.values()), bound)
        return self._solved[number]

    def _other_plan(self, name: str, number: int) -> HeldPlan:
        if (name, number) not in self._others:
            self._others[name, number] = self._bidders[name].plan(self._document["plans"][number])
        return self._others[name, number]

    def _bound(self, proof: list[dict[str, Any]], supply: Floats, absent: str | None) -> float:
        """Where every gain is nearly a multiple of the step, so is the bound."""
        bound, step = self._valuations.bound(proof, supply, absent), float(finite(self._document["step"]))
        if step <= 0 or not math.isfinite(bound):
            return bound
        present = [self._valuations.linear.get(at) for at, name in enumerate(self._bidders) if name != absent]
        linear = [each for each in present if each]
        if len(linear) < len(present):
            return bound
        base = sum_up(each.base for each in linear)
        off = sum_up(float(abs(each.gain - step * np.round(each.gain / step)).sum()) for each in linear)
        off += rounding(0) * (abs(bound) + abs(base) + off)
        return min(bound, base + step * math.floor((bound - base + off) / step) + off)


def _usable_supply(bidders: list[PlainAgent]) -> Floats:
    """The supply, less what no bundles could take: beyond all demand, or short of a whole multiple of every need."""
    needs = [np.where(bidder.needs <= bidder.supply * VERIFIED_HELD_ROOM, bidder.needs, 0) for bidder in bidders]
    every = np.concatenate(needs)
    supply = np.minimum(bidders[0].supply, every.max(axis=0) * np.sum([each.any(axis=0) for each in needs], axis=0))
    for resource, column in enumerate(every.T):
        amounts = np.unique(column[column > 0]).tolist()
        whole = all(amount.is_integer() for amount in amounts)
        if amounts and (whole or len(amounts) == 1):
            unit = math.gcd(*map(int, amounts)) if whole else amounts[0]
            supply[resource] = unit * math.floor(supply[resource] * VERIFIED_HELD_ROOM / unit)
    return np.asarray(supply)

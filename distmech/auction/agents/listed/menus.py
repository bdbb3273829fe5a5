"""A bid that is a list of finished plans, of which one is chosen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.listed.model import Bidder
from distmech.auction.agents.program.bid import Label, OptionGroups, ProgramBid, Realised
from distmech.auction.model import AgentOutcome, Resource
from distmech.core.arrays import Floats
from distmech.optimize.program import LinearProgram
from distmech.optimize.running import Clock


@dataclass(frozen=True, kw_only=True, eq=False)
class MenuBid(ProgramBid):
    """A column, and an activity, for each plan."""

    plans: Sequence[AgentOutcome]

    def realised(self, plan: Floats) -> Realised:
        value = self.plans[int(plan.argmax())].value
        return Realised((np.arange(len(plan)) == plan.argmax()).astype(float), value, 0.0, abs(value))

    def labels(self) -> tuple[list[Label], list[Label]]:
        return [("none",) if plan.bid is None else ("bid", plan.bid) for plan in self.plans], [("one bid",)]

    def outcome(self, plan: Floats, bundle: Mapping[str, float], seed: int, clock: Clock | None = None) -> AgentOutcome:
        return replace(self.plans[int(plan.argmax())], bundle=bundle)


def menu_bid(plans: Sequence[AgentOutcome], capacity: Mapping[str, float], *, complete: bool) -> MenuBid:
    """A plan's `bundle` is what it holds. One must take nothing. A `complete` menu has all that the agent could do."""
    ones, each = np.ones(len(plans)), sp.eye_array(len(plans), format="csr")
    used = dict.fromkeys(name for plan in plans for name in plan.use)
    return MenuBid(
        program=LinearProgram(
            objective=np.array([plan.value for plan in plans]),
            matrix=sp.csr_array(ones[None]),
            row_lower=np.ones(1),
            row_upper=np.ones(1),
            lower=0 * ones,
            upper=np.inf * ones,
            implied_upper=ones,
            integer=ones == 0,
        ),
        counts=each,
        members=each,
        needs=[plan.bundle for plan in plans],
        steps=1.0,
        uses={name: np.array([plan.use.get(name, 0.0) for plan in plans]) for name in used},
        capacity=capacity,
        options=OptionGroups(np.arange(len(plans)), np.zeros(len(plans), np.intp)),
        exact=complete,
        bounding=complete,
        plans=plans,
    )


def listed_bid(bidder: Bidder, resources: Mapping[str, Resource]) -> MenuBid:
    """The first plan is to win nothing."""
    plans = [AgentOutcome(value=0.0, payment=None, bundle={}, policy={})]
    for number, bid in enumerate(bidder.bids):
        held, used = (
            {name: amount for name, amount in bid.bundle.items() if amount and resources[name].consumable == consumable}
            for consumable in (False, True)
        )
        plans.append(AgentOutcome(value=bid.value, payment=None, bundle=held, policy={}, use=used, bid=number))
    return menu_bid(plans, bidder.capacity, complete=True)

"""A factored agent's bid: its ALP, as a block of the allocation MILP (Dolgov 2006, 7.14)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from distmech.auction.agents.factored.alp import ALP
from distmech.auction.agents.factored.choosing import PolicySearch
from distmech.auction.agents.factored.composite import composite_alp
from distmech.auction.agents.factored.dual import dual_alp
from distmech.auction.agents.factored.model import FactoredAgent
from distmech.auction.agents.factored.policies import ActionLimits
from distmech.auction.agents.factored.process import FIRST_USE, Process
from distmech.auction.agents.factored.ranking import best_within, earns_as_much, is_ranked
from distmech.auction.agents.program.bid import ProgramBid
from distmech.auction.model import AgentOutcome, Resource
from distmech.core.arrays import Bools, Floats, Sparse
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.running import Clock


@dataclass(frozen=True, kw_only=True, eq=False)
class FactoredBid(ProgramBid):
    alp: ALP
    resources: Mapping[str, Resource]

    def outcome(self, plan: Floats, bundle: Mapping[str, float], seed: int, clock: Clock | None = None) -> AgentOutcome:
        """Where the states can be listed, the best policy is found exactly, and the ALP's own are only a safeguard."""
        agent, tick = self.alp.process.agent, clock.tick if clock else lambda: None
        exact = best_within(agent, self.resources, bundle, tick) if is_ranked(agent) else None
        own = self._approximated(plan, bundle, seed, clock, refits=exact is None)
        return exact if exact is not None and earns_as_much([exact], [own]) else own

    def _approximated(
        self, plan: Floats, bundle: Mapping[str, float], seed: int, clock: Clock | None, *, refits: bool
    ) -> AgentOutcome:
        """A consumable without lots is given out only as far as the policy uses it."""
        process = self.alp.process
        allowed = np.array(
            [all(n <= bundle.get(name, 0) * SUPPLY_ROOM for name, n in each.items()) for each in self.needs]
        )
        limits = self._limits(plan, bundle)
        search = PolicySearch(self.alp, ActionLimits(process, allowed, limits), plan, seed, clock)
        policy, estimate = search.best(refits=refits)
        use = dict(zip(process.consumables, (estimate.totals[1:] * (limits > 0)).tolist(), strict=True))
        taken = dict(zip(process.consumables, np.minimum(estimate.most_use, limits).tolist(), strict=True))
        kept = {
            name: n if name not in taken or self.resources[name].lots else taken[name] for name, n in bundle.items()
        }
        return AgentOutcome(
            value=float(estimate.totals[0]) + 0.0,
            value_error=None if estimate.error is None else float(estimate.error[0]),
            payment=None,
            bundle={name: n for name, n in kept.items() if n > 0},
            policy=policy,
            use={name: n for name, n in use.items() if n > 0},
        )

    def _limits(self, plan: Floats, bundle: Mapping[str, float]) -> Floats:
        """For each consumable: the planned use, and as much more of the bundle as the capacities have room for."""
        names = self.alp.process.consumables
        given = np.array([bundle.get(name, 0.0) for name in names])
        planned, share = np.minimum(self.alp.totals[FIRST_USE:] @ plan, given), 1.0
        for capacity, limit in self.capacity.items():
            cost = {name: self.resources[name].costs.get(capacity, 0.0) for name in (*bundle, *names)}
            held = sum(cost[name] * n for name, n in bundle.items() if name not in names)
            costs = [cost[name] for name in names]
            more = (given - planned) @ costs
            if more > 0:
                share = min(share, max(limit - held - planned @ costs, 0) / more)
        return np.asarray(planned + share * (given - planned))


def factored_bid(
    agent: FactoredAgent, resources: Mapping[str, Resource], tick: Callable[[], None] = lambda: None
) -> FactoredBid:
    """`tick` is called now and then while a composite ALP is widened."""
    process = Process(agent)
    return bid_of(composite_alp(process, tick) if agent.alp == "composite" else dual_alp(process), resources)


def bid_of(alp: ALP, resources: Mapping[str, Resource]) -> FactoredBid:
    agent = alp.process.agent

    def by_action(columns: Bools, entry: float) -> Sparse:
        places = alp.action[columns], np.flatnonzero(columns)
        return sp.csr_array((np.full(columns.sum(), entry), places), (len(agent.actions), len(columns)))

    return FactoredBid(
        program=alp.program,
        counts=by_action(alp.counted, alp.steps),
        members=by_action(alp.action >= 0, 1.0),
        needs=[agent.needs.get(action, {}) for action in agent.actions],
        steps=alp.steps,
        uses=dict(zip(alp.process.consumables, alp.totals[FIRST_USE:], strict=True)),
        capacity=agent.capacity,
        exact=False,
        bounding=agent.alp != "composite",
        alp=alp,
        resources=resources,
    )

"""What bundles are really worth to factored agents whose states can be listed.

A bundle is a row with an amount of each held resource and of each consumable that comes in lots. Given everyone's, the
other consumables are divided by column generation: a linear program mixes each agent's deterministic policies, and
policy iteration at its prices finds more.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from distmech.auction.agents.factored.iteration import ListedPlan, PolicyIteration
from distmech.auction.agents.factored.process import Process
from distmech.auction.agents.factored.tabulated import tabulated_policy
from distmech.auction.linking import as_written
from distmech.auction.model import AgentOutcome, Resource
from distmech.core.arrays import Bools, Floats, offsets
from distmech.core.tolerances import RANKING_GAIN, RANKING_MARGIN, SUPPLY_ROOM, TINY
from distmech.optimize.highs import Simplex
from distmech.optimize.program import LinearProgram, PrimalDual

_ROUNDS = 25
"""Of column generation. One consumable takes about six."""


class Valuation:
    """One agent's. Its own *limits* on what it uses up are its lots, and then what is left of its capacities."""

    def __init__(self, process: Process, resources: Mapping[str, Resource], tick: Callable[[], None]) -> None:
        agent, names = process.agent, list(resources)
        self.process, self._names, self._iteration = process, names, PolicyIteration(process, tick)
        self.needs = np.array([[agent.needs.get(a, {}).get(name, 0.0) for name in names] for a in agent.actions])
        self.uses = np.eye(len(names))[:, [names.index(name) for name in process.consumables]]
        """Resource × the agent's consumables."""
        self._lots = {names.index(name): resources[name].lots for name in process.consumables if resources[name].lots}
        lots = [lot * np.eye(len(names))[at] for at, own in self._lots.items() for lot in own]
        self.wishes: Floats = np.unique(np.vstack([self.needs, *lots]), axis=0)
        """The least bundles that are of any use."""
        rows = [[each.costs.get(capacity, 0.0) for each in resources.values()] for capacity in agent.capacity]
        costs, self._capacity = np.reshape(rows, (len(rows), len(names))), np.array([*agent.capacity.values()], float)
        self._costs = costs * ~self.uses.any(axis=1)
        """Capacity × resource, for what is held."""
        self.limit_rows: Floats = np.vstack([self.uses[list(self._lots)], costs @ self.uses])
        self._is_sold_out = np.array([resources[name].supply <= 0 for name in process.consumables], bool)
        self._known: dict[bytes, ListedPlan] = {}
        self._plans: list[tuple[Bools, ListedPlan]] = []
        """Each with the actions that it takes, and then the consumables that it may use."""

    @property
    def solved(self) -> int:
        return len(self._known)

    def limits(self, bundle: Floats) -> Floats:
        return np.append(bundle[list(self._lots)], (self._capacity - self._costs @ bundle).clip(0))

    def too_heavy(self, bundle: Floats) -> Bools:
        """The resources that weigh on a capacity which the bundle overfills."""
        return np.asarray((self._costs @ bundle > self._capacity * SUPPLY_ROOM) @ self._costs * bundle > 0)

    def allowed(self, bundle: Floats) -> Bools:
        return np.asarray((self.needs <= bundle).all(axis=1))

    def useful(self, bundle: Floats) -> Floats:
        """The part of a bundle that the agent has a use for."""
        return np.asarray(self.wishes[(self.wishes <= bundle).all(axis=1)].max(axis=0))

    def best(self, bundle: Floats, prices: Floats, near: ListedPlan | None = None) -> ListedPlan:
        """At these prices of the consumables."""
        permits = self._permits(bundle)
        actions, is_usable = np.split(permits, [self.process.actions])
        if (key := permits.tobytes() + (prices * is_usable).tobytes()) not in self._known:
            is_used = self._iteration.amounts[1:] > 0
            plan = self._iteration.best(actions[:, None] & ~is_used[~is_usable].any(axis=0), prices, near)
            taken = np.bincount(plan.choice, minlength=len(actions)) > 0
            spent = is_used[:, plan.choice, np.arange(len(plan.choice))].any(axis=1)
            self._known[key] = plan
            self._plans.append((np.append(taken, spent), plan))
        return self._known[key]

    def plans_within(self, bundle: Floats) -> list[ListedPlan]:
        """Those found so far. If it consumes, one of them uses nothing up."""
        if self.process.consumables and not any(not plan.totals[1:].any() for _, plan in self._within(bundle)):
            thrifty = self._iteration.best(self.process.free[:, None], np.zeros(self.uses.shape[1]), None)
            self._plans.append((np.append(self.process.free, 0 * thrifty.totals[1:] > 0), thrifty))
        return [plan for _, plan in self._within(bundle)]

    def outcome(self, mixture: Sequence[tuple[float, ListedPlan]], tick: Callable[[], None]) -> AgentOutcome:
        """The one policy with the mixture's occupancy, evaluated anew, and the least bundle that it needs."""
        process, states = self.process, np.arange(self.process.agent.states)
        occupancy = np.zeros((process.actions, len(states)))
        for weight, plan in mixture:
            occupancy[plan.choice, states] += weight * plan.visits
        unvisited = occupancy.sum(axis=0) < TINY
        occupancy[max(mixture, key=lambda each: each[0])[1].choice[unvisited], states[unvisited]] = 1
        policy = tabulated_policy(process, occupancy / occupancy.sum(axis=0))
        value, *used = self._iteration.flat.totals(policy, tick).tolist()
        bundle = self.needs[occupancy.any(axis=1)].max(axis=0) + self.uses @ used
        for at, lots in self._lots.items():
            bundle[at] = min((lot for lot in (0, *lots) if lot >= bundle[at]), default=np.inf)
        return AgentOutcome(
            value=value + 0.0,
            payment=None,
            bundle={name: as_written(n) for name, n in zip(self._names, bundle.tolist(), strict=True) if n > 0},
            policy=policy,
            use={name: n for name, n in zip(process.consumables, used, strict=True) if n > 0},
        )

    def _permits(self, bundle: Floats) -> Bools:
        is_barred = self._is_sold_out | (self.limit_rows[self.limits(bundle) <= 0] > 0).any(axis=0)
        return np.append(self.allowed(bundle), ~is_barred)

    def _within(self, bundle: Floats) -> list[tuple[Bools, ListedPlan]]:
        permits = self._permits(bundle)
        return [(wanted, plan) for wanted, plan in self._plans if (wanted <= permits).all()]


class Share(NamedTuple):
    """An agent's part in a `ValuedAllocation`."""

    mixture: list[tuple[float, ListedPlan]]
    prices: Floats
    """What each of its consumables costs it, with what its own limits add."""
    limit_prices: Floats
    plan: ListedPlan
    """Its best at those prices."""

    @property
    def value(self) -> float:
        return sum(weight * float(plan.totals[0]) for weight, plan in self.mixture)


class ValuedAllocation(NamedTuple):
    bundles: Floats
    """Agent × resource."""
    shares: list[Share]
    prices: Floats
    """By resource. Only divisible consumables have any."""

    @property
    def value(self) -> float:
        return sum(share.value for share in self.shares)

    @property
    def noise(self) -> float:
        """A smaller gain is not worth having."""
        return RANKING_GAIN * sum(abs(share.value) for share in self.shares)


def surplus(plan: ListedPlan, prices: Floats) -> float:
    return float(plan.totals[0] - prices @ plan.totals[1:])


def valued(
    agents: Sequence[Valuation],
    bundles: Floats,
    supply: Floats,
    near: ValuedAllocation | None = None,
    floor: float = -np.inf,
) -> ValuedAllocation | None:
    """The best policies for these bundles, from the plans and prices of the allocation that is `near`.

    It may give up, with None or a poor answer, once it is clear that they cannot earn more than the `floor`.
    """
    prices = [np.zeros(agent.uses.shape[1]) for agent in agents] if near is None else [s.prices for s in near.shares]
    nearby = [None] * len(agents) if near is None else [share.plan for share in near.shares]
    plans = list(map(Valuation.best, agents, bundles, prices, nearby))
    if not any(map(len, prices)):
        shares = [
            Share([(1.0, plan)], np.zeros(0), np.zeros(len(a.limit_rows)), plan)
            for a, plan in zip(agents, plans, strict=True)
        ]
        return ValuedAllocation(bundles, shares, 0 * supply)
    found = None
    if near is not None and _lagrangian(agents, bundles, supply, near, plans) <= floor:
        return None
    for _ in range(_ROUNDS):
        if (found := _mixed(agents, bundles, supply)) is None:
            return None
        plans = [a.best(bundle, s.prices, s.plan) for a, bundle, s in zip(agents, bundles, found.shares, strict=True)]
        found = found._replace(shares=[s._replace(plan=plan) for s, plan in zip(found.shares, plans, strict=True)])
        bound = _lagrangian(agents, bundles, supply, found, plans)
        if bound <= max(found.value + found.noise, floor):
            break
    return found


def _lagrangian(
    agents: Sequence[Valuation], bundles: Floats, supply: Floats, priced: ValuedAllocation, plans: list[ListedPlan]
) -> float:
    """The most that the bundles can be worth, given each agent's best plan at the prices of an allocation."""
    own = zip(agents, bundles, priced.shares, plans, strict=True)
    return float(priced.prices @ supply) + sum(
        surplus(plan, share.prices) + float(share.limit_prices @ agent.limits(bundle))
        for agent, bundle, share, plan in own
    )


def _mixed(agents: Sequence[Valuation], bundles: Floats, supply: Floats) -> ValuedAllocation | None:
    """The best mixtures of the plans found so far. The rows are the supply, each agent's limits, and its weights'
    sum."""
    menus = [agent.plans_within(bundle) for agent, bundle in zip(agents, bundles, strict=True)]
    totals = [np.array([plan.totals for plan in menu]).T for menu in menus]
    limits = [agent.limits(bundle) for agent, bundle in zip(agents, bundles, strict=True)]
    shared = np.hstack([agent.uses @ own[1:] for agent, own in zip(agents, totals, strict=True)])
    private = scipy.linalg.block_diag(*(agent.limit_rows @ own[1:] for agent, own in zip(agents, totals, strict=True)))
    sums, most = np.repeat(np.eye(len(agents)), [*map(len, menus)], axis=1), np.concatenate([supply, *limits])
    unit, count = np.where(most > 0, most, 1), sums.shape[1]
    program = LinearProgram(
        objective=np.concatenate([own[0] for own in totals]),
        matrix=sp.csr_array(np.vstack([np.vstack([shared, private]) / unit[:, None], sums])),
        row_lower=np.append(np.full(len(most), -np.inf), np.ones(len(agents))),
        row_upper=np.append(most / unit * (1 - RANKING_MARGIN), np.ones(len(agents))),
        lower=np.zeros(count),
        upper=np.full(count, np.inf),
        implied_upper=np.ones(count),
        integer=np.zeros(count, bool),
    )
    if not isinstance(answer := Simplex(program, precise=True).solve(), PrimalDual):
        return None
    duals = answer.dual[: len(most)].clip(0) / unit
    prices, *limit_prices = np.split(duals, offsets([len(supply), *map(len, limits)])[1:-1])
    weights, shares = np.split(answer.primal, offsets([*map(len, menus)])[1:-1]), []
    for agent, menu, own, charged in zip(agents, menus, weights, limit_prices, strict=True):
        mixture = [(weight, plan) for weight, plan in zip(own.tolist(), menu, strict=True) if weight > 0]
        shares.append(Share(mixture, prices @ agent.uses + charged @ agent.limit_rows, charged, mixture[0][1]))
    return ValuedAllocation(bundles, shares, prices)

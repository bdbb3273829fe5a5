"""Variants of an auction as problems of one search, which share its columns as the payments' problems do.

The agents bid for the largest supply of any variant, because a supply closes the actions that need more than it. A
smaller supply only keeps some of those columns out of its allocations.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmech.auction.agents.held.oracle import held_oracles_of, rows_for
from distmech.auction.auctioneer import Auctioneer
from distmech.auction.branch_and_price import NeedsPrograms
from distmech.auction.columns import ColumnPool
from distmech.auction.linking import actions_named
from distmech.auction.model import Auction, OpenAgent, Supply
from distmech.auction.periods.ordinary import is_dispatched, is_ordinary, ordinary_resources
from distmech.auction.periods.reduction import reduction_of
from distmech.auction.periods.unrolling import StepResources
from distmech.auction.problem import Accuracy, Problem, improved
from distmech.auction.questions.nearest import nearest_column
from distmech.auction.questions.variants import (
    NoBundle,
    Rivalry,
    Variant,
    VariantSolution,
    VariantSolver,
    with_supplies,
)
from distmech.auction.winner_determination import WinnerDetermination
from distmech.core.arrays import Floats, Ints
from distmech.core.gate import Evidence, Stop, certify
from distmech.core.options import Options
from distmech.core.result import Status
from distmech.core.tolerances import DEFAULT_GAP, PAYMENT_GAP, SUPPLY_ROOM
from distmech.mdp.amounts import common_step
from distmech.optimize.search import Stopped
from distmech.runtime import Control, Pool

_TOGETHER = 32
"""So many problems about bundles share their rounds of pricing, and so their part of a time limit."""
_FIRST_SHARE = 1 / 3
"""The first problem gets at least this share of a time limit, as it finds the columns that the others start from."""


def variant_solver(
    pool: Pool,
    control: Control,
    auction: Auction,
    options: Options,
    largest: Mapping[str, Supply],
    expected: int,
    *,
    separately: bool = False,
) -> VariantSolver:
    """The fastest that suits the auction. No variant may pass the `largest` supplies, or change any other.

    Agents with steps bid in fleets, which suits other supplies best. To be absent, they must bid `separately`.
    """
    is_open = all(isinstance(agent, OpenAgent) for agent in auction.agents.values())
    has_risks = any(resource.risk is not None for resource in auction.resources.values())
    if is_open and largest and not (has_risks or is_dispatched(auction)):
        shared = SharedSearch(pool, control, auction, options, expected)
        if shared.open(largest, separately):
            return shared
    return VariantSolver(pool, control, auction, options, expected)


class SharedSearch(VariantSolver):
    _search: WinnerDetermination
    _accuracy = Accuracy()
    _suggested: Ints | None

    def open(self, largest: Mapping[str, Supply], separately: bool, *, as_programs: bool = False) -> bool:
        """Take the bids. False if they cannot be shared."""
        self._largest, self._separately = largest, separately
        self._solved, self._suggested = list[Problem](), None
        whole = with_supplies(self.auction, largest)
        reduction = None if is_ordinary(whole) else reduction_of(whole, replace(self.options, payments=separately))
        ordinary = whole if reduction is None else reduction.ordinary
        self._has_agents = ordinary.agents.keys() == whole.agents.keys() and (reduction is None or separately)
        """Whether each agent bids on its own."""
        seconds = self.monitor.seconds_left
        options = replace(self.options, time_limit=max(seconds, 0.0) if seconds < math.inf else None)
        agents: Mapping[str, Any] = ordinary.agents
        auctioneer = Auctioneer(self.pool, self.counter, ordinary.resources, agents, ordinary.rules, options)
        lowered = [name for name in ordinary.resources if name in largest or name not in whole.resources]
        try:
            search = auctioneer.open(lowered, as_programs=as_programs)
        except Stopped:
            return False
        if search is None:
            return False
        self._search, self._seller, self._steps = search, auctioneer.seller, _common_steps(search)
        self._number = {name: at for at, name in enumerate(search.pricing.names)}
        return True

    def suggest(self, bundles: Mapping[str, Mapping[str, float]]) -> None:
        pricing = self._search.pricing
        if not is_ordinary(self.auction) or len(held_oracles_of(pricing)) < len(pricing.oracles):
            return
        table = pricing.linking.table([bundles.get(name, {}) for name in pricing.names])
        for oracle in held_oracles_of(pricing):
            if (oracle.bids.room(np.arange(len(oracle.members)), table[oracle.members]) < 0).any():
                return  # A column must fit its agent's capacities, whatever a file says.
        with contextlib.suppress(Stopped), pricing.monitor.finishing():
            self._suggested = rows_for(pricing, np.arange(pricing.agents), table)

    def aim_for_payments(self) -> None:
        search = self._search
        if self.options.gap <= DEFAULT_GAP:
            self._accuracy = Accuracy(cap=PAYMENT_GAP * float(search.stakes(search.pricing.pool.best_opening).min()))

    def solve(self, variants: Sequence[Variant]) -> list[VariantSolution]:
        shared, done = [at for at, variant in enumerate(variants) if self._can_share(variant)], self.counter.done
        try:
            found = dict(zip(shared, self._solved_together([variants[at] for at in shared]), strict=True))
        except NeedsPrograms:
            self.counter.done = done
            return self.solve(variants) if self._reopened() else super().solve(variants)
        for at, variant in enumerate(variants):
            if at not in found:
                (found[at],) = super().solve([variant])
            elif found[at].status is Status.APPROXIMATE:
                # Delicate numbers may need the more careful search that a whole auction goes on to.
                found[at] = max(found[at], self.solved_apart(variant), key=lambda each: each.is_proved)
        return [found[at] for at in range(len(variants))]

    def nearest_bundle(self, name: str, own: float) -> Rivalry | NoBundle:
        search = self._search
        if not self._has_agents or search.pricing.mixable[self._number[name]]:
            return super().nearest_bundle(name, own)
        supplies = self._ordinary_supplies(Variant())
        try:
            with search.monitor.at_most(self.seconds_for(1)):
                found = nearest_column(search, self._number[name], self._row(supplies), self._solved)
        except NeedsPrograms:
            self._reopened()
            return super().nearest_bundle(name, own)
        self.counter.done += 1
        if found.problem is None:
            return NoBundle(None if found.is_complete else str(self._stop() or "it has too many bundles to try"))
        column = search.pricing.evaluate(np.array([found.row])).columns
        others = self._solution(found.problem, self._seller.remainder(supplies))
        bundle = self._in_users_names(search.pricing.linking.named(column.bundle[0]))
        return Rivalry(bundle, float(column.value[0]), others, found.is_complete)

    def _can_share(self, variant: Variant) -> bool:
        """A consumable that runs out is better left to an auction of its own, which closes the actions that use it.
        Prices would have to grow without limit to do the same."""
        linking = self._search.pricing.linking
        if variant.absent is not None and not self._has_agents:
            return False
        if not (variant.supplies and linking.divisible) or variant.absent in actions_named(self.auction.rules):
            return True
        supplies = self._ordinary_supplies(variant)
        return all(supplies[name] or not linking.resources[name].supply for name in linking.divisible)

    def _reopened(self) -> bool:
        """Pricing drags on, so the agents bid again, as programs."""
        self._search.pricing.release()
        self._has_agents &= (is_open := self.open(self._largest, self._separately, as_programs=True))
        return is_open

    def _solved_together(self, variants: Sequence[Variant]) -> list[VariantSolution]:
        """The first is solved before the others, which start from its prices and may follow from its answer."""
        pricing = self._search.pricing
        supplies = list(map(self._ordinary_supplies, variants))
        problems = [self._problem(own, variant.absent) for own, variant in zip(supplies, variants, strict=True)]
        size = 1 if pricing.any_mixable else _TOGETHER
        first = 0 if self._solved else 1
        batches = [problems[:first], *(problems[at : at + size] for at in range(first, len(problems), size))]
        for batch in filter(None, batches):
            least = 0.0 if self._solved else _FIRST_SHARE * self.monitor.seconds_left
            self._search_for(batch, max(self.seconds_for(len(batch)), least))
            self._solved += batch
            self.counter.done += len(batch)
        if problems and self.options.time_limit is not None:
            # The easy problems have left time for the hard ones.
            self._search_for(problems, self.seconds_for(len(problems)))
        with contextlib.suppress(Stopped), self._search.monitor.finishing():
            unsolved = [problem for problem in problems if not problem.solved]
            for problem in unsolved:
                self._search.monitor.tick()
                self._estimate(problem)
            for problem in unsolved:
                self._search.monitor.tick()
                self._learn(problem, self._solved)
        # Evaluated all at once, the policies take one round with the actors.
        chosen = [problem.counted(problem.choice) for problem in problems if problem.has_allocation]
        pricing.evaluate(np.concatenate([np.zeros(0, np.intp), *chosen]))
        remainders = map(self._seller.remainder, supplies)
        return list(map(self._solution, problems, remainders))

    def _search_for(self, problems: list[Problem], seconds: float) -> None:
        search = self._search
        for problem in problems:
            self._learn(problem, self._solved[:1] + self._solved[-_TOGETHER:])
        with contextlib.suppress(Stopped), search.monitor.at_most(seconds):
            search.monitor.tick()
            search.solve([problem for problem in problems if not problem.solved])

    def _estimate(self, problem: Problem) -> None:
        """After a stop: improve its own allocation greedily, and the first problem's once that is made to fit."""
        pool, first = self._search.pricing.pool, self._solved[0]
        starts = [problem.choice] if problem.has_allocation else []
        if first.has_allocation and problem is not first:
            starts.append(_within_supply(pool, first.choice, problem))
        for start in starts:
            problem.propose(pool.columns, improved(pool.columns, problem.available, start, problem.absent))

    def _learn(self, problem: Problem, others: list[Problem]) -> None:
        """With the same agents, any allocation that fits will do, and no less supply is worth more."""
        for other in others:
            if other.absent == problem.absent and not problem.solved:
                if other.has_allocation and other.value > problem.value:
                    problem.propose(self._search.pricing.pool.columns, other.choice)
                if (other.supply >= problem.supply).all():
                    problem.known = min(problem.known, other.bound)

    def _problem(self, supplies: Mapping[str, float], absent: str | None) -> Problem:
        pool, linking = self._search.pricing.pool, self._search.pricing.linking
        supply, start, number = self._row(supplies), pool.fallback.copy(), None
        if absent is not None:
            number = self._number[absent]
            supply += linking.supply_without(absent) - linking.supply
            start[number] = pool.empty[number]
        problem = self._search.new_problem(supply, number, start, self._accuracy)
        if self._suggested is not None:
            problem.propose(pool.columns, _within_supply(pool, self._suggested, problem))
        return problem

    def _ordinary_supplies(self, variant: Variant) -> dict[str, float]:
        resources = ordinary_resources(with_supplies(self.auction, variant.supplies))
        return {name: resource.supply for name, resource in resources.items()}

    def _row(self, supplies: Mapping[str, float]) -> Floats:
        """As the linking constraints count them, and less any remainder that no set of needs could take."""
        linking, steps = self._search.pricing.linking, self._steps
        amounts = np.array([supplies[name] for name in linking.names], float)
        whole = np.floor(amounts * SUPPLY_ROOM / np.where(steps > 0, steps, 1)) * steps
        row, count = linking.supply.copy(), len(amounts)
        row[:count] = np.minimum(row[:count], np.where(steps > 0, whole, amounts) / linking.unit[:count])
        return row

    def _solution(self, problem: Problem, remainder: float) -> VariantSolution:
        search, pricing = self._search, self._search.pricing
        fallback = pricing.pool.fallback.copy()
        if problem.absent is not None:
            fallback[problem.absent] = pricing.pool.empty[problem.absent]
        search.confirm(problem, fallback)
        evidence = Evidence(
            value=None,
            error=math.inf,
            magnitude=0,
            bound=search.bound(problem) + remainder,
            least_reward=pricing.least_reward,
            stop=None if problem.solved else self._stop(),
        )
        if not problem.has_allocation:
            return VariantSolution.of(certify(evidence, self.options.gap), None)
        columns, magnitude, error = pricing.evaluate(problem.counted(problem.choice))
        value = math.fsum([*columns.value.tolist(), remainder])
        evidence = replace(
            evidence,
            value=value,
            error=float(error.sum()) + math.ulp(value) * bool(value),
            magnitude=float(magnitude.sum()) + remainder,
        )
        names = (pricing.names[agent] for agent in columns.agent.tolist())
        values = dict(zip(names, columns.value.tolist(), strict=True))
        agents = {name: each for name, each in values.items() if name not in self._seller.bidders}
        return VariantSolution.of(certify(evidence, self.options.gap), agents)

    def _stop(self) -> Stop | None:
        """A problem that is left unsolved under a time limit has used up its own share of it."""
        return self.monitor.stop or (None if self.options.time_limit is None else Stop.TIME_LIMIT)

    def _in_users_names(self, bundle: dict[str, float]) -> dict[str, float]:
        """A booking counts with its sum over the steps."""
        if self.auction.horizon is None:
            return bundle
        resources = StepResources(self.auction)
        return {name: sum(each) for name, each in resources.by_step(bundle).items()} | resources.others(bundle)


def _within_supply(pool: ColumnPool, choice: Ints, problem: Problem) -> Ints:
    """The allocation without the absent agent, and without the least valuable takers of whatever is short."""
    choice = choice.copy()
    if problem.absent is not None:
        choice[problem.absent] = pool.empty[problem.absent]
    bundles = pool.columns.bundle[choice]
    excess = bundles.sum(axis=0) - problem.available * SUPPLY_ROOM
    takers = np.flatnonzero(bundles[:, excess > 0].any(axis=1))
    gains = pool.columns.value[choice[takers]] - pool.columns.value[pool.fallback[takers]]
    for agent in takers[gains.argsort(kind="stable")].tolist():
        if bundles[agent, excess > 0].any():
            choice[agent], excess = pool.fallback[agent], excess - bundles[agent]
    return choice


def _common_steps(search: WinnerDetermination) -> Floats:
    """For each resource, what every amount that a column may take of it is a multiple of, or zero."""
    resources = search.pricing.linking.resources
    needed: dict[str, set[float]] = {name: set() for name in resources}
    for bid in search.instance.bids:
        for needs in bid.requirements.needs:
            for name, amount in needs.items():
                needed[name].add(amount)
    steps = []
    for name, resource in resources.items():
        amounts = resource.lots if resource.consumable else needed[name]
        steps.append(common_step(each for each in amounts if 0 < each <= resource.supply * SUPPLY_ROOM))
    return np.array(steps, float)

"""The oracle of fleets. At given prices each agent is a plain MDP, and any mixture of a fleet's plans is a plan."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from distmech.auction.agents.fleet.hosted import (
    CheckedFleets,
    FleetBatch,
    FleetReply,
    FleetRequest,
    HostedFleets,
    check_reply,
    respond,
)
from distmech.auction.agents.fleet.model import Fleet
from distmech.auction.agents.fleet.plans import FleetPlans
from distmech.auction.agents.fleet.whole import WholeSolver
from distmech.auction.columns import ColumnPool, Columns, leaders
from distmech.auction.decisions import Decisions, Path
from distmech.auction.instance import CommittedBid, OracleContext
from distmech.auction.linking import Requirements
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, Fractional, MixingOracle
from distmech.auction.periods.stages import Stages, StepPrices
from distmech.auction.periods.totals import policy_behind, visits_of
from distmech.auction.problem import Problem
from distmech.core.arrays import Bools, Floats, Ints, offsets, owners, spans, sum_by
from distmech.core.tolerances import FINEST_PLAN_GAP, PLAN_ROUNDING, PLAN_TIE
from distmech.optimize.milp import BranchDecision
from distmech.runtime.dispatcher import AgentTask

_PAIRS_IN_A_BATCH = 40_000
"""Enough to spread the cost of a call into NumPy, while one step's arrays stay in the processor's cache."""
_FEWEST_LINKS, _LINKS_PER_MODEL = 30, 5
"""With so many linking constraints, in all and for each model, the whole program is quicker than column generation."""
_TINY_WHOLE, _SMALL_WHOLE, _LARGEST_WHOLE = 5_000, 20_000, 1_000_000
"""The pairs times the steps of a whole program that takes a moment, of one that takes seconds, and of the largest."""
_MANY_LINKS = 150
"""A master with this many is too slow to be worth the last digits of a dispatcher's prices."""


def commit_fleet(fleet: Fleet) -> CommittedBid:
    """What all its agents could take in one step sets the unit of each linking constraint."""
    per_step, consumed = fleet.stages.largest_amounts
    most = np.append(np.tile(per_step, fleet.stages.horizon), consumed) * fleet.start.sum()
    uses = {name: most[at : at + 1] for at, name in enumerate(fleet.resources[: len(most)]) if most[at]}
    needs = [dict(zip(fleet.resources[len(most) :], bundle, strict=True)) for bundle in fleet.options[1:].tolist()]
    return CommittedBid(fleet_oracles, fleet, Requirements(needs, uses), pays=fleet.pays)


def fleet_oracles(models: Mapping[int, Fleet], context: OracleContext) -> list[FleetOracle]:
    groups: dict[Stages, dict[int, Fleet]] = {}
    for number, fleet in models.items():
        groups.setdefault(fleet.stages, {})[number] = fleet
    return [FleetOracle(group, context) for group in groups.values()]


class FleetOracle(MixingOracle):
    """An outcome's `policy` is the fleet's expected visits, by step, rank and state.

    The quantities to branch on say whether an agent holds each of its bundles.
    """

    host = HostedFleets
    finest_gap = FINEST_PLAN_GAP
    is_smooth = True

    def __init__(self, models: Mapping[int, Fleet], context: OracleContext) -> None:
        self.members, self._fleets = np.array(list(models)), models
        self._linking, self._dispatcher, self._plans = context.linking, context.dispatcher, FleetPlans()
        example = next(iter(models.values()))
        self._stages = example.stages
        links = np.array([context.linking.index[name] for name in example.resources], np.intp)
        self._links, self._held_links = np.split(links, [len(links) - example.options.shape[1]])
        counts = np.array([len(fleet.options) for fleet in models.values()])
        self._first_part = offsets(counts)
        self._batches = {}
        for run in self._runs(self.members, counts, self._dispatcher.pool.size, self._dispatcher.roster.behaviours):
            options = spans(0 * run, counts[run])
            self._batches[int(self.members[run[0]])] = self._batch(self.members[run].repeat(counts[run]), options)
        self._held = np.vstack([batch.held for batch in self._batches.values()])
        self.demand = np.zeros(len(context.linking.supply))
        per_step, consumed = self._stages.largest_amounts
        self.demand[self._links[np.append(np.tile(per_step, self._stages.horizon), consumed) > 0]] = np.inf
        most_held = np.maximum.reduceat(self._held, self._first_part[:-1]).sum(axis=0)
        self.demand[self._held_links] = most_held / context.linking.unit[self._held_links]
        self.enumerable = not most_held.any()
        self.most = np.full(len(models), np.inf)
        least = np.concatenate([_least_rewards(batch) for batch in self._batches.values()])
        self.least_rewards = least[self._first_part[1:] - 1]
        self._last: tuple[Floats, Floats] | None = None
        """The prices of the last round, and its bounds by part."""
        blocks, used = sum(len(fleet.blocks) for fleet in models.values()), int(np.count_nonzero(self.demand))
        size = sum(_size(batch) for batch in self._batches.values())
        is_alone = len(models) == len(self._dispatcher.roster.names) and self.enumerable
        is_long = is_alone and used >= _FEWEST_LINKS and (used >= _LINKS_PER_MODEL * blocks or size <= _TINY_WHOLE)
        self._has_whole = is_long and size <= (_SMALL_WHOLE if example.prices_only else _LARGEST_WHOLE)
        self.prices_only = is_alone and example.prices_only and used >= _MANY_LINKS and not self._has_whole

    def models(self, agents: Ints) -> dict[int, FleetBatch]:
        """Fresh copies, which carry nothing that the auctioneer has worked out."""
        return {key: replace(batch) for key, batch in self._batches.items() if np.isin(batch.fleets, agents).any()}

    def release(self) -> None:
        self._dispatcher.release(self)

    def lowest_value(self, pool: ColumnPool) -> float:
        stages = self._stages
        worst = min(float(stage.reward[stage.reward > -np.inf].min(initial=0)) for stage in set(stages.steps))
        agents = sum(float(fleet.start.sum()) for fleet in self._fleets.values())
        return agents * (stages.horizon * worst + float(stages.final.min(initial=0)))

    def open(self) -> Columns:
        threshold, is_empty = np.full(len(self.members), -np.inf), np.asarray(~self._held.any(axis=1))
        with self._dispatcher.monitor.unstoppable():
            return self._solve(np.zeros(len(self.demand)), threshold, is_empty, free_only=True)[0]

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        found, upper_bound = [Columns.none(prices.shape[1])], np.full(threshold.shape, np.inf)
        allowed = self._allowed_parts(decisions)
        for problem in np.flatnonzero((threshold < np.inf).any(axis=0)).tolist():
            own, last = prices[problem], self._last
            is_known = last is not None and np.array_equal(last[0], own)
            if last is None or not is_known or (self._best(last[1], allowed) > threshold[:, problem]).any():
                columns, bounds = self._solve(own, threshold[:, problem], allowed)
                found.append(columns)
                self._last = last = own.copy(), bounds
            upper_bound[:, problem] = self._best(last[1], allowed)
            if not own.any():
                self.most = np.minimum(self.most, self._best(last[1], True))
        return Columns.join(found), upper_bound

    def guess(self, pool: ColumnPool, problem: Problem) -> Floats | None:
        if not self._has_whole:
            return None
        batch, solver = self._whole
        present = (batch.fleets != problem.absent).repeat(np.diff(batch.first_state)).astype(float)
        if (solved := solver.solve(present, problem.supply[self._links], self._dispatcher.monitor)) is None:
            return None
        prices, chances = np.zeros(len(self.demand)), policy_behind(solved[0])
        prices[self._links] = solved[1]
        # A state that is reached too rarely for the solver to see still needs an action.
        best, _ = batch.stages.best_policy(self._step_prices(prices))
        step, state = np.nonzero(chances.sum(axis=1) == 0)
        chances[step, best[step, state], state] = 1
        totals = batch.evaluation.totals(chances, batch.start)
        flows = np.split(visits_of(batch.stages, chances, batch.start), batch.first_state[1:-1], 2)
        plans = np.array([self._plans.add_flow(flow, batch.stages.rank_type) for flow in flows])
        choice = pool.add(Columns(self.members, self._bundles(totals.taken, batch.held), totals.value, plans))
        if problem.absent is not None:
            choice[problem.absent] = pool.empty[problem.absent]
        problem.propose(pool.columns, choice)
        return prices

    @cached_property
    def _whole(self) -> tuple[FleetBatch, WholeSolver]:
        batch, linking = self._batch(self.members, 0 * self.members), self._linking
        return batch, WholeSolver(batch.stages, batch.start, linking.supply[self._links], linking.unit[self._links])

    # Mixtures, and the bundles that keep them from being plans

    def mixed(self, columns: Columns, weights: Floats) -> Columns:
        plan, bundle = np.array([self._plans.mix(columns.plan.tolist(), weights.tolist())]), weights @ columns.bundle
        bundle[self._held_links] = columns.bundle[0, self._held_links]
        return Columns(columns.agent[:1], bundle[None], (weights @ columns.value)[None], plan)

    def families(self, agent: int) -> Ints:
        count = len(self._fleets[agent].options)
        return 1 + np.arange(count if count > 1 else 0)

    def fractional(self, columns: Columns, weights: Floats) -> Fractional | None:
        held = self._plans.options(columns.plan)
        if held.min() == held.max():
            return None
        options = np.unique(held)
        return Fractional(int(columns.agent[0]), options, sum_by(held, weights)[options] / weights.sum())

    def allows(self, columns: Columns, path: Path) -> Bools:
        return _keep_to(self._plans.options(columns.plan), path)

    def agreeing(self, column: Columns) -> Path:
        if len(self._fleets[int(column.agent[0])].options) == 1:
            return ()
        return (BranchDecision(int(self._plans.options(column.plan)[0]), 0, True),)

    # From columns to policies

    def evaluate(self, columns: Columns) -> Evaluated:
        values, bundles, magnitudes, errors = [], [], [], []
        for batch, visits in self._visits(columns):
            totals = batch.evaluation.totals(policy_behind(visits), batch.start)
            values.append(totals.value)
            bundles.append(self._bundles(totals.taken, _most_needed(batch, visits)))
            magnitudes.append(totals.magnitude)
            errors.append(batch.evaluation.rounding * totals.magnitude)
        evaluated = replace(columns, bundle=np.vstack(bundles), value=np.concatenate(values))
        return Evaluated(evaluated, np.concatenate(magnitudes), np.concatenate(errors))

    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        visits = [own for batch, all_ in self._visits(columns) for own in np.split(all_, batch.first_state[1:-1], 2)]
        bundles = map(self._linking.named, columns.bundle)
        return [
            AgentOutcome(value=value, payment=None, bundle=bundle, policy=own)
            for value, bundle, own in zip(columns.value.tolist(), bundles, visits, strict=True)
        ]

    # One round

    def _allowed_parts(self, decisions: Decisions) -> Bools:
        allowed = np.ones(self._first_part[-1], bool)
        for agent in decisions.own.keys() & self._fleets.keys():
            first, count = self._first_part[self.members.searchsorted(agent)], len(self._fleets[agent].options)
            allowed[first : first + count] = _keep_to(np.arange(count), decisions.own[agent])
        return allowed

    def _best(self, by_part: Floats, allowed: Bools | bool) -> Floats:
        return np.maximum.reduceat(np.where(allowed, by_part, -np.inf), self._first_part[:-1])

    def _solve(
        self, prices: Floats, threshold: Floats, allowed: Bools, *, free_only: bool = False
    ) -> tuple[Columns, Floats]:
        """Each fleet's best allowed plan, if that is above its threshold, and a bound on the surplus of every part."""
        unit_prices, step_prices = prices / self._linking.unit, self._step_prices(prices)
        own, rent = unit_prices[self._links], self._held @ unit_prices[self._held_links]
        tasks = [self._task(FleetRequest(key, step_prices, free_only)) for key in self._batches]
        found, bounds = [], []
        for batch, (bound, policy, totals) in zip(self._batches.values(), self._dispatcher.run(tasks), strict=True):
            places = self.members.searchsorted(batch.fleets)
            parts = self._first_part[places] + batch.options
            surplus = totals.value - totals.taken @ own - rent[parts] - PLAN_TIE * totals.magnitude
            better = np.flatnonzero(allowed[parts] & (surplus > threshold[places]))
            better = better[leaders(places[better], surplus[better], 1)]
            fleets, options, first = batch.fleets.tolist(), batch.options.tolist(), batch.first_state.tolist()
            plans = [
                self._plans.add(fleets[at], options[at], policy[:, first[at] : first[at + 1]]) for at in better.tolist()
            ]
            bundles = self._bundles(totals.taken[better], batch.held[better])
            found.append(Columns(batch.fleets[better], bundles, totals.value[better], np.array(plans, np.intp)))
            bounds.append(bound)
        columns, bound = Columns.join(found), np.concatenate(bounds)
        self.work += len(columns)
        rounding = PLAN_ROUNDING * (rent + np.where(np.isfinite(bound), abs(bound), 0)) * (rent > 0)
        return columns, bound - rent + rounding

    def _step_prices(self, prices: Floats) -> StepPrices:
        own, stages = (prices / self._linking.unit)[self._links], self._stages
        per_step, consumables = np.split(own, [stages.horizon * stages.use.shape[1]])
        return StepPrices(per_step.reshape(stages.horizon, -1), consumables)

    def _task(self, request: FleetRequest) -> AgentTask[CheckedFleets]:
        batch = self._batches[request.batch]
        fleets = batch.fleets[batch.options == 0]

        def check(reply: FleetReply, strict: bool) -> CheckedFleets:
            checked = check_reply(batch, request, reply, strict)
            self._dispatcher.monitor.credit(batch.fleets)
            return checked

        return AgentTask(respond, self, fleets, lambda generation: request, check, _size(batch))

    def _bundles(self, taken: Floats, held: Floats) -> Floats:
        bundles = np.zeros((len(taken), len(self.demand)))
        bundles[:, self._links], bundles[:, self._held_links] = taken, held
        return bundles / self._linking.unit

    def _visits(self, columns: Columns) -> Iterator[tuple[FleetBatch, Floats]]:
        """The columns in batches, with a part for each, and the visits of those plans."""
        for run in self._runs(columns.agent, 1):
            fleets, plans = columns.agent[run], columns.plan[run]
            batch = self._batches.get(int(fleets[0]))
            if batch is None or batch.options.any() or not np.array_equal(batch.fleets, fleets):
                batch = self._batch(fleets, self._plans.options(plans))
            mixtures = [list(self._plans.parts(plan).items()) for plan in plans.tolist()]
            visits = np.zeros((batch.stages.horizon, batch.stages.width, batch.stages.states))
            for place in range(max(map(len, mixtures))):
                # A mixture that has run out of policies repeats its first, with no weight.
                parts = [each[place] if place < len(each) else (each[0][0], 0.0) for each in mixtures]
                policy = np.hstack([self._plans.policy(number) for number, _ in parts])
                weights = np.array([weight for _, weight in parts])
                for at, (number, weight) in enumerate(parts):
                    if number in self._plans.flows:
                        visits[:, :, batch.first_state[at] : batch.first_state[at + 1]] += (
                            weight * self._plans.flows[number]
                        )
                        weights[at] = 0
                visits += visits_of(batch.stages, policy, batch.start * weights.repeat(np.diff(batch.first_state)))
            yield batch, visits

    def _runs(self, fleets: Ints, parts: Ints | int, fewest: int = 0, apart: Collection[int] = ()) -> list[Ints]:
        """The places of the fleets, in runs of about equal size. One that runs code of its own stands `apart`."""
        sizes = self._stages.width * parts * np.array([len(self._fleets[fleet].start) for fleet in fleets.tolist()])
        ends = sizes.cumsum()
        count = max(fewest, -(-int(ends[-1]) // _PAIRS_IN_A_BATCH))
        run = (ends - sizes / 2) * count // ends[-1]
        is_apart = np.isin(fleets, list(apart))
        cuts = 1 + np.flatnonzero((run[1:] != run[:-1]) | is_apart[1:] | is_apart[:-1])
        return np.split(np.arange(len(fleets)), cuts)

    def _batch(self, numbers: Ints, options: Ints) -> FleetBatch:
        fleets = [self._fleets[number] for number in numbers.tolist()]
        held = np.array([fleet.options[option] for fleet, option in zip(fleets, options.tolist(), strict=True)])
        stages = self._stages.select(np.concatenate([fleet.blocks for fleet in fleets]))
        stages = stages.holding(held.repeat([len(fleet.blocks) for fleet in fleets], axis=0))
        starts = [fleet.start for fleet in fleets]
        return FleetBatch(numbers, options, held, stages, offsets(list(map(len, starts))), np.concatenate(starts))


def _size(batch: FleetBatch) -> int:
    return batch.stages.horizon * batch.stages.width * batch.stages.states


def _keep_to(options: Ints, path: Path) -> Bools:
    keeps = np.ones(len(options), bool)
    for option, _, is_held in path:
        keeps &= (options == option) == is_held
    return keeps


def _most_needed(batch: FleetBatch, visits: Floats) -> Floats:
    """Part × held resource. A plan may need less than the bundle that it was found with."""
    needs, most = batch.stages.needs, np.zeros(batch.held.shape)
    pair = owners(needs.indptr)
    taken = visits.any(axis=0).ravel()[pair]
    part = owners(batch.first_state)[pair % batch.stages.states]
    np.maximum.at(most, (part[taken], needs.indices[taken]), needs.data[taken])
    return most


def _least_rewards(batch: FleetBatch) -> Floats:
    stages = batch.stages
    sizes = abs(np.vstack([stages.final, *(stage.reward.reshape(stages.width, -1) for stage in set(stages.steps))]))
    least = np.minimum.reduceat(np.where(sizes > 0, sizes, np.inf).min(axis=0), batch.first_state[:-1])
    return np.where(least < np.inf, least, 0)

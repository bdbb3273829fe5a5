"""The oracle of fleets. At given prices each agent is a plain MDP, and any mixture of a fleet's plans is a plan."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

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
from distmech.auction.columns import ColumnPool, Columns
from distmech.auction.decisions import Decisions
from distmech.auction.instance import CommittedBid, OracleContext
from distmech.auction.linking import Requirements
from distmech.auction.model import AgentOutcome
from distmech.auction.oracle import Effort, Evaluated, MixingOracle
from distmech.auction.periods.stages import StepPrices
from distmech.auction.periods.totals import policy_behind, visits_of
from distmech.core.arrays import Floats, Ints, offsets
from distmech.core.tolerances import FINEST_PLAN_GAP, PLAN_TIE
from distmech.runtime.dispatcher import AgentTask

_PAIRS_IN_A_BATCH = 40_000
"""Enough to spread the cost of a call into NumPy, while one step's arrays stay in the processor's cache."""


def commit_fleet(fleet: Fleet) -> CommittedBid:
    """What all its agents could take in one step sets the unit of each linking constraint."""
    per_step, consumed = fleet.stages.largest_amounts
    most = np.append(np.tile(per_step, fleet.stages.horizon), consumed) * fleet.start.sum()
    uses = {name: most[at : at + 1] for at, name in enumerate(fleet.resources) if most[at]}
    return CommittedBid(fleet_oracles, fleet, Requirements((), uses), pays=fleet.pays)


def fleet_oracles(models: Mapping[int, Fleet], context: OracleContext) -> list[FleetOracle]:
    return [FleetOracle(models, context)]


class FleetOracle(MixingOracle):
    """An outcome's `policy` is the fleet's expected visits, by step, rank and state."""

    host = HostedFleets
    finest_gap = FINEST_PLAN_GAP
    is_smooth = True

    def __init__(self, models: Mapping[int, Fleet], context: OracleContext) -> None:
        self.members, self._fleets = np.array(list(models)), models
        self._linking, self._dispatcher, self._plans = context.linking, context.dispatcher, FleetPlans()
        example = next(iter(models.values()))
        self._stages = example.stages
        self._links = np.array([context.linking.index[name] for name in example.resources], np.intp)
        runs = self._runs(self.members, self._dispatcher.pool.size, self._dispatcher.roster.behaviours)
        self._batches = {int(run[0]): self._batch(run) for run in runs}
        self.demand = np.zeros(len(context.linking.supply))
        per_step, consumed = self._stages.largest_amounts
        self.demand[self._links[np.append(np.tile(per_step, self._stages.horizon), consumed) > 0]] = np.inf
        self.most = np.full(len(models), np.inf)
        self.least_rewards = np.concatenate([_least_rewards(batch) for batch in self._batches.values()])
        self._last: tuple[Floats, Floats] | None = None
        """The prices of the last round with every fleet, and its bounds."""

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
        with self._dispatcher.monitor.unstoppable():
            return self._solve(np.zeros(len(self.demand)), np.full(len(self.members), -np.inf), free_only=True)[0]

    def price(self, prices: Floats, threshold: Floats, decisions: Decisions, effort: Effort) -> tuple[Columns, Floats]:
        found, upper_bound = [Columns.none(prices.shape[1])], np.full(threshold.shape, np.inf)
        for problem in np.flatnonzero((threshold < np.inf).any(axis=0)).tolist():
            own, last = prices[problem], self._last
            if last and np.array_equal(last[0], own) and (last[1] <= threshold[:, problem]).all():
                upper_bound[:, problem] = last[1]
                continue
            columns, bound = self._solve(own, threshold[:, problem])
            found.append(columns)
            upper_bound[:, problem], self._last = bound, (own.copy(), bound)
            if not own.any():
                self.most = np.minimum(self.most, bound)
        return Columns.join(found), upper_bound

    def mixed(self, columns: Columns, weights: Floats) -> Columns:
        plan = np.array([self._plans.mix(columns.plan.tolist(), weights.tolist())])
        return Columns(columns.agent[:1], (weights @ columns.bundle)[None], (weights @ columns.value)[None], plan)

    def evaluate(self, columns: Columns) -> Evaluated:
        values, taken, magnitudes, errors = [], [], [], []
        for batch, visits in self._visits(columns):
            totals = batch.evaluation.totals(policy_behind(visits), batch.start)
            values.append(totals.value)
            taken.append(totals.taken)
            magnitudes.append(totals.magnitude)
            errors.append(batch.evaluation.rounding * totals.magnitude)
        evaluated = replace(columns, bundle=self._bundles(np.vstack(taken)), value=np.concatenate(values))
        return Evaluated(evaluated, np.concatenate(magnitudes), np.concatenate(errors))

    def outcomes(self, columns: Columns, unsold: Floats) -> list[AgentOutcome]:
        visits = [own for batch, all_ in self._visits(columns) for own in np.split(all_, batch.first_state[1:-1], 2)]
        bundles = map(self._linking.named, columns.bundle)
        return [
            AgentOutcome(value=value, payment=None, bundle=bundle, use=bundle, policy=own)
            for value, bundle, own in zip(columns.value.tolist(), bundles, visits, strict=True)
        ]

    def _solve(self, prices: Floats, threshold: Floats, *, free_only: bool = False) -> tuple[Columns, Floats]:
        """The best plans that are above their thresholds, and every fleet's bound."""
        own, stages = (prices / self._linking.unit)[self._links], self._stages
        per_step, consumables = np.split(own, [stages.horizon * stages.use.shape[1]])
        step_prices = StepPrices(per_step.reshape(stages.horizon, -1), consumables)
        tasks = [self._task(FleetRequest(key, step_prices, free_only)) for key in self._batches]
        found, bounds = [], []
        for batch, (bound, policy, totals) in zip(self._batches.values(), self._dispatcher.run(tasks), strict=True):
            surplus = totals.value - totals.taken @ own - PLAN_TIE * totals.magnitude
            better = np.flatnonzero(surplus > threshold[self.members.searchsorted(batch.fleets)])
            fleets, first = batch.fleets.tolist(), batch.first_state.tolist()
            plans = [self._plans.add(fleets[at], policy[:, first[at] : first[at + 1]]) for at in better.tolist()]
            bundles = self._bundles(totals.taken[better])
            found.append(Columns(batch.fleets[better], bundles, totals.value[better], np.array(plans, np.intp)))
            bounds.append(bound)
        columns = Columns.join(found)
        self.work += len(columns)
        return columns, np.concatenate(bounds)

    def _task(self, request: FleetRequest) -> AgentTask[CheckedFleets]:
        batch = self._batches[request.batch]

        def check(reply: FleetReply, strict: bool) -> CheckedFleets:
            checked = check_reply(batch, request, reply, strict)
            self._dispatcher.monitor.credit(batch.fleets)
            return checked

        size = float(batch.stages.horizon * batch.stages.width * batch.stages.states)
        return AgentTask(respond, self, batch.fleets, lambda generation: request, check, size)

    def _bundles(self, taken: Floats) -> Floats:
        bundles = np.zeros((len(taken), len(self.demand)))
        bundles[:, self._links] = taken / self._linking.unit[self._links]
        return bundles

    def _visits(self, columns: Columns) -> Iterator[tuple[FleetBatch, Floats]]:
        """The columns' fleets in batches, each with the visits of those plans."""
        plans = iter(columns.plan.tolist())
        for run in self._runs(columns.agent):
            known = self._batches.get(int(run[0]))
            batch = known if known is not None and np.array_equal(known.fleets, run) else self._batch(run)
            mixtures = [list(self._plans.parts(plan).items()) for plan in itertools.islice(plans, len(run))]
            visits = np.zeros((batch.stages.horizon, batch.stages.width, batch.stages.states))
            for place in range(max(map(len, mixtures))):
                # A mixture that has run out of policies repeats its first, with no weight.
                parts = [each[place] if place < len(each) else (each[0][0], 0.0) for each in mixtures]
                policy = np.hstack([self._plans.policy(number) for number, _ in parts])
                weights = np.repeat([weight for _, weight in parts], np.diff(batch.first_state))
                visits += visits_of(batch.stages, policy, batch.start * weights)
            yield batch, visits

    def _runs(self, fleets: Ints, fewest: int = 0, apart: Collection[int] = ()) -> list[Ints]:
        """The fleets in runs of about equal size. One that runs code of its own stands `apart`."""
        sizes = self._stages.width * np.array([len(self._fleets[fleet].start) for fleet in fleets.tolist()])
        ends = sizes.cumsum()
        count = max(fewest, -(-int(ends[-1]) // _PAIRS_IN_A_BATCH))
        run = (ends - sizes / 2) * count // ends[-1]
        is_apart = np.isin(fleets, list(apart))
        return np.split(fleets, 1 + np.flatnonzero((run[1:] != run[:-1]) | is_apart[1:] | is_apart[:-1]))

    def _batch(self, numbers: Ints) -> FleetBatch:
        fleets = [self._fleets[number] for number in numbers.tolist()]
        stages = self._stages.select(np.concatenate([fleet.blocks for fleet in fleets]))
        starts = [fleet.start for fleet in fleets]
        return FleetBatch(numbers, stages, offsets(list(map(len, starts))), np.concatenate(starts))


def _least_rewards(batch: FleetBatch) -> Floats:
    stages = batch.stages
    sizes = abs(np.vstack([stages.final, *(stage.reward.reshape(stages.width, -1) for stage in set(stages.steps))]))
    least = np.minimum.reduceat(np.where(sizes > 0, sizes, np.inf).min(axis=0), batch.first_state[:-1])
    return np.where(least < np.inf, least, 0)

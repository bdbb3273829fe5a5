"""A fleet's pricing problem: the agent actor's answer, and the auctioneer's check of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distmech.auction.periods.stages import Ranks, Stages, StepPrices
from distmech.auction.periods.totals import ExpectedTotals, PolicyEvaluation
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import LP_DUALITY
from distmech.optimize.certificate import Condition, require, require_array
from distmech.optimize.program import Infeasible, PrimalDual
from distmech.runtime.fault_injection import Change, Solve


@dataclass(frozen=True, eq=False)
class FleetBatch:
    """Fleets that are solved in one pass, each once for every bundle that it may hold.

    `first_state` says where each of these parts begins in the `stages`.
    """

    fleets: Ints
    """By part, the fleet's number in the auction."""
    options: Ints
    """By part, which of the fleet's bundles it holds."""
    held: Floats
    """Part × held resource."""
    stages: Stages
    first_state: Ints
    start: Floats

    @cached_property
    def evaluation(self) -> PolicyEvaluation:
        return PolicyEvaluation(self.stages, self.first_state)

    def worth(self, values: Floats) -> tuple[Floats, Floats]:
        """For each part, what its start is worth under these values, and the size of the terms in that."""
        terms = self.start * np.where(self.start > 0, self.stages.on_arrival(values), 0)
        return self.evaluation.summed(terms), self.evaluation.summed(abs(terms))


@dataclass(frozen=True)
class FleetRequest:
    """Solve a batch, which goes by the number of its first fleet, at these prices or without any resources."""

    batch: int
    prices: StepPrices
    free_only: bool = False

    def stages(self, batch: FleetBatch) -> Stages:
        stages = batch.stages
        if not self.free_only:
            return stages
        return stages.without((np.diff(stages.use.indptr) > 0) | (np.diff(stages.consumed.indptr) > 0))

    def skipping(self, solve: Solve, hosted: HostedFleets) -> Any:
        return solve(hosted, replace(self, free_only=True))


@dataclass(frozen=True)
class FleetReply:
    """The primal solution is a policy, which stands for its flow. The dual one is a value function for each step, with
    zero for a dead end."""

    claim: PrimalDual | Infeasible

    def tampered(self, change: Change) -> object:
        return replace(self, claim=change(self.claim))


class HostedFleets:
    """The agent actor's side. Backward induction needs no warm start, so it keeps only the models."""

    def __init__(self) -> None:
        self.batches: dict[int, FleetBatch] = {}
        self._living: set[int] = set()

    def admit(self, agents: Ints, models: Mapping[int, FleetBatch]) -> None:
        self._living.update(agents.tolist())
        self.batches.update(models)

    def dismiss(self, agents: Ints) -> None:
        self._living.difference_update(agents.tolist())
        self.batches = {key: each for key, each in self.batches.items() if self._living & set(each.fleets.tolist())}


class CheckedFleets(NamedTuple):
    """What a reply proves: for each part a bound on its surplus before held resources, and what the policy really earns
    and takes."""

    bound: Floats
    policy: Ranks
    totals: ExpectedTotals


def respond(hosted: HostedFleets, request: FleetRequest) -> FleetReply:
    policy, values = request.stages(hosted.batches[request.batch]).best_policy(request.prices)
    values[values == -np.inf] = 0
    primal: Any = policy.ravel()
    return FleetReply(PrimalDual(primal, values.ravel()))


def check_reply(batch: FleetBatch, request: FleetRequest, reply: FleetReply, strict: bool) -> CheckedFleets:
    """Without cycles, testing a dual solution against every pair takes a whole backward pass. So the auctioneer
    carries the least feasible values along, rounded upwards, and those give the bound."""
    require(type(reply) is FleetReply, Condition.SHAPE)
    require(not isinstance(reply.claim, Infeasible), Condition.RAY)
    require(isinstance(reply.claim, PrimalDual), Condition.SHAPE)
    assert isinstance(reply.claim, PrimalDual)
    stages, primal, dual = request.stages(batch), reply.claim.primal, reply.claim.dual
    require_array(primal, stages.rank_type.type, (stages.horizon * stages.states,))
    require_array(dual, np.float64, ((stages.horizon + 1) * stages.states,))
    require(primal.max() < stages.width, Condition.PRIMAL)
    policy: Any = primal.reshape(stages.horizon, -1)
    claimed = dual.reshape(stages.horizon + 1, -1)

    evaluation = batch.evaluation if stages is batch.stages else PolicyEvaluation(stages, batch.first_state)
    totals, least = evaluation.totals(policy, batch.start), stages.backward(request.prices, stages.rounding)
    bound, size = batch.worth(least)
    has_plan = bound > -np.inf
    if strict:
        require((totals.value[has_plan] > -np.inf).all(), Condition.PRIMAL)
        require(_is_feasible(stages, claimed, least), Condition.DUAL)
        paid = totals.taken @ np.append(request.prices.per_step, request.prices.consumables)
        # With both feasible, the duality gap is the sum of every pair's visits times its slack.
        gap = batch.worth(claimed)[0] - np.where(has_plan, totals.value - paid, 0)
        require((abs(gap) <= LP_DUALITY * (totals.magnitude + abs(paid)))[has_plan].all(), Condition.SLACKNESS)
    return CheckedFleets(bound + evaluation.rounding * np.where(has_plan, size, 0), policy, totals)


def _is_feasible(stages: Stages, claimed: Floats, least: Floats) -> bool:
    """A value may be what is left when large terms cancel, so the room goes by the largest in its block."""
    shortfall = (least - claimed).max(axis=0)
    size = np.maximum(claimed.max(axis=0), -claimed.min(axis=0))
    for stage in set(stages.steps):
        size = np.maximum(size, stage.reward_size.reshape(stages.width, -1).max(axis=0))
    by_block = np.maximum.reduceat(size, stages.first_state[:-1])
    return bool((shortfall <= LP_DUALITY * by_block[stages.state_block]).all())

"""Variants of an auction, with other supplies or without an agent, each solved as an auction of its own.

That serves every auction. `SharedSearch` is the faster way for those whose columns prove their optimum. Values are
rewards here, also where the user's are costs.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distmech.auction import solve
from distmech.auction.linking import actions_named
from distmech.auction.model import AgentOutcome, Auction, Supply
from distmech.auction.periods.ordinary import ordinary_resources
from distmech.auction.reserves import unsold_value
from distmech.core.arrays import Floats
from distmech.core.gate import Claim, Evidence, certify
from distmech.core.options import Options
from distmech.core.result import Progress, Status
from distmech.runtime import Control, Pool
from distmech.runtime.monitor import Monitor


class Variant(NamedTuple):
    """The auction with these supplies in place of its own, and without the `absent` agent."""

    supplies: Mapping[str, Supply] = {}
    absent: str | None = None


@dataclass(frozen=True)
class VariantSolution:
    """`value` is None if no allocation was found."""

    status: Status
    value: float | None
    bound: float | None
    reason: str | None
    value_error: float | None = None
    values: Mapping[str, float] = field(default_factory=dict)
    """By agent."""

    @staticmethod
    def of(claim: Claim, values: Mapping[str, float] | None) -> VariantSolution:
        value = None if values is None else claim["value"]
        return VariantSolution(claim["status"], value, claim["bound"], claim["reason"], values=values or {})

    @property
    def is_proved(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)

    @property
    def open_gap(self) -> float:
        """How far the optimum may lie from the value."""
        return math.inf if self.bound is None or self.value is None else abs(self.bound - self.value)


class Rivalry(NamedTuple):
    """A bundle that a loser could have, its `value` to that agent, and the best that the `others` do without it."""

    bundle: Mapping[str, float]
    value: float
    others: VariantSolution
    is_nearest: bool = False


class NoBundle(NamedTuple):
    """No bundle was found that would add to a loser's worth. Unless there is a `doubt`, there is none."""

    doubt: str | None = None


class StepCounter:
    """A `Control` that reports how many variants are solved, in place of each one's own progress."""

    def __init__(self, control: Control) -> None:
        self._control, self.done, self.total = control, 0, 0

    def interrupted(self) -> bool:
        return self._control.interrupted()

    def report(self, progress: Progress) -> None:
        self._control.report(Progress(phase="solving", seconds=progress.seconds, done=self.done, total=self.total))


class VariantSolver:
    """The time limit is for all the variants together. Each gets an equal share of what is left for those
    `expected`."""

    def __init__(self, pool: Pool, control: Control, auction: Auction, options: Options, expected: int) -> None:
        self.pool, self.auction, self.options = pool, auction, options
        self.counter = StepCounter(control)
        self.counter.total = expected
        self.monitor = Monitor(self.counter, options.time_limit)
        self._shares = 1
        """How many shares of the time a variant gets. It doubles whenever that was too short for any answer."""

    def suggest(self, bundles: Mapping[str, Mapping[str, float]]) -> None:
        """An allocation of the auction itself, which a search may start from."""

    def aim_for_payments(self) -> None:
        """From now on solve as closely as payments need, if that is cheap, so that a rich agent blurs no poor one."""

    def solve(self, variants: Sequence[Variant]) -> list[VariantSolution]:
        solutions = []
        for variant in variants:
            solutions.append(self.solved_apart(variant))
            self.counter.done += 1
        return solutions

    def solved_apart(self, variant: Variant) -> VariantSolution:
        auction = self.auction
        agents = {name: agent for name, agent in auction.agents.items() if name != variant.absent}
        if self.monitor.stop:
            return self.unsolved()
        if variant.absent in actions_named(auction.rules):
            return self.unsolved("a rule names it, and this auction cannot be solved again without it")
        if not agents:
            return self._all_unsold(variant)
        return self._held(replace(with_supplies(auction, variant.supplies), agents=agents))[0]

    def nearest_bundle(self, name: str, own: float) -> Rivalry | NoBundle:
        """For a loser whose value is `own`. This one takes the bundle that the agent would with no rivals or
        reserves."""
        auction = self.auction
        if name in actions_named(auction.rules):
            return NoBundle("a rule names it")
        if self.monitor.stop:
            return NoBundle(str(self.monitor.stop))
        free = {key: replace(each, reserve=0.0) for key, each in auction.resources.items()}
        alone, outcomes = self._held(replace(auction, resources=free, agents={name: auction.agents[name]}, rules=()))
        if not (outcomes and any(outcomes[name].bundle.values()) and outcomes[name].value > own):
            self.counter.done += 1
            return NoBundle(alone.reason)
        outcome = outcomes[name]
        (others,) = self.solve([Variant(self._left_by(outcome), name)])
        return Rivalry(outcome.bundle, outcome.value, others)

    def seconds_for(self, variants: int) -> float:
        """The share of the time left that so many variants may take."""
        waiting = max(self.counter.total - self.counter.done, variants, 1)
        return max(self.monitor.seconds_left, 0.0) * variants / waiting

    def unsolved(self, obstacle: str | None = None) -> VariantSolution:
        evidence = Evidence(value=None, error=math.inf, magnitude=0, bound=math.inf, stop=self.monitor.stop)
        return VariantSolution.of(certify(replace(evidence, obstacle=obstacle), self.options.gap), None)

    def _held(self, auction: Auction) -> tuple[VariantSolution, Mapping[str, AgentOutcome]]:
        seconds = self.seconds_for(self._shares)
        options = replace(self.options, time_limit=seconds if seconds < math.inf else None)
        result = solve.run_auction(self.pool, self.counter, solve.before(auction, options), options)
        values = {name: outcome.value for name, outcome in result.agents.items()}
        value = result.value if values else None
        if result.status is Status.FEASIBLE and not values:
            self._shares *= 2
        solution = VariantSolution(result.status, value, result.bound, result.reason, result.value_error, values)
        return solution, result.agents

    def _all_unsold(self, variant: Variant) -> VariantSolution:
        value = unsold_value(ordinary_resources(with_supplies(self.auction, variant.supplies)), [])
        evidence = Evidence(value=value, error=0.0, magnitude=value, bound=value)
        return VariantSolution.of(certify(evidence, self.options.gap), {})

    def _left_by(self, outcome: AgentOutcome) -> dict[str, Supply]:
        left = {}
        for name, amount in outcome.bundle.items():
            taken = np.array(outcome.schedule.get(name, amount))
            left[name] = changed_supply(self.auction.resources[name].supply, -taken)
        return left


def with_supplies(auction: Auction, supplies: Mapping[str, Supply]) -> Auction:
    """The agents are not checked again, as no supply can make one invalid."""
    changed = {name: replace(auction.resources[name], supply=supply) for name, supply in supplies.items()}
    other = copy.copy(auction)
    object.__setattr__(other, "resources", {**auction.resources, **changed})
    return other


def changed_supply(supply: Supply, change: float | Floats) -> Supply:
    """A supply, or one for each step, that goes no lower than zero."""
    changed = np.maximum(np.add(supply, change), 0.0)
    return tuple(changed.tolist()) if changed.ndim else float(changed)

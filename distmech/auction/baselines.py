"""The thesis's own three methods. Each hands whatever it leaves unproved to branch-and-price.

HiGHS's bound rests on its tolerances, which a huge penalty or a rare event defeats. So its answer only starts the
proof.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from distmech.auction.agents.held.oracle import held_oracles_of, models_of, rows_for
from distmech.auction.branch_and_price import BranchAndPrice
from distmech.auction.columns import leaders
from distmech.auction.compact import CompactModel, CompactSearch
from distmech.auction.linking import LinkingConstraints
from distmech.auction.model import Agent
from distmech.auction.packing import Packing, distinct
from distmech.auction.pricing import Pricing
from distmech.auction.problem import Problem, rounded
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.highs import solve_integer
from distmech.optimize.milp import Box, Branching, Relaxed

MOST_BUNDLES = 250_000
MOST_BUNDLE_STATES = 25_000_000
_HIGHS_SHARE = 0.8
"""Of the time that is left. The rest is for a bound."""


class Compact(BranchAndPrice):
    """Dolgov 2006, section 3.1.3, to the letter: branch-and-bound on the MILP, with the actors solving its
    relaxations."""

    def __init__(self, pricing: Pricing) -> None:
        super().__init__(pricing)
        self.model = _compact_model(pricing, "compact")

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            if self.model.bounding:
                compact = CompactSearch(self.model, self.pricing.dispatcher, problem)
                problem.search = compact.search if self.model.has_stable_nodes else None
                problem.proved = partial(getattr, compact.search, "bound")
                compact.run()
            if problem.solved:
                self.pricing.monitor.done += problem.settles
            else:
                problem.known, problem.search = min(problem.known, problem.proved()), None
                super().solve([problem])


class Central(BranchAndPrice):
    """Dolgov 2006, section 3.1.2: the allocation MILP, handed to HiGHS in one piece."""

    def __init__(self, pricing: Pricing) -> None:
        super().__init__(pricing)
        self._model = _compact_model(pricing, "central")
        self._model.require_complete()

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            _bound_roughly(problem, self.pricing)
            branching = self._model.branching(problem, complete=True)
            _hand_to_highs(self.pricing, problem, branching, partial(branching.read, from_highs=True))
            super().solve([problem])


class Flat(BranchAndPrice):
    """Dolgov 2006, section 3.1.1: every agent values every bundle, and HiGHS chooses the winners among those bids."""

    def __init__(self, pricing: Pricing) -> None:
        super().__init__(pricing)
        models = models_of(pricing)
        self._amounts = [_amounts(agent, pricing.linking) for agent in models]
        counts = [math.prod(map(len, amounts)) for amounts in self._amounts]
        states = sum(count * _states(agent) for count, agent in zip(counts, models, strict=True))
        if sum(counts) > MOST_BUNDLES or states > MOST_BUNDLE_STATES:
            raise TooLargeError(
                f"the method 'flat' would value {_about(sum(counts))} bundles, in MDPs with {_about(states)} states in "
                f"all; its limits are {MOST_BUNDLES:,} and {MOST_BUNDLE_STATES:,}. Use 'decomposed', the default"
            )
        self._rows: Ints | None = None

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            _bound_roughly(problem, self.pricing)
        if self._rows is None:
            self._rows = self._value_every_bundle()
        for problem in problems:
            self._choose_winners(problem, self._rows)
            super().solve([problem])

    def _value_every_bundle(self) -> Ints:
        agents, bundles = [], []
        for oracle in held_oracles_of(self.pricing):
            for place, agent in enumerate(oracle.members.tolist()):
                every = np.array(list(itertools.product(*self._amounts[agent])), float)
                bundles.append(every[(oracle.bids.room(np.full(len(every), place), every) >= 0).all(axis=1)])
                agents.append(np.full(len(bundles[-1]), agent))
        rows = rows_for(self.pricing, np.concatenate(agents), np.concatenate(bundles))
        columns = self.pricing.pool.columns[rows]
        return rows[leaders(columns.agent * len(rows) + distinct(columns.bundle)[1], columns.value, 1)]

    def _choose_winners(self, problem: Problem, rows: Ints) -> None:
        pool = self.pricing.pool
        rows = rows[pool.columns.agent[rows] != problem.absent]

        def found(chosen: Ints, weights: Floats) -> None:
            problem.propose(pool.columns, rounded(pool.columns, problem.supply, pool.empty, rows[chosen], weights))

        _hand_to_highs(self.pricing, problem, Packing(pool.columns[rows], problem.supply).reporting(found))


def _compact_model(pricing: Pricing, method: str) -> CompactModel:
    if (model := pricing.oracles[0].compact_model(pricing)) is None:
        raise InputError(
            f"the method {quoted(method)} needs every agent's program, and one has none; use 'decomposed', the default"
        )
    return model


def _hand_to_highs(
    pricing: Pricing, problem: Problem, branching: Branching, read: Callable[[Box, Relaxed], Relaxed] | None = None
) -> None:
    """Let HiGHS look for the best allocation, in most of the time that is left. `read` is given the answer first."""
    monitor, program = pricing.monitor, branching.program
    monitor.tick()
    seconds = _HIGHS_SHARE * monitor.seconds_left
    answer = solve_integer(program, gap=problem.incumbent.gap / 2, seconds=seconds, monitor=monitor)
    monitor.nodes += max(answer.nodes, 1)
    if answer.primal is not None:
        box = Box(program.lower, program.upper)
        relaxed = Relaxed(np.inf, answer.primal.clip(program.lower, program.upper))
        with monitor.finishing():
            primal = (read(box, relaxed) if read else relaxed).primal
            if primal is not None:
                branching.round(primal)


def _bound_roughly(problem: Problem, pricing: Pricing) -> None:
    """Until the proof begins, the only bound is what the agents could earn if nothing were scarce."""
    problem.known = min(problem.known, math.fsum(problem.counted(pricing.most)))


def _amounts(agent: Any, linking: LinkingConstraints) -> list[list[float]]:
    """For each resource, the amounts that are worth holding."""
    wanted: dict[str, set[float]] = {name: {0.0} for name in linking.names}
    for needs in agent._need_sets.values():
        for name, amount in needs.items():
            wanted[name].add(amount)
    return [
        sorted(amount / unit for amount in wanted[name] if amount / unit <= supply * SUPPLY_ROOM)
        for name, unit, supply in zip(linking.names, linking.unit, linking.supply, strict=True)
    ]


def _states(agent: Any) -> int:
    return len(agent.mdp.states if isinstance(agent, Agent) else agent.equations.right)


def _about(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"about 10^{round(math.log10(count))}"

"""The thesis's two baselines. Both hand an integer program to HiGHS for the allocation.

HiGHS's bound rests on its tolerances, which a huge penalty or a rare event defeats. So the decomposed method then
proves the answer, or improves it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from distmech.auction.agents.held.allocation_program import ItemBranching, blocks_of
from distmech.auction.agents.held.groups import AnyAgent
from distmech.auction.branch_and_price import Decomposed
from distmech.auction.catalogue import Catalogue
from distmech.auction.goods import Goods
from distmech.auction.model import Agent
from distmech.auction.packing import Packing, distinct
from distmech.auction.problem import Problem, Standing, rounded
from distmech.auction.terms import leaders
from distmech.core.arrays import Floats, Ints
from distmech.core.errors import InputError, TooLargeError, quoted
from distmech.core.tolerances import SUPPLY_ROOM
from distmech.optimize.highs import solve_integer
from distmech.optimize.milp import Box, Branching, Relaxed
from distmech.runtime.dispatcher import Dispatcher
from distmech.runtime.monitor import Monitor

MOST_BUNDLES = 250_000
MOST_BUNDLE_STATES = 25_000_000
_HIGHS_SHARE = 0.8
"""Of the time that is left. The rest is for a bound."""


class Central:
    """Dolgov 2006, section 3.1.2: the allocation MILP, solved in one piece."""

    def __init__(self, agents: Mapping[str, AnyAgent], goods: Goods, dispatcher: Dispatcher) -> None:
        self._prover = Decomposed(agents, goods, dispatcher)
        self.catalogue = self._prover.catalogue
        self._blocks = blocks_of(agents, goods, dispatcher.monitor)
        for name, block in zip(agents, self._blocks, strict=True):
            if not block.linked:
                raise InputError(
                    "an action that needs a resource lies on a loop that neither gains nor loses, so its use has no "
                    "limit and the method 'central' cannot be written down; use 'decomposed' or 'compact'",
                    f"agent {quoted(name)}",
                )

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            _bound_roughly(problem, self.catalogue)
            hand_over(problem, ItemBranching(self._blocks, self.catalogue, problem), self.catalogue.monitor)
            self._prover.solve([problem])


class Flat:
    """Dolgov 2006, section 3.1.1: every agent values every bundle, and the winners are chosen among those bids."""

    def __init__(self, agents: Mapping[str, AnyAgent], goods: Goods, dispatcher: Dispatcher) -> None:
        self._amounts = [_amounts(agent, goods) for agent in agents.values()]
        counts = [math.prod(map(len, amounts)) for amounts in self._amounts]
        states = sum(count * _states(agent) for count, agent in zip(counts, agents.values(), strict=True))
        if sum(counts) > MOST_BUNDLES or states > MOST_BUNDLE_STATES:
            raise TooLargeError(
                f"the method 'flat' would value {_about(sum(counts))} bundles, in MDPs with {_about(states)} states in "
                f"all; its limits are {MOST_BUNDLES:,} and {MOST_BUNDLE_STATES:,}. Use 'decomposed', the default"
            )
        self._prover = Decomposed(agents, goods, dispatcher)
        self.catalogue = self._prover.catalogue
        self._rows: Ints | None = None

    def solve(self, problems: list[Problem]) -> None:
        for problem in problems:
            _bound_roughly(problem, self.catalogue)
        if self._rows is None:
            self._rows = self._collect_bids()
        for problem in problems:
            self._solve(problem, self._rows)
            self._prover.solve([problem])

    def _collect_bids(self) -> Ints:
        catalogue, agents, bundles = self.catalogue, [], []
        for group in catalogue.groups:
            for member, agent in enumerate(group.members.tolist()):
                every = np.array(list(itertools.product(*self._amounts[agent])), float)
                bundles.append(every[(group.bids.room(np.full(len(every), member), every) >= 0).all(axis=1)])
                agents.append(np.full(len(bundles[-1]), agent))
        rows = catalogue.offers_for(np.concatenate(agents), np.concatenate(bundles))
        offers = catalogue.offers[rows]
        return rows[leaders(offers.agent * len(rows) + distinct(offers.bundle)[1], offers.value, 1)]

    def _solve(self, problem: Problem, rows: Ints) -> None:
        offers = self.catalogue.offers
        rows = rows[offers.agent[rows] != problem.absent]
        if not len(rows):
            return

        def found(chosen: Ints, weights: Floats) -> None:
            problem.propose(offers, rounded(offers, problem.supply, self.catalogue.empty, rows[chosen], weights))

        hand_over(problem, Packing(offers[rows], problem.supply).reporting(found), self.catalogue.monitor)


def hand_over(
    problem: Standing, branching: Branching, monitor: Monitor, read: Callable[[Box, Relaxed], Relaxed] | None = None
) -> None:
    """Let HiGHS look for the best allocation, in most of the time that is left. It proves nothing.

    `read` is given the answer first.
    """
    monitor.tick()
    program, goal = branching.program, problem.goal
    answer = solve_integer(program, gap=goal.gap / 2, seconds=_HIGHS_SHARE * monitor.seconds_left, monitor=monitor)
    monitor.nodes += max(answer.nodes, 1)
    if answer.primal is not None:
        box = Box(program.lower, program.upper)
        relaxed = Relaxed(np.inf, answer.primal.clip(program.lower, program.upper))
        with monitor.finishing():
            primal = (read(box, relaxed) if read else relaxed).primal
            if primal is not None:
                branching.round(primal)


def _bound_roughly(problem: Problem, catalogue: Catalogue) -> None:
    """Until the proof begins, the only bound is what the agents could earn if nothing were scarce."""
    problem.known = min(problem.known, math.fsum(catalogue.most[np.arange(catalogue.agents) != problem.absent]))


def _amounts(agent: AnyAgent, goods: Goods) -> list[list[float]]:
    """For each resource, the amounts that are worth holding."""
    wanted: dict[str, set[float]] = {name: {0.0} for name in goods.names}
    for needs in agent.needs.values():
        for name, amount in needs.items():
            wanted[name].add(amount)
    return [
        sorted(amount / unit for amount in wanted[name] if amount / unit <= supply * SUPPLY_ROOM)
        for name, unit, supply in zip(goods.names, goods.unit, goods.supply, strict=True)
    ]


def _states(agent: AnyAgent) -> int:
    return len(agent.mdp.states if isinstance(agent, Agent) else agent.equations.right)


def _about(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"about 10^{round(math.log10(count))}"

"""VCG payments (Dolgov 2006, 3.2): each winner pays what the others would gain if it held nothing."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.catalogue import Catalogue
from distmech.auction.packing import distinct
from distmech.auction.problem import Problem, improved
from distmech.core.arrays import Floats, Ints
from distmech.core.tolerances import DEFAULT_GAP, PAYMENT_GAP
from distmech.optimize.search import Stopped

_FEWEST_SHARING = 3
_ESTIMATING_SECONDS = 0.4
"""How long payments are still estimated after the search was stopped."""

Solve = Callable[[list[Problem]], None]


@dataclass(frozen=True)
class Payments:
    """`problems` holds, for each winner, the problem on which its amount rests."""

    problems: dict[int, Problem]

    def changed_offers(self, choice: Ints) -> Ints:
        """The offers that some problem's solution has in place of the allocation's."""
        changed = [each.choice[each.choice != choice] for each in dict.fromkeys(self.problems.values())]
        return np.concatenate([np.zeros(0, np.intp), *changed])

    def amounts(self, choice: Ints, values: Floats) -> Floats:
        """What each agent pays, given the value of each offer. Agents whose offer stays the same cancel exactly."""
        amounts, changes = np.zeros(len(choice)), dict[Problem, Ints]()
        for agent, problem in self.problems.items():
            if problem not in changes:
                changes[problem] = np.flatnonzero(problem.choice != choice)
            others = changes[problem][changes[problem] != agent]
            amounts[agent] = math.fsum([*values[problem.choice[others]].tolist(), *(-values[choice[others]]).tolist()])
        return amounts


def charge(catalogue: Catalogue, allocation: Problem, solve: Solve, gap: float) -> Payments:
    """Solve the problems behind the payments. If one turns up a better allocation, that becomes the allocation."""
    estimating_until = math.inf

    def solve_or_estimate(problems: list[Problem]) -> None:
        nonlocal estimating_until
        with contextlib.suppress(Stopped):
            solve(problems)
        for problem in problems:
            if not problem.solved:
                estimating_until = min(estimating_until, catalogue.monitor.seconds + _ESTIMATING_SECONDS)
            if not problem.solved and catalogue.monitor.seconds < estimating_until:
                offers = catalogue.offers
                problem.propose(offers, improved(offers, problem.supply, problem.choice, problem.absent))

    while True:
        choice, payments = allocation.choice, _solved(catalogue, allocation, solve_or_estimate, gap)
        values = catalogue.offers.value
        for agent in np.flatnonzero(payments.amounts(choice, values) > values[choice] - catalogue.base).tolist():
            if agent in payments.problems:
                without = payments.problems[agent].choice.copy()
                without[agent] = catalogue.empty[agent]
                allocation.propose(catalogue.offers, without)
        if allocation.choice is choice:
            return payments


def _solved(catalogue: Catalogue, allocation: Problem, solve: Solve, gap: float) -> Payments:
    """Winners of the same bundle share one problem, in which everyone takes part and that bundle is supplied twice.

    No allocation without such a winner beats that problem's optimum less the winner's value. If the winner keeps
    its bundle there, the others' part of that solution reaches it. Only the rest need a problem of their own.
    """
    choice, monitor = allocation.choice, catalogue.monitor
    bundles, stakes = catalogue.offers.bundle[choice], catalogue.stakes(choice)
    winners = np.flatnonzero(bundles.any(axis=1))
    monitor.phase, monitor.done, monitor.total = "payments", 0, len(winners)
    problems = dict[int, Problem]()

    def variant(supply: Floats, absent: int | None, agents: Ints) -> Problem:
        start = choice.copy()
        if absent is not None:
            start[absent] = catalogue.empty[absent]
        goal = replace(allocation.goal, scale=allocation.goal.value, cap=math.inf)
        if gap <= DEFAULT_GAP:
            goal.cap = PAYMENT_GAP * float(stakes[agents].min())
        return Problem.starting(catalogue.offers, supply, absent, goal, start, settles=len(agents))

    sharing = _alike(bundles, winners)
    shared = [variant(allocation.supply + bundles[agents[0]], None, agents) for agents in sharing]
    solve(shared)
    for agents, problem in zip(sharing, shared, strict=True):
        kept = agents[(catalogue.offers.bundle[problem.choice[agents]] == bundles[agents]).all(axis=1)]
        problems |= dict.fromkeys(kept.tolist(), problem)

    monitor.done = len(problems)
    owing = [agent for agent in winners.tolist() if agent not in problems]
    own = {agent: variant(allocation.supply, agent, np.array([agent])) for agent in owing}
    solve(list(own.values()))
    return Payments(problems | own)


def _alike(bundles: Floats, winners: Ints) -> list[Ints]:
    kind = distinct(bundles[winners])[1]
    return [winners[kind == each] for each in (np.bincount(kind) >= _FEWEST_SHARING).nonzero()[0]]

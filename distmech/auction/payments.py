"""VCG payments (Dolgov 2006, 3.2): each winner pays what the others would gain if it held nothing."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distmech.auction.catalogue import Catalogue
from distmech.auction.packing import distinct
from distmech.auction.problem import Problem, improved
from distmech.model.arrays import Floats, Ints
from distmech.optimize.search import Stopped

_FEWEST_SHARING = 3
_GRACE_SECONDS = 0.2
"""How long payments are still estimated after the search was stopped."""


@dataclass(frozen=True)
class Payments:
    """`problems` holds, for each winner, the problem on which its amount rests."""

    amounts: Floats
    problems: dict[int, Problem]


def charge(catalogue: Catalogue, allocation: Problem, solve: Callable[[list[Problem]], None]) -> Payments:
    """Winners of the same bundle share one problem, in which everyone takes part and that bundle is supplied twice.

    No allocation without such a winner beats that problem's optimum less the winner's value. If the winner keeps
    its bundle there, the others' part of that solution reaches it. Only the rest need a problem of their own.
    """
    choice, monitor = allocation.choice, catalogue.monitor
    bundles, values = catalogue.offers.bundle[choice], catalogue.offers.value[choice]
    winners = np.flatnonzero(bundles.any(axis=1))
    monitor.phase, monitor.done, monitor.total = "payments", 0, len(winners)
    amounts, problems, owing = np.zeros(len(choice)), dict[int, Problem](), set(winners.tolist())

    def variant(supply: Floats, absent: int | None, settles: int) -> Problem:
        start = choice.copy()
        if absent is not None:
            start[absent] = catalogue.empty[absent]
        # The gap stays a share of the allocation's value: an absent agent's own loss may dwarf this problem's.
        goal = replace(allocation.goal, value=float(catalogue.offers.value[start].sum()), scale=allocation.goal.value)
        return Problem(supply, absent, goal, start, settles=settles)

    def solve_or_estimate(some: list[Problem]) -> None:
        with contextlib.suppress(Stopped):
            solve(some)
        end = monitor.seconds + _GRACE_SECONDS
        for problem in some:
            if not problem.solved and monitor.seconds < end:
                offers = catalogue.offers
                problem.propose(offers, improved(offers, problem.supply, problem.choice, problem.absent))

    sharing = _alike(bundles, winners)
    shared = [variant(allocation.supply + bundles[agents[0]], None, len(agents)) for agents in sharing]
    solve_or_estimate(shared)
    for agents, problem in zip(sharing, shared, strict=True):
        kept = agents[(catalogue.offers.bundle[problem.choice[agents]] == bundles[agents]).all(axis=1)]
        amounts[kept] = problem.goal.value - allocation.goal.value
        problems |= dict.fromkeys(kept.tolist(), problem)
        owing.difference_update(kept.tolist())

    monitor.done = len(winners) - len(owing)
    own = [variant(allocation.supply, agent, 1) for agent in sorted(owing)]
    solve_or_estimate(own)
    for agent, problem in zip(sorted(owing), own, strict=True):
        amounts[agent] = (problem.goal.value - catalogue.base[agent]) - (allocation.goal.value - values[agent])
        problems[agent] = problem
    return Payments(amounts, problems)


def _alike(bundles: Floats, winners: Ints) -> list[Ints]:
    kind = distinct(bundles[winners])[1]
    return [winners[kind == each] for each in (np.bincount(kind) >= _FEWEST_SHARING).nonzero()[0]]

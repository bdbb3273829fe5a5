"""VCG payments (Dolgov 2006, 3.2): each agent pays what the others would gain if it were not there.

Under a rule that lets others act only because it does, that is negative: the agent is paid.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distmech.constrained.catalogue import Choice, Problem
from distmech.constrained.market import Market
from distmech.optimize.search import Stopped


@dataclass(frozen=True)
class Payments:
    """An amount is None if no allocation was found without the agent. `problems` are those behind the amounts."""

    amounts: list[float | None]
    problems: dict[int, Problem]


def charge(market: Market, allocation: Problem, solve: Callable[[Problem], None]) -> Payments:
    choice, links, monitor = allocation.choice, market.field.links, market.monitor
    assert choice is not None
    offers, names = market.offers[choice.rows], market.field.names
    values, draws = np.bincount(offers.agent, choice.weights * offers.value), np.zeros((len(names), len(links.supply)))
    np.add.at(draws, offers.agent, choice.weights[:, None] * offers.bundle)
    # An agent that takes nothing scarce leaves the others as they are. A certificate does not go into what is scarce.
    scarce = market.contested | market.recording
    owing = [agent for agent, draw in enumerate(draws) if draw[scarce].any() or names[agent] in links.ruled]
    monitor.phase, monitor.done, monitor.total = "payments", 0, len(owing)
    amounts, problems, least = list[float | None]([0.0] * len(names)), {}, market.field.least
    for agent in owing:
        goal, others = replace(allocation.goal, value=least, scale=allocation.goal.value), offers.agent != agent
        problems[agent] = problem = Problem(allocation.supply - links.without(names[agent]), agent, goal)
        problem.propose(market.offers, Choice(choice.rows[others], choice.weights[others]))
        with contextlib.suppress(Stopped):
            monitor.tick()
            solve(problem)
        monitor.done += 1
        amounts[agent] = None if problem.choice is None else float(problem.value - (allocation.value - values[agent]))
    return Payments(amounts, problems)
